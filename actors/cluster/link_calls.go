package cluster

import (
	"cmp"

	"github.com/patchbay-router/patchbay/actors/cluster/internal/wire"
	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// calls are those in flight between two nodes. To a caller here the link is the
// callee, and to a callee here it is the caller; timeouts are the real caller's affair.
type calls struct {
	outbound map[wamp.ID]outboundCall
	inbound  map[wamp.ID]*inboundCall
	lastCall wamp.ID
	// These spare each record that is written an allocation.
	outgoingInvoke wire.Invoke
	outgoingAnswer wire.Answer
}

type outboundCall struct {
	*realm.Call
	callee *shadow
}

type inboundCall struct {
	realm.Call
	seat *realm.Seat
}

func (l *link) sendInvocation(d *realm.Delivery, m *wamp.Invocation) {
	c, further := d.Call, d.Call.Invocation != 0
	if !further {
		callee := l.sessions[d.Seat.Member.Identity.Session]
		if callee == nil || callee.Member != d.Seat.Member {
			l.outbox(nil).Return(*d)
			return
		}
		l.lastCall = l.lastCall.Next()
		c.Invocation, l.outbound[l.lastCall] = l.lastCall, outboundCall{c, callee}
	} else if l.outbound[c.Invocation].Call != c {
		return
	}
	r := &l.outgoingInvoke
	*r = wire.Invoke{
		Call: c.Invocation, Caller: c.Caller.Identity.Session, Seat: d.Seat.Since, Further: further,
		Timeout: m.Timeout, Details: m.Details, Payload: m.Payload,
	}
	if d.Seat.Route.Match != wamp.MatchExact {
		r.Procedure = m.Procedure
	}
	l.stream.Write(r)
	*r = wire.Invoke{}
}

func (l *link) invoke(r *wire.Invoke) {
	caller, c := l.sessions[r.Caller], l.inbound[r.Call]
	switch seat := l.seats[r.Seat]; {
	case r.Further && c == nil:
		return
	case r.Further:
	case caller == nil || seat == nil || seat.Member.Identity.Realm != caller.Identity.Realm:
		l.stream.Write(&wire.Answer{Call: r.Call, Returned: true, Payload: r.Payload})
		return
	default:
		c = &inboundCall{realm.Call{Caller: caller.Member, Request: r.Call}, seat}
		l.inbound[r.Call] = c
	}
	route := c.seat.Route
	invocation := &wamp.Invocation{
		Registration: route.ID, Details: r.Details, Payload: r.Payload,
		Procedure: cmp.Or(r.Procedure, route.URI), Caller: &c.Caller.Identity, Timeout: r.Timeout,
	}
	l.outbox(caller).Add(c.seat.Member, realm.Delivery{Message: invocation, Seat: c.seat, Call: &c.Call, Size: realm.SizeOf(r.Payload, r.Details)})
}

func (l *link) sendAnswer(of *realm.Call, m wamp.Message) {
	if c := l.inbound[of.Request]; c == nil || &c.Call != of {
		return
	}
	r := &l.outgoingAnswer
	*r = wire.Answer{Call: of.Request}
	switch m := m.(type) {
	case *wamp.Result:
		r.Details, r.Payload = m.Details, m.Payload
	case *wamp.Error:
		r.URI, r.FromRouter, r.Details, r.Payload = m.URI, m.FromRouter, m.Details, m.Payload
	case *wamp.Invocation:
		r.Returned, r.Payload = true, m.Payload
	}
	if l.stream.Write(r); isFinal(r) {
		delete(l.inbound, of.Request)
	}
	*r = wire.Answer{}
}

func isFinal(r *wire.Answer) bool { return r.URI != "" || r.Details["progress"] == nil }

func (l *link) answer(r *wire.Answer) {
	c, open := l.outbound[r.Call]
	if !open {
		return
	}
	if isFinal(r) {
		delete(l.outbound, r.Call)
	}
	var m wamp.Message
	switch {
	case r.Returned:
		// The caller may now give the call to another callee, which numbers it anew.
		c.Invocation, m = 0, &wamp.Invocation{Payload: r.Payload}
	case r.URI != "":
		m = &wamp.Error{URI: r.URI, FromRouter: r.FromRouter, Details: r.Details, Payload: r.Payload}
	default:
		m = &wamp.Result{Request: c.Request, Details: r.Details, Payload: r.Payload}
	}
	l.outbox(c.callee).Add(c.Caller, realm.Delivery{Message: m, Call: c.Call, Size: realm.SizeOf(r.Payload, r.Details)})
}

// awaitsAnswer reports the one kind of interrupt after which a call is still open.
func awaitsAnswer(interrupt wamp.Dict) bool {
	mode, _ := wamp.ParseCancelOptions(interrupt)
	return mode == wamp.CancelKill
}

func (l *link) sendInterrupt(c *realm.Call, m *wamp.Interrupt) {
	if l.outbound[c.Invocation].Call != c {
		return
	}
	if l.stream.Write(&wire.Interrupt{Call: c.Invocation, Options: m.Options}); !awaitsAnswer(m.Options) {
		delete(l.outbound, c.Invocation)
	}
}

func (l *link) interrupt(r *wire.Interrupt) {
	c := l.inbound[r.Call]
	if c == nil {
		return
	}
	if !awaitsAnswer(r.Options) {
		delete(l.inbound, r.Call)
	}
	l.outbox(nil).Add(c.seat.Member, realm.Delivery{Message: &wamp.Interrupt{Options: r.Options}, Call: &c.Call, Size: realm.SizeOf(wamp.Payload{}, nil)})
}

// endCalls settles both ends of every call, since the other node may not have
// noticed that anything is wrong.
func (l *link) endCalls() {
	lost := wamp.Errorf(wamp.ErrCanceled, "the nodes of the caller and the callee lost each other")
	abandon := wamp.Dict{"mode": wamp.CancelKillNoWait.String(), "reason": wamp.ErrCanceled}
	for id := range l.outbound {
		l.stream.Write(&wire.Interrupt{Call: id, Options: abandon})
		l.answer(&wire.Answer{Call: id, URI: lost.URI, FromRouter: true, Payload: lost.Payload})
	}
	for id, c := range l.inbound {
		l.interrupt(&wire.Interrupt{Call: id, Options: abandon})
		l.stream.Write(&wire.Answer{Call: c.Request, URI: lost.URI, FromRouter: true, Payload: lost.Payload})
	}
	l.outbound, l.inbound = map[wamp.ID]outboundCall{}, map[wamp.ID]*inboundCall{}
}
