package realm

import (
	"cmp"
	"slices"
	"sync/atomic"
	"time"

	"github.com/patchbay-router/patchbay/protocol/match"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// kind tells subscriptions from registrations, which are otherwise kept alike.
type kind uint8

const (
	subscription kind = iota
	registration
)

// kindWords are the names that differ between the two in messages and the meta API.
var kindWords = [...]struct {
	noun, subject, attach, detach, members, unknown, limitKey string
	add, remove                                               Permission
}{
	subscription: {
		"subscription", "topic", "on_subscribe", "on_unsubscribe", "subscribers",
		wamp.ErrNoSuchSubscription, "limits.max_subscriptions", PermitSubscribe, PermitUnsubscribe,
	},
	registration: {
		"registration", "procedure", "on_register", "on_unregister", "callees",
		wamp.ErrNoSuchRegistration, "limits.max_registrations", PermitRegister, PermitUnregister,
	},
}

// table holds a realm's routes of one kind. Sessions read the index; only the
// realm actor changes it or touches byID.
type table struct {
	index match.Index[Route]
	byID  map[wamp.ID]*Route
}

// Route is a subscription or a registration, shared by all who hold a seat on it.
type Route struct {
	ID    wamp.ID
	URI   string
	Match wamp.Match

	kind    kind
	created time.Time
	history *history
	turn    atomic.Uint32

	// slots is read without a lock. A seat is added in spare capacity and removed by
	// emptying its slot, so neither copies the others.
	slots    atomic.Pointer[[]atomic.Pointer[Seat]]
	occupied int

	// Subscribers on other nodes have no slot: events go once to each node in demand.
	remote []*Seat
	demand atomic.Pointer[demand]
	// ask is the number of this node's Ask for the events, now or when it next wants them.
	ask atomic.Uint64
	// confirmed says that the other nodes know that this one wants the events.
	confirmed bool
	// asking counts the subscribers who wait for that before they are seated.
	asking int
}

// SeatState is a seat as its own session knows it.
type SeatState uint8

// A seat is in the tables a moment before its session learns of it, and stays
// known to senders a moment after it has gone.
const (
	SeatPending SeatState = iota
	SeatActive
	SeatEnded
)

// Seat is one member's place on a route.
type Seat struct {
	Member *Member
	Route  *Route
	Terms
	// State belongs to the member's actor.
	State SeatState
	// unconfirmed is set while the seat's answer waits for other nodes.
	unconfirmed bool

	load atomic.Int32
	slot int
}

// Terms are those on which a callee takes calls.
type Terms struct {
	// Since is when it registered. No two registrations on a node have the same.
	Since int64
	// DefaultTimeout replaces the router's for calls to this seat, if it is not 0.
	DefaultTimeout                         time.Duration
	Invoke                                 wamp.Invoke
	DiscloseCaller, ForwardTimeout, Forced bool
}

func (s *Seat) sharesWith(policy wamp.Invoke) bool {
	return policy != wamp.InvokeSingle && policy == s.Invoke
}

// compare orders callees as every node does, by when they registered, except that
// services come after clients and this node's own last. The last one decides the policy.
func (s *Seat) compare(other *Seat) int {
	class := func(m *Member) int {
		switch {
		case !m.Transport.Service:
			return 0
		case m.Home != nil:
			return 1
		}
		return 2
	}
	return cmp.Or(
		cmp.Compare(class(s.Member), class(other.Member)),
		cmp.Compare(s.Since, other.Since),
		cmp.Compare(s.Member.Identity.Session, other.Member.Identity.Session),
	)
}

func (r *Route) place() Place { return Place{r.kind == registration, r.URI, r.Match} }

func (r *Route) size() int { return r.occupied + len(r.remote) }

// listed is false for a route that only keeps events for an unreachable node.
func (r *Route) listed() bool { return r != nil && (r.size() > 0 || r.history != nil) }

// needsEvents reports whether other nodes should send this one a subscription's events.
func (r *Route) needsEvents() bool { return r.occupied > 0 || r.asking > 0 || r.history != nil }

func (r *Route) policy() wamp.Invoke {
	seats := r.seats()
	return seats[len(seats)-1].Load().Invoke
}

func (r *Route) seats() []atomic.Pointer[Seat] {
	if slots := r.slots.Load(); slots != nil {
		return *slots
	}
	return nil
}

func (r *Route) add(seat *Seat) {
	slots := r.seats()
	switch {
	case r.kind == subscription && seat.Member.Home != nil:
		seat.slot, r.remote = len(r.remote), append(r.remote, seat)
		return
	case r.kind == registration && len(slots) > 0 && seat.compare(slots[len(slots)-1].Load()) < 0:
		seats := append(r.slotted(nil), seat)
		slices.SortFunc(seats, (*Seat).compare)
		slots = arranged(seats, len(seats))
	case len(slots) == cap(slots):
		slots = arranged(append(r.slotted(nil), seat), 2*r.occupied+1)
	default:
		seat.slot = len(slots)
		slots = slots[:len(slots)+1]
		slots[seat.slot].Store(seat)
	}
	r.slots.Store(&slots)
	r.occupied++
}

func (r *Route) remove(seat *Seat) {
	switch slots := r.seats(); {
	case r.kind == subscription && seat.Member.Home != nil:
		last := len(r.remote) - 1
		r.remote[seat.slot], r.remote[last].slot = r.remote[last], seat.slot
		r.remote[last], r.remote = nil, r.remote[:last]
		return
	// Invocation policies index into the callees, so those are kept without gaps.
	case r.kind == registration || r.occupied <= len(slots)/2:
		slots = arranged(r.slotted(seat), r.occupied)
		r.slots.Store(&slots)
	default:
		slots[seat.slot].Store(nil)
	}
	r.occupied--
}

func (r *Route) slotted(without *Seat) []*Seat {
	slots, seats := r.seats(), make([]*Seat, 0, r.occupied+1)
	for i := range slots {
		if seat := slots[i].Load(); seat != nil && seat != without {
			seats = append(seats, seat)
		}
	}
	return seats
}

func arranged(seats []*Seat, capacity int) []atomic.Pointer[Seat] {
	slots := make([]atomic.Pointer[Seat], len(seats), capacity)
	for i, seat := range seats {
		seat.slot = i
		slots[i].Store(seat)
	}
	return slots
}

// all ranges over the seats, with subscribers on other nodes last.
func (r *Route) all(yield func(*Seat) bool) {
	slots := r.seats()
	for i := range slots {
		if seat := slots[i].Load(); seat != nil && !yield(seat) {
			return
		}
	}
	slices.Values(r.remote)(yield)
}

func (r *Route) describe() wamp.Dict {
	details := wamp.Dict{"id": r.ID, "uri": r.URI, "match": r.Match.String(), "created": timestamp(r.created)}
	if r.kind == registration {
		details["invoke"] = r.policy().String()
	}
	return details
}

func timestamp(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05.000Z") }
