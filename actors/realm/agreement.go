package realm

import (
	"fmt"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// later stands in for a refusal while a request waits for other nodes. The realm
// serves others meanwhile, and the request comes back to it as a resumed.
var later = &wamp.Error{}

// resumed brings back a request that waited, with the claim it was given or refused.
type resumed struct {
	*Request
	release func()
	refusal *wamp.Error
}

// awaitNodes resumes a request once the nodes have caught up with this realm, and it with them.
func (k *keeper) awaitNodes(q *Request, nodes []*Node) *wamp.Error {
	realm := k.Realm
	receipt := NewReceipt(len(nodes), func(round *tree.Round) { realm.resume(round, &resumed{Request: q}) })
	k.relay(k.out, nodes, nil, receipt, noteSize)
	return later
}

// refresh has a request wait, once, for whatever other nodes have done before it.
func (k *keeper) refresh(q *Request) *wamp.Error {
	nodes := k.reachableNodes()
	if q.refreshed || nodes == nil {
		return nil
	}
	q.refreshed = true
	return k.awaitNodes(q, nodes)
}

// claim has a request wait until no other node can register the same name.
func (k *keeper) claim(q *Request, place Place) *wamp.Error {
	if k.registry.Cluster == nil || q.release != nil {
		return nil
	}
	realm := k.Realm
	k.registry.Cluster.Claim(fmt.Sprintf("%s %s %s", k.URI, place.Match, place.URI), func(release func(), refusal *wamp.Error) {
		realm.resume(nil, &resumed{q, release, refusal})
	})
	return later
}

func (r *Realm) resume(round *tree.Round, m *resumed) {
	if !r.Post(round, m) {
		m.adopt().releaseClaim()
	}
}

func (m *resumed) adopt() *Request {
	if m.release != nil {
		m.Request.release = m.release
	}
	return m.Request
}

func (q *Request) releaseClaim() {
	if release := q.release; release != nil {
		q.release = nil
		release()
	}
}

// askForEvents has a subscriber wait until the other nodes send a route's events.
func (k *keeper) askForEvents(q *Request, route *Route) *wamp.Error {
	if q.asked != nil {
		route.confirmed = true
	}
	// Events come once per node, so its further subscribers have nothing to wait for.
	nodes := k.reachableNodes()
	if route.confirmed || nodes == nil {
		return nil
	}
	q.asked = route
	route.asking++
	k.install(route)
	k.tell(route.wanted)
	return k.awaitNodes(q, nodes)
}

// settle gives up what a request held while it waited.
func (k *keeper) settle(q *Request) {
	if route := q.asked; route != nil {
		q.asked = nil
		route.asking--
		k.declineIfUnneeded(route)
		k.removeIfUnused(route)
	}
	q.releaseClaim()
}

// confirmEverywhere gives the answer for a new registration once it holds on every reachable node.
func (k *keeper) confirmEverywhere(q *Request, answer *Answer) *wamp.Error {
	q.answer = answer
	// The router's own services start before the cluster does, and outrank any rival.
	if nodes := k.reachableNodes(); nodes != nil && !q.From.Transport.Service {
		answer.Seat.unconfirmed = true
		return k.awaitNodes(q, nodes)
	}
	return k.confirm(q)
}

func (k *keeper) confirm(q *Request) *wamp.Error {
	seat := q.answer.Seat
	route := seat.Route
	if q.From.seats[route.ID] != seat {
		if refusal := q.From.Authorize(kindWords[route.kind].add, route.URI, route.Match); refusal != nil {
			return refusal
		}
		return wamp.Errorf(wamp.ErrProcedureExists, "%q is already registered", route.URI)
	}
	seat.unconfirmed = false
	k.answer(q.From, q.answer)
	return nil
}
