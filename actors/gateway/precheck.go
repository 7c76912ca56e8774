package gateway

import "github.com/patchbay-router/patchbay/protocol/wamp"

// Precheck says why a gateway procedure would refuse a payload, without calling it. It
// is nil for a procedure that is not the gateway's.
func (g *Gateway) Precheck(realm, procedure string, payload wamp.Payload) *wamp.Error {
	for _, s := range *g.services.Load() {
		for _, e := range s.endpoints {
			if e.uri == procedure && e.realm == realm && e.match == wamp.MatchExact {
				_, refusal := e.request(&wamp.Invocation{Procedure: procedure, Payload: payload, Caller: &wamp.Identity{Realm: realm}})
				return refusal
			}
		}
	}
	return nil
}
