package eventbus

import (
	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/internal/protocol/eventbus"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// destination is what the configuration alone says of an address. Who is at it, and
// whether a grant allows it, is for the realm to say each time.
type destination struct {
	uri   string
	rules eventbus.Rules
}

// maxDestinations is how many a connection remembers.
const maxDestinations = 64

func (c *conn) destination(address string) destination {
	to, known := c.destinations[address]
	if known {
		return to
	}
	to = destination{c.bridge.escaping.URI(address), c.bridge.inbound.For(address)}
	if len(c.destinations) == maxDestinations {
		clear(c.destinations)
	}
	if len(address) <= eventbus.MaxAddress {
		put(&c.destinations, address, to)
	}
	return to
}

// resolve finds the procedure that a send goes to, and what the inbound list says of it.
func (c *conn) resolve(r *eventbus.Request) (procedure string, verdict eventbus.Verdict) {
	b, to := c.bridge, c.destination(r.Address)
	if address, action, ok := r.ServiceCall(); ok && !isExact(b.route(to.uri)) {
		r.SetAction(address, action)
		to = c.destination(address)
	}
	verdict = to.rules.Judge(&r.Body, c.client.user)
	action := r.Action()
	if action == "" {
		return to.uri, verdict
	}
	service := b.route(to.uri)
	if isExact(service) {
		return to.uri, verdict
	}
	method := b.escaping.Method(r.Address, action)
	if service != nil && b.route(method) == nil {
		return to.uri, verdict
	}
	// Either name may permit the call, and neither is a way round an authority on the other.
	return method, max(verdict, c.destination(r.Address+"."+action).rules.Judge(&r.Body, c.client.user))
}

func (b *Bridge) route(procedure string) *realm.Route {
	if r := b.gate.Realm(); r != nil {
		return r.Registration(procedure)
	}
	return nil
}

func isExact(route *realm.Route) bool { return route != nil && route.Match == wamp.MatchExact }
