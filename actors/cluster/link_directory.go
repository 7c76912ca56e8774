package cluster

import (
	"slices"

	"github.com/patchbay-router/patchbay/actors/cluster/internal/wire"
	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// directory is what each of a link's nodes knows of the other's sessions.
type directory struct {
	sessions map[wamp.ID]*shadow
	// seats are this node's registrations, by the stamp under which they were told.
	seats map[int64]*realm.Seat
	// described is false while the other node's notes on its sessions may be stale.
	described, awaitsHello bool

	// unapplied counts the notes that realms have yet to act on.
	unapplied   int
	awaitsRealm bool
}

func (l *link) relay(r *realm.Relay) {
	switch n := r.Note.(type) {
	case nil:
		l.await(barrierKey{realm: r.Realm}, r.Receipt)
		return
	case *realm.Published:
		l.sendEvent(r, n)
		return
	}
	if !l.Reachable.Load() {
		return
	}
	switch n := r.Note.(type) {
	case *realm.Seated:
		if n.Registration {
			l.seats[n.Since] = n.Seat
		}
	case *realm.Unseated:
		delete(l.seats, n.Since)
	}
	l.stream.Write(&wire.Note{Realm: r.Realm, Note: r.Note})
}

func (l *link) note(r *wire.Note) {
	to := l.cluster.realms.Get(r.Realm)
	switch n := r.Note.(type) {
	case nil:
		return
	case *realm.Published:
		l.deliverEvent(to, n)
		return
	case *realm.Missed:
		// Nothing published later may reach those subscribers.
		l.report(to, n)
		l.awaitRealms()
		return
	}
	if !l.described {
		return
	}
	switch n := r.Note.(type) {
	case *realm.Joined:
		id := n.Member.Identity.Session
		if n.Member.Home = &l.Node; l.sessions[id] == nil {
			l.sessions[id] = &shadow{Member: n.Member, link: l}
		}
		n.Member = l.sessions[id].Member
	case *realm.Left:
		if s := l.sessions[n.Session]; s != nil {
			s.Depart()
			delete(l.sessions, n.Session)
		}
	}
	l.report(to, r.Note)
}

// dropSessions forgets the other node's sessions, and ends all that involves them.
func (l *link) dropSessions() {
	for _, s := range l.sessions {
		s.Depart()
	}
	l.sessions, l.described = map[wamp.ID]*shadow{}, false
	l.joined.Store(false)
	l.reportToAll(&realm.Lost{})
	l.endCalls()
	l.releaseAll()
}

// pendingReport gathers the notes for one realm during one Receive.
type pendingReport struct {
	to     *realm.Realm
	notes  []realm.Note
	sender *shadow
	// then runs once the realm has acted.
	then func(*tree.Round)
}

func (l *link) reportFor(to *realm.Realm) *pendingReport {
	i := slices.IndexFunc(l.reports, func(r pendingReport) bool { return r.to == to })
	if i < 0 {
		i, l.reports = len(l.reports), append(l.reports, pendingReport{to: to})
	}
	return &l.reports[i]
}

// report passes over a realm that this node does not have.
func (l *link) report(to *realm.Realm, note realm.Note) {
	if to != nil {
		r := l.reportFor(to)
		r.notes = append(r.notes, note)
		l.unapplied++
	}
}

func (l *link) reportToAll(note realm.Note) {
	for _, to := range l.cluster.realms.All() {
		l.report(to, note)
	}
}

// awaitRealms stops reading until the notes reported so far have taken effect.
func (l *link) awaitRealms() {
	if len(l.reports) == 0 {
		return
	}
	receipt := realm.NewReceipt(len(l.reports), func(round *tree.Round) { l.Post(round, applied{awaited: true}) })
	for i := range l.reports {
		l.reports[i].then = receipt.Sign
	}
	l.awaitsRealm = true
	l.post()
}

func (l *link) postReports() {
	reports := l.reports
	l.reports = nil
	for _, r := range reports {
		notes := len(r.notes)
		done := func(round *tree.Round) {
			if l.Post(round, applied{notes: notes}); r.then != nil {
				r.then(round)
			}
		}
		if !r.to.Post(l.Round(), &realm.Report{From: &l.Node, Notes: r.notes, Sender: r.sender.asSender(), Done: done}) {
			done(l.Round())
		}
	}
}
