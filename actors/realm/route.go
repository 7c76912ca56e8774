package realm

import (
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
	ID     wamp.ID
	URI    string
	Match  wamp.Match
	Invoke wamp.Invoke

	kind    kind
	created time.Time
	history *history
	turn    atomic.Uint32

	// slots is read without a lock. A seat is added in spare capacity and removed by
	// emptying its slot, so neither copies the others.
	slots    atomic.Pointer[[]atomic.Pointer[Seat]]
	occupied int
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
	// DefaultTimeout replaces the router's for calls to this seat, if it is not 0.
	DefaultTimeout                 time.Duration
	DiscloseCaller, ForwardTimeout bool
	// State belongs to the member's actor.
	State SeatState

	load atomic.Int32
	slot int
}

func (r *Route) seats() []atomic.Pointer[Seat] {
	if slots := r.slots.Load(); slots != nil {
		return *slots
	}
	return nil
}

func (r *Route) add(seat *Seat) {
	slots := r.seats()
	if len(slots) == cap(slots) {
		slots = r.compacted(nil, 2*r.occupied+1)
	}
	seat.slot = len(slots)
	slots = slots[:len(slots)+1]
	slots[seat.slot].Store(seat)
	r.slots.Store(&slots)
	r.occupied++
}

func (r *Route) remove(seat *Seat) {
	// Invocation policies index into the callees, so those are kept without gaps.
	if slots := r.seats(); r.kind == registration || r.occupied <= len(slots)/2 {
		slots = r.compacted(seat, r.occupied)
		r.slots.Store(&slots)
	} else {
		slots[seat.slot].Store(nil)
	}
	r.occupied--
}

func (r *Route) compacted(without *Seat, capacity int) []atomic.Pointer[Seat] {
	slots := make([]atomic.Pointer[Seat], 0, capacity)
	for seat := range r.all {
		if seat != without {
			seat.slot = len(slots)
			slots = slots[:len(slots)+1]
			slots[seat.slot].Store(seat)
		}
	}
	return slots
}

// all ranges over the seats in the order they were taken.
func (r *Route) all(yield func(*Seat) bool) {
	slots := r.seats()
	for i := range slots {
		if seat := slots[i].Load(); seat != nil && !yield(seat) {
			return
		}
	}
}

func (r *Route) describe() wamp.Dict {
	details := wamp.Dict{"id": r.ID, "uri": r.URI, "match": r.Match.String(), "created": timestamp(r.created)}
	if r.kind == registration {
		details["invoke"] = r.Invoke.String()
	}
	return details
}

func timestamp(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05.000Z") }
