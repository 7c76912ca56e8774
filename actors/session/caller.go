package session

import (
	"maps"
	"time"

	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// call is the caller's record of a call in flight. Whoever removes it from the
// session's table sends its one final answer; whatever comes later finds nothing.
type call struct {
	realm.Call
	seat      *realm.Seat
	procedure string
	started   time.Duration
	// timeout is 0 if there is none. Progress restarts it unless the caller set it.
	timeout, deadline time.Duration
	heapIndex         int
	callerTimeout     bool

	receiveProgress, opaque bool
	// inParts marks a progressive invocation, and partsOpen one whose last part is to come.
	inParts, partsOpen bool
	reroutes           uint8
	// streak is shared by calls that went to one seat in a row.
	streak uint32
	// options is nil for a call that had none.
	options *wamp.CallOptions
	endSpan func(errorURI string)
}

func (m *machine) call(message *wamp.Call) {
	options, err := wamp.ParseCallOptions(message.Options)
	if c := m.calls[message.Request]; c != nil {
		m.continueCall(c, message, options.Progress, err)
		return
	}
	if m.cutShort[message.Request] {
		if !options.Progress {
			delete(m.cutShort, message.Request)
		}
		return
	}
	refusal := m.checkCall(message, &options, err)
	if refusal == nil && realm.Reserved(message.Procedure) {
		refusal = m.callBuiltin(message, &options)
	} else if refusal == nil {
		refusal = m.route(message, &options)
	}
	if refusal != nil {
		if m.refuse(message, refusal); options.Progress {
			m.ignoreLaterParts(message.Request)
		}
	}
}

func (m *machine) checkCall(message *wamp.Call, options *wamp.CallOptions, optionErr error) *wamp.Error {
	features := &m.hub.settings.Dealer
	switch {
	case optionErr != nil:
		return realm.BadOption(optionErr)
	case !wamp.ValidURI(message.Procedure, wamp.MatchExact, m.hub.settings.StrictURIs):
		return realm.InvalidURI(message.Procedure)
	case len(m.calls) >= m.hub.Limits.MaxCalls:
		return wamp.Errorf(wamp.ErrLimitExceeded, "a session may have %d calls in flight (limits.max_calls)", m.hub.Limits.MaxCalls)
	case m.hub.draining.Load() && len(m.invocations) == 0 && !m.member.Transport.Service:
		return wamp.Errorf(wamp.ErrUnavailable, "the router is shutting down")
	case options.DiscloseMe && !features.CallerIdentification:
		return wamp.Errorf(wamp.ErrDiscloseMeDisallowed, "wamp.dealer.caller_identification is off")
	// A face inside the process sets timeouts for deadlines of its own.
	case options.Timeout > 0 && !features.CallTimeout && message.Context == nil:
		return realm.FeatureOff("dealer.call_timeout")
	case options.ReceiveProgress && !features.ProgressiveCallResults:
		return realm.FeatureOff("dealer.progressive_call_results")
	case options.Progress && !features.ProgressiveCalls:
		return realm.FeatureOff("dealer.progressive_calls")
	case wamp.Opaque(options.Forwarded) && !features.PayloadPassthruMode:
		return realm.FeatureOff("dealer.payload_passthru_mode")
	}
	return m.member.Authorize(realm.PermitCall, realm.Canonical(message.Procedure), wamp.MatchExact)
}

func (m *machine) callBuiltin(message *wamp.Call, options *wamp.CallOptions) *wamp.Error {
	if options.Progress || wamp.Opaque(options.Forwarded) {
		return wamp.Errorf(wamp.ErrFeatureNotSupported, "the router's own procedures take plain arguments, all at once")
	}
	serving, refusal := m.realm.Serving(message)
	if refusal == nil {
		m.ask(serving, message)
	}
	return refusal
}

func (m *machine) route(message *wamp.Call, options *wamp.CallOptions) *wamp.Error {
	seat, refusal := m.findCallee(message.Procedure, options)
	if refusal != nil {
		return refusal
	}
	c := &call{
		Call: realm.Call{Caller: &m.member, Request: message.Request}, seat: seat, procedure: message.Procedure,
		started: m.now(), heapIndex: -1, receiveProgress: options.ReceiveProgress, opaque: wamp.Opaque(options.Forwarded),
		inParts: options.Progress, partsOpen: options.Progress,
	}
	if m.hub.Tracer != nil {
		options.Forwarded, c.endSpan = m.hub.Tracer.StartCall(&m.member, message.Procedure, options.Forwarded)
	}
	if len(message.Options) > 0 || options.Forwarded != nil {
		kept := *options
		c.options = &kept
	}
	switch c.timeout = m.hub.settings.CallTimeout; {
	case options.Timeout > 0:
		// The round's clock may lag, and a caller's timeout must never fire early.
		c.timeout, c.callerTimeout, c.started = min(options.Timeout, m.hub.settings.MaxCallTimeout), true, tree.Clock()
	case seat.DefaultTimeout > 0:
		c.timeout = seat.DefaultTimeout
	}
	if m.calls == nil {
		m.calls = map[wamp.ID]*call{}
	}
	if seat != m.lastSeat {
		m.lastSeat, m.streak = seat, m.streak+1
	}
	m.calls[c.Request], c.streak = c, m.streak
	m.stats().calls.Add(1)
	m.startTimeout(c, c.started)
	m.dispatch(c, &wamp.Invocation{Payload: message.Payload, Context: message.Context})
	return nil
}

func (m *machine) findCallee(procedure string, options *wamp.CallOptions) (*realm.Seat, *wamp.Error) {
	seat, refusal := m.realm.Callee(procedure, options.RoutingKey)
	switch {
	case refusal != nil:
		return nil, refusal
	case options.Progress && !seat.Member.Features.ProgressiveInvocations:
		refusal = wamp.Errorf(wamp.ErrFeatureNotSupported, "the callee does not take progressive invocations")
	case options.Forwarded["ppt_scheme"] != nil && !seat.Member.Features.CalleePassthru:
		refusal = wamp.Errorf(wamp.ErrFeatureNotSupported, "the callee does not take passed-through payloads")
	default:
		return seat, nil
	}
	seat.Finished()
	return nil, refusal
}

// dispatch completes an invocation and sends it to the call's seat.
func (m *machine) dispatch(c *call, invocation *wamp.Invocation) {
	invocation.Registration, invocation.Details = c.seat.Route.ID, m.invocationDetails(c)
	invocation.Procedure, invocation.Caller, invocation.Timeout = c.procedure, &m.member.Identity, c.timeout
	m.outbox().Add(c.seat.Member, realm.Delivery{
		Message: invocation, Seat: c.seat, Call: &c.Call, Size: realm.SizeOf(invocation.Payload, invocation.Details),
	})
}

func (m *machine) invocationDetails(c *call) (details wamp.Dict) {
	features, disclose := &m.hub.settings.Dealer, c.seat.DiscloseCaller
	if c.options != nil {
		details, disclose = maps.Clone(c.options.Forwarded), disclose || c.options.DiscloseMe
	}
	if disclose {
		details = m.member.Disclose(details, "caller", features.CallerAuthClaims)
	}
	if c.seat.Route.Match != wamp.MatchExact {
		details = wamp.With(details, "procedure", c.procedure)
	}
	if c.receiveProgress {
		details = wamp.With(details, "receive_progress", true)
	}
	if c.partsOpen {
		details = wamp.With(details, "progress", true)
	}
	if c.callerTimeout && c.seat.ForwardTimeout {
		details = wamp.With(details, "timeout", c.timeout.Milliseconds())
	}
	if features.CallTrustlevels {
		level := 1
		if m.member.Identity.AuthMethod == "anonymous" {
			level = 0
		}
		details = wamp.With(details, "trustlevel", level)
	}
	return details
}

// continueCall sends a further part of a progressive invocation to the same callee.
func (m *machine) continueCall(c *call, message *wamp.Call, more bool, optionErr error) {
	if !c.partsOpen {
		m.violate("CALL: request %d is still in flight", message.Request)
		return
	}
	if optionErr != nil {
		m.abandon(c, realm.BadOption(optionErr))
		return
	}
	c.partsOpen = more
	m.restartDefaultTimeout(c)
	m.dispatch(c, &wamp.Invocation{Payload: message.Payload, Context: message.Context})
}

// ignoreLaterParts notes a progressive invocation that ended while its caller was
// still sending, so that the parts on their way are not taken for new calls.
func (m *machine) ignoreLaterParts(request wamp.ID) {
	const remembered = 1024
	if m.cutShort == nil {
		m.cutShort = map[wamp.ID]bool{}
	}
	if m.cutShort[request] = true; len(m.cutShort) > remembered {
		oldest := request
		for id := range m.cutShort {
			oldest = min(oldest, id)
		}
		delete(m.cutShort, oldest)
	}
}

// reroute handles an invocation whose callee was gone before it arrived.
func (m *machine) reroute(returned *realm.Call, invocation *wamp.Invocation) {
	const maxReroutes = 8
	c := m.openCall(returned)
	if c == nil {
		return
	}
	mayBeOvertaken := c.streak != m.streak || c.reroutes > 0
	if c.inParts || c.reroutes >= maxReroutes || mayBeOvertaken && c.seat.ReliesOnOrder() {
		m.fail(c, wamp.Errorf(wamp.ErrCanceled, "the callee left before it answered"))
		return
	}
	options := c.options
	if options == nil {
		options = &wamp.CallOptions{}
	}
	seat, refusal := m.findCallee(c.procedure, options)
	if refusal != nil {
		m.fail(c, refusal)
		return
	}
	// The first callee never gave the call an id, so it can be used again as it is.
	c.seat.Finished()
	c.seat = seat
	c.reroutes++
	m.dispatch(c, &wamp.Invocation{Payload: invocation.Payload, Context: invocation.Context})
}
