package realm

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func (p Place) kind() kind {
	if p.Registration {
		return registration
	}
	return subscription
}

func (r *Realm) routeAt(place Place) *Route {
	return r.tables[place.kind()].index.Get(place.URI, place.Match)
}

// routeFor returns the route at a place, or a new one that is yet to be installed.
func (r *Realm) routeFor(place Place) *Route {
	if route := r.routeAt(place); route != nil {
		return route
	}
	route := &Route{ID: r.newRouteID(place), URI: place.URI, Match: place.Match, kind: place.kind(), created: time.Now()}
	r.renumber(route)
	return route
}

// newRouteID counts on a single node. A cluster's nodes derive the id from the
// place, so that they agree on it without asking each other.
func (r *Realm) newRouteID(place Place) wamp.ID {
	if r.registry.Cluster == nil {
		return wamp.ID(r.registry.lastRouteID.Add(1))
	}
	sum := sha256.Sum256(fmt.Appendf(nil, "%s %t %s %s", r.URI, place.Registration, place.Match, place.URI))
	id := wamp.ID(binary.BigEndian.Uint64(sum[:])>>11) + 1
	for r.tables[subscription].byID[id] != nil || r.tables[registration].byID[id] != nil {
		id = id.Next()
	}
	return id
}

func (r *Realm) install(route *Route) {
	if t := &r.tables[route.kind]; t.byID[route.ID] != route {
		t.index.Put(route.URI, route.Match, route)
		t.byID[route.ID] = route
	}
}

func (r *Realm) removeIfUnused(route *Route) {
	if t := &r.tables[route.kind]; !route.listed() && route.asking == 0 && route.demand.Load() == nil {
		t.index.Delete(route.URI, route.Match)
		delete(t.byID, route.ID)
	}
}

// occupy puts a seat into the tables. It replaces one that its member had on the
// route, with no moment at which there is neither.
func (k *keeper) occupy(seat *Seat) {
	member, route := seat.Member, seat.Route
	created, replaced := !route.listed(), member.seats[route.ID]
	if member.seats == nil {
		member.seats = map[wamp.ID]*Seat{}
	}
	route.add(seat)
	member.seats[route.ID] = seat
	k.install(route)
	if member.Home == nil {
		if route.kind == subscription && route.occupied == 1 && !route.confirmed {
			k.tell(route.wanted)
		}
		k.tell(seat.note)
	}
	if replaced != nil {
		k.unseat(replaced)
		return
	}
	if member.held[route.kind]++; created {
		k.announceRoute(seat, "on_create")
	}
	k.announceRoute(seat, kindWords[route.kind].attach)
}

func (k *keeper) vacate(seat *Seat) {
	member, route := seat.Member, seat.Route
	if member.seats[route.ID] != seat {
		return
	}
	k.unseat(seat)
	delete(member.seats, route.ID)
	member.held[route.kind]--
	k.removeIfUnused(route)
	if k.announceRoute(seat, kindWords[route.kind].detach); !route.listed() {
		k.announceRoute(seat, "on_delete")
	}
}

func (k *keeper) unseat(seat *Seat) {
	route := seat.Route
	if route.remove(seat); seat.Member.Home != nil {
		return
	}
	k.tell(func() Note { return &Unseated{seat.Member.Identity.Session, route.place(), seat.Since} })
	k.declineIfUnneeded(route)
}

func (k *keeper) declineIfUnneeded(route *Route) {
	if route.kind == subscription && !route.needsEvents() {
		route.confirmed = false
		k.renumber(route)
		k.tell(func() Note { return &Wanted{Place: route.place()} })
	}
}

// revoke takes a seat from a member that did not ask to give it up.
func (k *keeper) revoke(seat *Seat, reason string) {
	if k.vacate(seat); seat.unconfirmed {
		return // its request is refused instead
	}
	route := seat.Route
	// Autobahn|Python drops its connection over a reason that is not a URI.
	details := wamp.Dict{kindWords[route.kind].noun: route.ID, "reason": reason}
	var notice wamp.Message = &wamp.Unsubscribed{Details: details}
	if route.kind == registration {
		notice = &wamp.Unregistered{Details: details}
	}
	k.out.Add(seat.Member, Delivery{Message: notice, Seat: seat, Size: SizeOf(wamp.Payload{}, details)})
}

func (k *keeper) announceRoute(seat *Seat, event string) {
	route := seat.Route
	if !k.hasMetaAPI(route.kind) {
		return
	}
	words := &kindWords[route.kind]
	k.announce("wamp."+words.noun+"."+event, func() wamp.Payload {
		var subject wamp.Value = route.ID
		if event == "on_create" {
			subject = route.describe()
		}
		return wamp.NewPayload(wamp.List{seat.Member.Identity.Session, subject}, wamp.Dict{words.subject: route.URI})
	})
}

func (r *Realm) hasMetaAPI(kind kind) bool {
	if kind == registration {
		return r.settings.Dealer.RegistrationMetaAPI
	}
	return r.settings.Broker.SubscriptionMetaAPI
}
