package gateway

import (
	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc/subject"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// addPorts gives a service of the protocol ports every call under its subject.
func (p *plan) addPorts() {
	if p.Protocol != "ports" {
		return
	}
	p.listing.Subject, p.listing.Realm = p.Subject, p.Realm
	service := &subject.Service{Subject: p.Subject, Timeout: p.Timeout}
	p.endpoints = append(p.endpoints, &endpoint{
		realm: p.Realm, uri: p.Subject + ".", match: wamp.MatchPrefix, request: service.Request, ports: service,
	})
}

// outcome maps a response to the call's result or error. It does not keep body.
func (e *endpoint) outcome(call *wamp.Invocation, status int, body []byte, maxDepth int) (yield *wamp.Yield, failure *wamp.Error) {
	yield = &wamp.Yield{Request: call.Request}
	if e.ports != nil {
		yield.Payload, yield.Options, failure = e.ports.Answer(call, status, body, maxDepth)
	} else {
		yield.Payload, failure = e.answer(status, body, maxDepth)
	}
	return yield, failure
}

// ailing reports whether a status counts against the circuit breaker. A ports service
// answers 500 for every ordinary error, which must not let one caller shut out the rest.
func (e *endpoint) ailing(status int) bool { return status > 500 || status == 500 && e.ports == nil }
