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
	route := k.routeFor(Place{URI: m.Topic, Match: options.Match})
	// Subscribing again changes nothing and gives the same id.
	seat := q.From.seats[route.ID]
	if seat == nil {
		if refusal := k.checkRoom(q.From, subscription); refusal != nil {
			return refusal
		}
		if k.askForEvents(q, route) == later {
			return later
		}
		seat = &Seat{Member: q.From, Route: route}
		q.seat = seat
		k.occupy(seat)
	}
	answer := &Answer{Message: &wamp.Subscribed{Request: m.Request, Subscription: route.ID}, Seat: seat, State: SeatActive}
	if options.GetRetained {
		answer.Retained = k.retained.eventsFor(seat)
	}
	k.answer(q.From, answer)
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
	route := k.routeFor(Place{Registration: true, URI: m.Procedure, Match: options.Match})
	displaced, refusal := k.makeWay(q, route, options)
	if refusal == nil && options.Invoke == wamp.InvokeSingle && !q.From.Transport.Service {
		refusal = k.claim(q, route.place())
	}
	if refusal != nil {
		return refusal
	}
	q.seat = &Seat{Member: q.From, Route: route, Terms: Terms{
		Since: k.registry.stamp(time.Now().UnixNano()), Invoke: options.Invoke, Forced: options.Force,
		DiscloseCaller: options.DiscloseCaller, ForwardTimeout: options.ForwardTimeout,
	}}
	if milliseconds, ok := wamp.AsInt(m.Options[OptionDefaultTimeout]); ok && q.From.Transport.Service {
		q.seat.DefaultTimeout = time.Duration(milliseconds) * time.Millisecond
	}
	// The new callee comes first, so that no call finds the name free meanwhile.
	k.occupy(q.seat)
	for _, seat := range displaced {
		k.revoke(seat, wamp.ErrProcedureExists)
	}
	return k.confirmEverywhere(q, &Answer{Message: &wamp.Registered{Request: m.Request, Registration: route.ID}, Seat: q.seat, State: SeatActive})
}

// makeWay refuses a callee, or lists the seats on this node that it displaces.
// Other nodes do the same to their own when they hear of it.
func (k *keeper) makeWay(q *Request, route *Route, options wamp.RegisterOptions) (displaced []*Seat, refusal *wamp.Error) {
	callee := q.From
	for seat := range route.all {
		holder := seat.Member
		// A client cannot displace a service, but a service takes back its own name.
		forced := options.Force && seat.Invoke == wamp.InvokeSingle && (callee.Transport.Service || !holder.Transport.Service)
		switch {
		case holder == callee && !forced:
			return nil, wamp.Errorf(wamp.ErrProcedureExists, "this session has already registered %q", route.URI)
		case seat.sharesWith(options.Invoke):
		case forced || holder.gone.Load() || holder.Home != nil && callee.Transport.Service:
			if holder.Home == nil && holder != callee {
				displaced = append(displaced, seat)
			}
		case holder.Home != nil && k.refresh(q) == later:
			return nil, later // the holder may have left a moment ago
		case seat.Invoke == wamp.InvokeSingle:
			return nil, wamp.Errorf(wamp.ErrProcedureExists, "%q is already registered", route.URI)
		default:
			return nil, wamp.Errorf(wamp.ErrProcedureExists, "%q is already registered with the policy %s", route.URI, seat.Invoke)
		}
	}
	return displaced, nil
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
