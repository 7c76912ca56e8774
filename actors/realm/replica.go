package realm

import (
	"slices"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// tell passes a change of this node's own to the others. One that is unreachable
// gets a full description when it returns.
func (k *keeper) tell(note func() Note) {
	if nodes := k.reachableNodes(); nodes != nil {
		k.relay(k.out, nodes, note(), nil, noteSize)
	}
}

func (s *Seat) note() Note {
	return &Seated{Session: s.Member.Identity.Session, Place: s.Route.place(), Terms: s.Terms, Seat: s}
}

func (k *keeper) describe(to *Node) {
	only := []*Node{to}
	send := func(note Note, size int) { k.relay(k.out, only, note, nil, size) }
	for _, member := range k.members {
		if member.Home == nil {
			send(&Joined{member}, noteSize)
			for _, seat := range member.seats {
				send(seat.note(), noteSize)
			}
		}
	}
	for _, route := range k.tables[subscription].byID {
		if route.needsEvents() {
			send(route.wanted(), noteSize)
		}
	}
	for e := k.retained.order.Front(); e != nil; e = e.Next() {
		entry := e.Value.(*retained)
		send(&Published{Publication: entry.Publication, RetainedAt: entry.at, Past: true}, entry.size)
	}
	send(&Described{}, noteSize)
}

// hear takes each note off the report before acting on it, so that a restart goes
// on behind the one that failed.
func (k *keeper) hear(report *Report) {
	for len(report.Notes) > 0 && !k.dissolved {
		note := report.Notes[0]
		report.Notes = report.Notes[1:]
		k.apply(report.From, note)
	}
	if k.unfinished = nil; report.Done != nil {
		k.flush()
		report.Done(k.mailbox.Round())
	}
}

func (k *keeper) apply(from *Node, note Note) {
	switch n := note.(type) {
	case *Joined:
		if k.members[n.Member.Identity.Session] == nil {
			k.admit(n.Member)
		}
	case *Left:
		if member := k.memberOn(from, n.Session); member != nil {
			k.leave(member)
		}
	case *Seated:
		if member := k.memberOn(from, n.Session); member != nil {
			k.seatRemote(member, n)
		}
	case *Unseated:
		if member, route := k.memberOn(from, n.Session), k.routeAt(n.Place); member != nil && route != nil {
			if seat := member.seats[route.ID]; seat != nil && seat.Since == n.Since {
				k.vacate(seat)
			}
		}
	case *Wanted:
		k.want(from, n)
	case *Described:
		k.dropStaleWants(from)
	case *Published:
		k.retainRemote(n)
	case *Killed:
		if member := k.memberOn(nil, n.Session); member != nil && !member.Transport.Service {
			k.kill(member, &n.Dismissal)
		}
	case *Missed:
		k.closeThoseWhoMissed(from, n.Topic)
	case *Leaving:
		k.withdrawCallees(from)
	case *Describe:
		k.describe(from)
	case *Lost:
		k.lose(from, n.ForGood)
	}
}

func (k *keeper) memberOn(home *Node, session wamp.ID) *Member {
	if member := k.members[session]; member != nil && member.Home == home {
		return member
	}
	return nil
}

func (k *keeper) seatRemote(member *Member, n *Seated) {
	k.registry.stamp(n.Since)
	route := k.routeFor(n.Place)
	held := member.seats[route.ID]
	if held != nil && held.Since >= n.Since {
		return
	}
	seat := &Seat{Member: member, Route: route, Terms: n.Terms}
	if k.occupy(seat); route.kind == registration {
		k.yieldTo(seat)
	}
}

// yieldTo takes their seats from this node's callees who cannot share a name with
// another node's and rank below it. Every node ranks alike, so one side remains.
func (k *keeper) yieldTo(rival *Seat) {
	for _, seat := range slices.Collect(rival.Route.all) {
		if seat.Member.Home != nil || seat.Member.Transport.Service || seat.sharesWith(rival.Invoke) || seat.compare(rival) > 0 {
			continue
		}
		// A callee that cannot be told would wait for calls that never come.
		told := seat.unconfirmed || seat.Member.Features.RegistrationRevocation && k.settings.Dealer.RegistrationRevocation
		if k.revoke(seat, wamp.ErrProcedureExists); !told && !rival.Forced && !k.registry.Cluster.Leaving() {
			k.kill(seat.Member, &Dismissal{wamp.CloseRegistrationLost, "a callee on " + rival.Member.Home.Name + " has taken " + seat.Route.URI})
		}
	}
}

func (k *keeper) want(from *Node, n *Wanted) {
	if n.Ask == 0 {
		k.unwant(from, k.routeAt(n.Place))
		return
	}
	route := k.routeFor(n.Place)
	if k.wants[from] == nil {
		k.wants[from] = map[*Route]bool{}
	}
	route.demand.Store(route.demand.Load().without(from).plus(demandOf([]Ask{{from, n.Ask}})))
	k.install(route)
	k.wants[from][route] = true
}

func (k *keeper) unwant(from *Node, route *Route) {
	if _, known := k.wants[from][route]; known {
		delete(k.wants[from], route)
		route.demand.Store(route.demand.Load().without(from))
		k.removeIfUnused(route)
	}
}

func (k *keeper) dropStaleWants(from *Node) {
	for route, current := range k.wants[from] {
		if !current {
			k.unwant(from, route)
		}
	}
}

func (k *keeper) lose(node *Node, forGood bool) {
	for _, member := range k.members {
		if member.Home == node {
			k.leave(member)
		}
	}
	for route := range k.wants[node] {
		k.wants[node][route] = false
	}
	if forGood {
		k.dropStaleWants(node)
		delete(k.wants, node)
	}
}

func (k *keeper) withdrawCallees(node *Node) {
	for _, member := range k.members {
		if member.Home != node {
			continue
		}
		for _, seat := range member.seats {
			if seat.Route.kind == registration {
				k.vacate(seat)
			}
		}
	}
}

func (k *keeper) closeThoseWhoMissed(from *Node, topic string) {
	var subscribers []*Member
	collect := func(route *Route) bool {
		for seat := range route.all {
			if seat.Member.Home == nil {
				subscribers = append(subscribers, seat.Member)
			}
		}
		return true
	}
	if topic != "" {
		k.tables[subscription].index.Each(topic, collect)
	} else {
		for _, route := range k.tables[subscription].byID {
			collect(route)
		}
	}
	dismissal := &Dismissal{wamp.CloseEventsMissed, "events from " + from.Name + " were lost while it was unreachable"}
	for _, member := range subscribers {
		if k.members[member.Identity.Session] == member {
			k.kill(member, dismissal)
		}
	}
}
