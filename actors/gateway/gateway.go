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
	strictURIs     bool
	authenticators map[string]Authenticator
	faults         atomic.Pointer[FaultHook]

	// changing lets one Apply or Close run at a time.
	changing sync.Mutex
	retiring sync.WaitGroup
	closing  chan struct{}
	services atomic.Pointer[map[string]*service]
}

// New returns a gateway with no services. Authenticators are by service name.
func New(hub *session.Hub, settings config.WAMP, authenticators map[string]Authenticator) *Gateway {
	g := &Gateway{hub: hub, strictURIs: settings.StrictURIs, authenticators: maps.Clone(authenticators), closing: make(chan struct{})}
	g.services.Store(&map[string]*service{})
	return g
}

// Check lists what a configuration's services would register, or reports what would
// keep them from starting. It reads files and contacts nothing.
func Check(cfg *config.Config) ([]Listing, error) {
	plans, err := planAll(cfg.Gateway, cfg.WAMP.StrictURIs)
	listings := make([]Listing, len(plans))
	for i, p := range plans {
		listings[i] = p.listing
	}
	return listings, err
}

// Prepared is a set of services whose files have been read and checked.
type Prepared struct{ plans []*plan }

// Prepare does the part of Apply that can refuse settings, and changes nothing.
func (g *Gateway) Prepare(settings config.Gateway) (Prepared, error) {
	plans, err := planAll(settings, g.strictURIs)
	return Prepared{plans}, err
}

// Apply is Prepare and then Install.
func (g *Gateway) Apply(ctx context.Context, settings config.Gateway) error {
	prepared, err := g.Prepare(settings)
	if err != nil {
		return err
	}
	return g.Install(ctx, prepared)
}

// Install makes prepared the running set of services, and returns when their
// procedures are registered. A service whose settings and files are unchanged is left
// alone. A changed one hands over its procedures and finishes its calls in flight.
func (g *Gateway) Install(ctx context.Context, prepared Prepared) (err error) {
	g.changing.Lock()
	defer g.changing.Unlock()
	if g.closed() {
		return errors.New("the gateway is closed")
	}
	previous, next := *g.services.Load(), map[string]*service{}
	var started, replaced []*service
	for _, p := range prepared.plans {
		s := previous[p.Name]
		if s == nil || !s.same(p) {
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
