// Package service serves an embedding program's functions as procedures of a realm,
// and keeps the stored sessions that those functions can use.
//
//	service/<realm>/<name>    keeps one service's routes registered
//
// A function never runs in an actor, but on a goroutine of its own for that call.
package service

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
)

// Host holds a router's services. Without any, it has no actor or goroutine.
type Host struct {
	hub      *session.Hub
	settings config.JSONRPC
	workers  workers
	routes   atomic.Pointer[map[routeKey]*Route]

	// changing lets one Add or Close run at a time.
	changing sync.Mutex
	callees  map[routeKey]*callee // by realm and service; nil once closed
}

type routeKey struct{ realm, name string }

// NewHost returns a host with no services.
func NewHost(hub *session.Hub, settings config.JSONRPC) *Host {
	h := &Host{hub: hub, settings: settings, callees: map[routeKey]*callee{}}
	h.workers.limit = settings.MaxParallelTasks
	h.routes.Store(&map[routeKey]*Route{})
	return h
}

// Lookup returns the route that serves a method, or nil. It does not block.
func (h *Host) Lookup(realm, method string) *Route {
	return (*h.routes.Load())[routeKey{realm, method}]
}

// ScopeOf returns a function that gives the scopes of a realm's routes.
func (h *Host) ScopeOf(realm string) func(method string) (jsonrpc.Scope, bool) {
	return func(method string) (jsonrpc.Scope, bool) {
		if route := h.Lookup(realm, method); route != nil {
			return route.Scope, true
		}
		return 0, false
	}
}

// Add starts a service, and returns when all its routes can be called. On an error
// none of them stays.
func (h *Host) Add(ctx context.Context, d Definition) error {
	h.changing.Lock()
	defer h.changing.Unlock()
	key := routeKey{d.Realm, d.Name}
	switch {
	case h.callees == nil:
		return errors.New("the router has stopped")
	case h.hub.Realms.Get(d.Realm) == nil:
		return fmt.Errorf("there is no realm %q", d.Realm)
	case h.callees[key] != nil:
		return errors.New("the realm already has a service of that name")
	}
	routes, err := h.compile(&d)
	if err != nil {
		return err
	}
	before := h.routes.Load()
	after := maps.Clone(*before)
	for _, route := range routes {
		if after[routeKey{d.Realm, route.Method}] != nil {
			return fmt.Errorf("two routes are named %s", route.Method)
		}
		after[routeKey{d.Realm, route.Method}] = route
	}
	// The table comes first, so that no face finds a route without its scope.
	h.routes.Store(&after)
	c := startCallee(h, key, routes)
	select {
	case err = <-c.firstOutcome:
	case <-ctx.Done():
		err = ctx.Err()
	}
	if err != nil {
		c.stop()
		h.routes.Store(before)
		return err
	}
	h.callees[key] = c
	return nil
}

// Close stops every service and cancels the calls in flight. It waits a moment for
// their functions, since the program may be about to close what they use.
func (h *Host) Close() {
	const patience = time.Second
	h.changing.Lock()
	for _, c := range h.callees {
		c.stop()
	}
	h.callees = nil
	h.changing.Unlock()
	if running := h.workers.close(patience); running > 0 {
		h.hub.Log.Warn("some routes did not return when their calls were cancelled", "calls", running)
	}
}
