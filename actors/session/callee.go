package session

import (
	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// invoke passes an invocation, or a further part of one, to the client.
func (m *machine) invoke(d *realm.Delivery, invocation *wamp.Invocation) {
	c := d.Call
	switch {
	case c.Invocation == 0 && d.Seat.State != realm.SeatActive:
		m.outbox().Return(*d)
		return
	case c.Invocation == 0:
		if m.invocations == nil {
			m.invocations = map[wamp.ID]*realm.Call{}
		}
		c.Invocation = m.lastInvocation.Next()
		m.invocations[c.Invocation] = c
	case m.invocations[c.Invocation] != c:
		return // the client has answered without waiting for this part
	}
	isFirstPart := c.Invocation == m.lastInvocation.Next()
	if invocation.Request = c.Invocation; m.send(invocation) {
		if isFirstPart {
			m.lastInvocation = c.Invocation
		}
		return
	}
	failure := wamp.Errorf(wamp.ErrPayloadSizeExceeded, "the call is larger than its callee accepts")
	m.reply(c, failure, failure.Payload, nil)
	if !isFirstPart && m.member.Features.Interrupt {
		m.send(&wamp.Interrupt{Request: c.Invocation, Options: wamp.Dict{"mode": wamp.CancelKillNoWait.String()}})
	}
	delete(m.invocations, c.Invocation)
}

func (m *machine) reply(c *realm.Call, message wamp.Message, payload wamp.Payload, details wamp.Dict) {
	m.outbox().Add(c.Caller, realm.Delivery{Message: message, Call: c, Size: realm.SizeOf(payload, details)})
}

// invocation returns the call that the client is answering, or nil if it is over.
func (m *machine) invocation(id wamp.ID, answer wamp.Type) *realm.Call {
	c := m.invocations[id]
	if c == nil && id > m.lastInvocation {
		m.violate("%s: there has been no invocation %d", answer, id)
	}
	return c
}

func (m *machine) yield(message *wamp.Yield) {
	c := m.invocation(message.Request, wamp.TypeYield)
	if c == nil {
		return
	}
	details, progress, err := wamp.ParseReplyOptions(message.Options)
	switch {
	case err != nil:
		m.failInvocation(c, wamp.Errorf(wamp.ErrInvalidArgument, "the callee's answer is invalid: %v", err))
		return
	case wamp.Opaque(details) && !m.hub.settings.Dealer.PayloadPassthruMode:
		m.failInvocation(c, realm.FeatureOff("dealer.payload_passthru_mode"))
		return
	case progress:
		details = wamp.With(details, "progress", true)
	}
	m.reply(c, &wamp.Result{Request: c.Request, Details: details, Payload: message.Payload}, message.Payload, details)
	if !progress {
		m.forgetInvocation(c)
	}
}

func (m *machine) calleeFailed(message *wamp.Error) {
	if message.RequestType != wamp.TypeInvocation {
		m.violate("ERROR: a client may only fail an INVOCATION, not %s", message.RequestType)
		return
	}
	c := m.invocation(message.Request, wamp.TypeError)
	if c == nil {
		return
	}
	details, _, err := wamp.ParseReplyOptions(message.Details)
	switch {
	case err != nil:
		m.failInvocation(c, wamp.Errorf(wamp.ErrInvalidArgument, "the callee's error is invalid: %v", err))
	case !wamp.ValidURI(message.URI, wamp.MatchExact, false):
		m.failInvocation(c, wamp.Errorf(wamp.ErrInvalidURI, "the callee failed with %.200q, which is not a valid URI", message.URI))
	default:
		// FromRouter is not on the wire, so only a callee inside the process can set it.
		m.failInvocation(c, &wamp.Error{URI: message.URI, Details: details, Payload: message.Payload, FromRouter: message.FromRouter})
	}
}

func (m *machine) failInvocation(c *realm.Call, failure *wamp.Error) {
	m.reply(c, failure, failure.Payload, failure.Details)
	m.forgetInvocation(c)
}

func (m *machine) forgetInvocation(c *realm.Call) {
	if m.invocationBurst = m.invocationBurst || len(m.invocations) > burstCalls; m.invocationBurst && len(m.invocations) == 1 {
		m.invocations, m.invocationBurst = nil, false
	}
	delete(m.invocations, c.Invocation)
}

func (m *machine) interrupted(c *realm.Call, interrupt *wamp.Interrupt) {
	if m.invocations[c.Invocation] != c {
		return
	}
	mode, _ := wamp.ParseCancelOptions(interrupt.Options)
	if mode != wamp.CancelKill {
		m.forgetInvocation(c)
	}
	if mode != wamp.CancelSkip && m.member.Features.Interrupt {
		interrupt.Request = c.Invocation
		m.send(interrupt)
	}
}
