// Package gateway answers WAMP calls with HTTP requests to configured services.
//
//	gateway/<service>    supervisor
//	├── pool             idle connections and health
//	├── tokens           fetch and refresh, if the service fetches tokens
//	├── secrets          read and re-read, if the service has a secret
//	└── callee/<realm>   registers the procedures and starts each call
//
// What an actor guards lives in its service, so a restart loses no token, secret,
// registration or call in flight.
package gateway

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/patchbay-router/patchbay/actors/gateway/internal/credentials"
	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/config"
)

// Authenticator gets the tokens of one service, in place of the built-in "generic"
// scheme that auth.fetch describes. The gateway caches, refreshes and places them.
type Authenticator interface {
	// Token is given the service's auth.vars, with its secret's fields applied. It must
	// return when ctx ends. Its error is logged with the variables' values hidden.
	Token(ctx context.Context, vars map[string]string) (Token, error)
}

// Token is a credential for a service.
type Token struct {
	Value config.Secret
	// Lifetime of 0 means auth.cache.default_ttl.
	Lifetime time.Duration
}

// ErrCredentialsRejected, returned or wrapped by an Authenticator, has the
// service's secret read again.
var ErrCredentialsRejected = credentials.ErrRejected

// Gateway runs a router's services. Without any, it has no actor or goroutine.
type Gateway struct {
	hub            *session.Hub
	authenticators map[string]Authenticator
	faults         atomic.Pointer[FaultHook]

	// changing lets one Apply or Close run at a time.
	changing sync.Mutex
	retiring sync.WaitGroup
	closing  chan struct{}
	services atomic.Pointer[map[string]*service]
}

// New returns a gateway with no services. Authenticators are by service name.
func New(hub *session.Hub, authenticators map[string]Authenticator) *Gateway {
	g := &Gateway{hub: hub, authenticators: maps.Clone(authenticators), closing: make(chan struct{})}
	g.services.Store(&map[string]*service{})
	return g
}

// Check reports what would keep a configuration's services from starting. It reads
// files and contacts nothing.
func Check(settings config.Gateway) error {
	_, err := planAll(settings)
	return err
}

// Apply makes settings the running set of services, and returns when their
// procedures are registered. A service whose settings and files are unchanged is left
// alone. A changed one hands over its procedures and finishes its calls in
// flight. If settings cannot be used, nothing changes.
func (g *Gateway) Apply(ctx context.Context, settings config.Gateway) error {
	plans, err := planAll(settings)
	if err != nil {
		return err
	}
	g.changing.Lock()
	defer g.changing.Unlock()
	if g.closed() {
		return errors.New("the gateway is closed")
	}
	previous, next := *g.services.Load(), map[string]*service{}
	var started, replaced []*service
	for _, p := range plans {
		s := previous[p.Name]
		if s == nil || !s.plan.same(p) {
			s = newService(g, p)
			s.inheritSecret(previous[p.Name])
			started = append(started, s)
		}
		next[p.Name] = s
	}
	for name, s := range previous {
		if next[name] != s {
			s.superseded.Store(true)
			replaced = append(replaced, s)
		}
	}
	g.services.Store(&next)
	for _, s := range started {
		s.start()
	}
	for _, s := range started {
		if failure := s.awaitRegistration(ctx); failure != nil {
			err = errors.Join(err, fmt.Errorf("gateway service %s: %w", s.Name, failure))
		}
	}
	for _, s := range replaced {
		s.withdraw(ctx)
		g.retiring.Go(func() { s.retire(g.closing) })
	}
	return err
}

func (g *Gateway) closed() bool {
	select {
	case <-g.closing:
		return true
	default:
		return false
	}
}

// Close stops every service at once, failing the calls in flight.
func (g *Gateway) Close() {
	g.changing.Lock()
	defer g.changing.Unlock()
	if g.closed() {
		return
	}
	close(g.closing)
	for _, s := range *g.services.Swap(&map[string]*service{}) {
		s.stop()
	}
	g.retiring.Wait()
}

// Services describes each service, in order of name.
func (g *Gateway) Services() []ServiceStatus {
	services, statuses := *g.services.Load(), []ServiceStatus{}
	for _, name := range slices.Sorted(maps.Keys(services)) {
		statuses = append(statuses, services[name].status())
	}
	return statuses
}
