package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/patchbay-router/patchbay/bench/internal/wire"
)

// againstPlain compares calls and events under some burden with the same on a plain Patchbay.
// prepare runs before the burdened load, and is told which of the two that is.
func (l *lab) againstPlain(name string, setup patchbaySetup, prepare func(c *crew, calls bool) error) ([]comparison, error) {
	sides := func(work load, calls bool) []side {
		burdened := func(c *crew) (sample, error) {
			if err := prepare(c, calls); err != nil {
				return nil, err
			}
			return work(c)
		}
		return []side{{name, l.patchbay(setup), burdened}, {"plain", l.patchbay(patchbaySetup{}), work}}
	}
	return []comparison{
		{name + "/calls", "call", sides(l.pipelinedCalls().run, true)},
		{name + "/events", "delivery", sides(runEvents, false)},
	}, l.needPatchbay()
}

// planGrants gives the clients their permissions through an inherited group, after a hundred
// grants that do not apply.
func planGrants(l *lab) ([]comparison, error) {
	type object = map[string]any
	grant := func(role, uri string, match wire.Match) object {
		permissions := []string{"wamp.call", "wamp.register", "wamp.publish", "wamp.subscribe"}
		return object{"roles": []string{role}, "permissions": permissions, "uri": uri, "match": match}
	}
	var grants []object
	for n := range 100 {
		uri, match := nearMiss(n, "call")
		grants = append(grants, grant("traders", uri, match))
	}
	setup := patchbaySetup{authID: "loader", realm: object{
		"security_enabled": true,
		"authmethods":      []string{"trust"},
		"groups":           []object{{"name": "staff"}, {"name": "traders", "groups": []string{"staff"}}},
		"users":            []object{{"username": "loader", "groups": []string{"traders"}}},
		"sources":          []object{{"usernames": "all", "authmethod": "trust", "cidr": "127.0.0.0/8"}},
		"grants":           append(grants, grant("staff", "com.example.bench.", wire.Prefix)),
	}}
	return l.againstPlain("grants", setup, func(c *crew, _ bool) error { return expectDenial(c) })
}

// expectDenial proves that the grants being measured are enforced.
func expectDenial(c *crew) error {
	m, err := c.dial(0)
	if err != nil {
		return err
	}
	defer m.Close()
	m.Subscribe("org.example.forbidden", wire.Exact)
	switch err := c.confirm(m); {
	case err == nil:
		return errors.New("the secured realm allowed a subscription that no grant covers")
	case strings.Contains(err.Error(), "wamp.error.not_authorized"):
		return nil
	default:
		return err
	}
}

func planPatterns(l *lab) ([]comparison, error) {
	return l.againstPlain("patterns", patchbaySetup{}, addPatterns)
}

// addPatterns adds registrations for calls, or subscriptions for events.
func addPatterns(c *crew, calls bool) error {
	const perSession = 1000
	for first := 0; first < c.Patterns; first += perSession {
		holder, err := c.dial(0)
		if err != nil {
			return err
		}
		for n := first; n < min(first+perSession, c.Patterns); n++ {
			if calls {
				holder.Register(nearMiss(n, "call"))
			} else {
				holder.Subscribe(nearMiss(n, "topic"))
			}
		}
		if err := c.confirm(holder); err != nil {
			return err
		}
		c.listen(holder, wire.Unexpected, nil)
	}
	return nil
}

// nearMiss returns a pattern that follows the measured URIs, com.example.bench.<kind>.<number>,
// for as long as it can without matching one, so that no lookup can dismiss it early.
func nearMiss(n int, kind string) (string, wire.Match) {
	switch n % 6 {
	case 0:
		return fmt.Sprintf("com.example.bench.%s.%dx", kind, n), wire.Prefix
	case 1:
		return fmt.Sprintf("com.example.bench.%s%d.", kind, n), wire.Prefix
	case 2:
		return fmt.Sprintf("com.example.team%d.", n), wire.Prefix
	case 3:
		return fmt.Sprintf("com.example..%s.%dx", kind, n), wire.Wildcard
	case 4:
		return fmt.Sprintf("com..bench.%s.%dx", kind, n), wire.Wildcard
	}
	return fmt.Sprintf("com...%s%d.", kind, n), wire.Wildcard
}
