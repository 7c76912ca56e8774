package realm

import (
	"time"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// OptionDefaultTimeout is the REGISTER option, in milliseconds, by which one of
// the router's own services replaces wamp.call_timeout for its procedure.
const OptionDefaultTimeout = "x_default_timeout"

func (k *keeper) subscribe(q *Request, m *wamp.Subscribe) *wamp.Error {
	options, err := wamp.ParseSubscribeOptions(m.Options)
	switch {
	case err != nil:
		return BadOption(err)
	case options.Match != wamp.MatchExact && !k.settings.Broker.PatternBasedSubscription:
		return FeatureOff("broker.pattern_based_subscription")
	}
	if refusal := k.checkPattern(q.From, subscription, m.Topic, options.Match); refusal != nil {
		return refusal
	}
	route := k.tables[subscription].index.Get(m.Topic, options.Match)
	created := route == nil
	if created {
		route = k.newRoute(subscription, m.Topic, options.Match)
	}
	// Subscribing again changes nothing and gives the same id.
	seat := q.From.seats[route.ID]
	if seat == nil {
		if refusal := k.checkRoom(q.From, subscription); refusal != nil {
			return refusal
		}
		seat = &Seat{Member: q.From, Route: route}
		k.occupy(q, seat)
	}
	answer := &Answer{Message: &wamp.Subscribed{Request: m.Request, Subscription: route.ID}, Seat: seat, State: SeatActive}
	if options.GetRetained {
		answer.Retained = k.retained.eventsFor(seat)
	}
	if k.answer(q.From, answer); q.seat != nil {
		k.announceSeat(seat, created)
	}
	return nil
}

func (k *keeper) register(q *Request, m *wamp.Register) *wamp.Error {
	options, err := wamp.ParseRegisterOptions(m.Options)
	features := &k.settings.Dealer
	switch {
	case err != nil:
		return BadOption(err)
	case options.Match != wamp.MatchExact && !features.PatternBasedRegistration:
		return FeatureOff("dealer.pattern_based_registration")
	case options.Invoke != wamp.InvokeSingle && !features.SharedRegistration:
		return FeatureOff("dealer.shared_registration")
	case options.DiscloseCaller && !features.CallerIdentification:
		return FeatureOff("dealer.caller_identification")
	case options.Force && !features.RegistrationRevocation && !q.From.Transport.Service:
		return FeatureOff("dealer.registration_revocation")
	case Reserved(m.Procedure):
		return wamp.Errorf(wamp.ErrNotAuthorized, "only the router registers %.200q", m.Procedure)
	}
	if refusal := k.checkPattern(q.From, registration, m.Procedure, options.Match); refusal != nil {
		return refusal
	}
	if refusal := k.checkRoom(q.From, registration); refusal != nil {
		return refusal
	}
	route, refusal := k.routeToShare(q.From, m.Procedure, options)
	if refusal != nil {
		return refusal
	}
	created := route == nil
	if created {
		route = k.newRoute(registration, m.Procedure, options.Match)
		route.Invoke = options.Invoke
	}
	seat := &Seat{Member: q.From, Route: route, DiscloseCaller: options.DiscloseCaller, ForwardTimeout: options.ForwardTimeout}
	if milliseconds, ok := wamp.AsInt(m.Options[OptionDefaultTimeout]); ok && q.From.Transport.Service {
		seat.DefaultTimeout = time.Duration(milliseconds) * time.Millisecond
	}
	k.occupy(q, seat)
	k.answer(q.From, &Answer{Message: &wamp.Registered{Request: m.Request, Registration: route.ID}, Seat: seat, State: SeatActive})
	k.announceSeat(seat, created)
	return nil
}

// routeToShare returns the registration that a callee may join, or nil if the name is free.
func (k *keeper) routeToShare(callee *Member, procedure string, options wamp.RegisterOptions) (*Route, *wamp.Error) {
	route := k.tables[registration].index.Get(procedure, options.Match)
	if route == nil {
		return nil, nil
	}
	if route.Invoke == wamp.InvokeSingle {
		// A client cannot displace a service, but a service takes back its own name.
		holder := route.seats()[0].Load()
		if holder.Member.gone.Load() || options.Force && (callee.Transport.Service || !holder.Member.Transport.Service) {
			k.revoke(holder, "another callee has taken the procedure")
			return nil, nil
		}
		return nil, wamp.Errorf(wamp.ErrProcedureExists, "%q is already registered", procedure)
	}
	if route.Invoke != options.Invoke {
		return nil, wamp.Errorf(wamp.ErrProcedureExists, "%q is already registered with the policy %s", procedure, route.Invoke)
	}
	if callee.seats[route.ID] != nil {
		return nil, wamp.Errorf(wamp.ErrProcedureExists, "this session has already registered %q", procedure)
	}
	return route, nil
}

func (k *keeper) checkPattern(member *Member, kind kind, pattern string, match wamp.Match) *wamp.Error {
	if !wamp.ValidURI(pattern, match, k.settings.StrictURIs) {
		return InvalidURI(pattern)
	}
	return member.Authorize(kindWords[kind].add, pattern, match)
}

func (k *keeper) checkRoom(member *Member, kind kind) *wamp.Error {
	if limit := k.registry.seatLimits[kind]; int(member.held[kind]) >= limit && !member.Transport.Service {
		words := &kindWords[kind]
		return wamp.Errorf(wamp.ErrLimitExceeded, "a session may hold %d %ss (%s)", limit, words.noun, words.limitKey)
	}
	return nil
}

func (r *Realm) newRoute(kind kind, pattern string, match wamp.Match) *Route {
	return &Route{ID: wamp.ID(r.registry.lastRouteID.Add(1)), URI: pattern, Match: match, kind: kind, created: time.Now()}
}

func (r *Realm) install(route *Route) {
	t := &r.tables[route.kind]
	t.byID[route.ID] = route
	t.index.Put(route.URI, route.Match, route)
}

func (k *keeper) occupy(q *Request, seat *Seat) {
	member, route := seat.Member, seat.Route
	if member.seats == nil {
		member.seats = map[wamp.ID]*Seat{}
	}
	route.add(seat)
	q.seat, member.seats[route.ID] = seat, seat
	member.held[route.kind]++
	k.install(route)
}

func (k *keeper) withdraw(member *Member, kind kind, id wamp.ID, confirmation wamp.Message) *wamp.Error {
	words := &kindWords[kind]
	seat := member.seats[id]
	if seat == nil || seat.Route.kind != kind {
		return wamp.Errorf(words.unknown, "this session has no %s %d", words.noun, id)
	}
	if refusal := member.Authorize(words.remove, seat.Route.URI, seat.Route.Match); refusal != nil {
		return refusal
	}
	k.vacate(seat)
	k.answer(member, &Answer{Message: confirmation, Seat: seat, State: SeatEnded})
	return nil
}

func (k *keeper) vacate(seat *Seat) {
	member, route := seat.Member, seat.Route
	if member.seats[route.ID] != seat {
		return
	}
	route.remove(seat)
	delete(member.seats, route.ID)
	member.held[route.kind]--
	deleted := route.occupied == 0 && route.history == nil
	if t := &k.tables[route.kind]; deleted {
		t.index.Delete(route.URI, route.Match)
		delete(t.byID, route.ID)
	}
	if k.announceRoute(seat, kindWords[route.kind].detach); deleted {
		k.announceRoute(seat, "on_delete")
	}
}

// revoke takes a seat from a member that did not ask to give it up.
func (k *keeper) revoke(seat *Seat, reason string) {
	k.vacate(seat)
	route := seat.Route
	details := wamp.Dict{kindWords[route.kind].noun: route.ID, "reason": reason}
	var notice wamp.Message = &wamp.Unsubscribed{Details: details}
	if route.kind == registration {
		notice = &wamp.Unregistered{Details: details}
	}
	k.out.Add(seat.Member, Delivery{Message: notice, Seat: seat, Size: SizeOf(wamp.Payload{}, details)})
}

func (k *keeper) announceSeat(seat *Seat, created bool) {
	if created {
		k.announceRoute(seat, "on_create")
	}
	k.announceRoute(seat, kindWords[seat.Route.kind].attach)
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
