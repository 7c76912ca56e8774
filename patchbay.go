// Package patchbay is a WAMP router with many faces, for embedding in a Go program.
// This package is the only place where the router's parts are wired together.
package patchbay

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/patchbay-router/patchbay/actors/cluster"
	"github.com/patchbay-router/patchbay/actors/gateway"
	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/actors/security"
	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/store"
	"github.com/patchbay-router/patchbay/transports/socket"
	"github.com/patchbay-router/patchbay/transports/web"
	"github.com/patchbay-router/patchbay/transports/websocket"
)

// Router is a running router.
type Router struct {
	// config is what the router was started with.
	config *config.Config
	log    *slog.Logger

	tree     *tree.Tree
	realms   *realm.Registry
	hub      *session.Hub
	store    *store.Store
	security *security.Service
	engine   *socket.Engine
	upgrader *websocket.Upgrader

	gateway      *gateway.Gateway
	upstreamAuth map[string]UpstreamAuth

	// cluster is nil on a single node.
	cluster           *cluster.Cluster
	stopWaitingToJoin func()

	embedding

	// public and admin hold the routes of the HTTP listeners of those names.
	public, admin web.Mux
	listeners     []*served
	// affinity must be set before the faces that keep sessions across requests are mounted.
	affinity web.Affinity
	// relayed serves the requests that other nodes pass on.
	relayed atomic.Pointer[web.Server]

	reloads  reloads
	serving  atomic.Bool
	shutdown sync.Once
	// readiness holds what /ready waits for, besides the listeners.
	readiness []func() bool
	// cleanups run in reverse, once every session and actor has ended.
	cleanups []func()
}

// Option adjusts a router before it starts.
type Option func(*Router)

// WithLogger sends the router's log somewhere other than slog's default.
func WithLogger(log *slog.Logger) Option { return func(r *Router) { r.log = log } }

// Start checks the configuration and starts a router, which then owns it. When Start
// returns, the listeners are open; in a cluster, Ready says when it has joined.
func Start(cfg *config.Config, options ...Option) (*Router, error) {
	if err := cfg.Validate(); err != nil {
		return nil, err
	}
	r := &Router{config: cfg, log: slog.Default()}
	for _, option := range options {
		option(r)
	}
	var err error
	if r.engine, err = socket.NewEngine(r.log); err != nil {
		return nil, err
	}
	r.tree = tree.New(tree.Policy(cfg.Operations.Supervision), r.log)
	r.realms = realm.NewRegistry(r.tree, cfg.WAMP, cfg.Limits, r.log)
	r.hub = session.NewHub(r.tree, r.realms, cfg, r.log)
	r.upgrader = websocket.NewUpgrader(r.engine, cfg.WebSocket, cfg.Limits)
	for _, start := range []func() error{
		r.startTracing,
		r.openStore,
		r.startCluster,
		r.startSecurity,
		r.joinCluster,
		r.startServices,

		r.mountOIDC,
		r.mountWAMP,
		r.mountJSONRPC,
		r.mountSubjectRPC,
		r.mountHTTPTransports,
		r.startEventBus,

		r.acceptRelays,
		r.openListeners,
		r.startGateway,
		r.mountAdmin,
	} {
		if err := start(); err != nil {
			return nil, errors.Join(err, r.Close())
		}
	}
	r.serve()
	return r, nil
}

// Ready reports whether the router is serving all that it was configured to.
func (r *Router) Ready() bool {
	return r.serving.Load() && !slices.ContainsFunc(r.readiness, func(ready func() bool) bool { return !ready() })
}

// Shutdown stops the router in good order: /ready fails, new sessions and calls are
// refused, calls in flight finish, and every client gets a GOODBYE. It takes at most
// shutdown.grace_period, or until ctx ends, and fails only if calls were cut short.
func (r *Router) Shutdown(ctx context.Context) (err error) {
	r.shutdown.Do(func() { err = r.stop(ctx, true) })
	return err
}

// Close is Shutdown without the wait for calls in flight, which fail.
func (r *Router) Close() (err error) {
	r.shutdown.Do(func() { err = r.stop(context.Background(), false) })
	return err
}

func (r *Router) stop(ctx context.Context, drain bool) (err error) {
	const farewell, leastFarewell = 1500 * time.Millisecond, 50 * time.Millisecond
	r.serving.Store(false)
	if r.stopWaitingToJoin != nil {
		r.stopWaitingToJoin()
	}
	grace := r.config.Operations.ShutdownGrace
	deadline := time.Now().Add(grace)
	if given, ok := ctx.Deadline(); ok && given.Before(deadline) {
		deadline = given
	}
	if drain {
		// The last part of the period is kept for saying goodbye.
		draining, cancel := context.WithDeadline(ctx, deadline.Add(-min(farewell, time.Until(deadline)/5)))
		defer cancel()
		batches := r.drainJSONRPC(draining)
		r.hub.BeginDrain()
		if errors.Join(batches, r.drainCluster(draining), r.hub.Drain(draining)) != nil {
			err = errors.New("calls were still in flight at the end of the grace period")
		}
	}
	r.stopGateway()
	r.stopServices()
	closing, cancel := context.WithTimeout(context.WithoutCancel(ctx), max(leastFarewell, min(farewell, time.Until(deadline))))
	defer cancel()
	if r.hub.Close(closing) != nil {
		r.log.Debug("some clients did not answer GOODBYE in time")
	}
	leaving, cancel := context.WithTimeout(context.WithoutCancel(ctx), max(leastFarewell, min(farewell, time.Until(deadline))))
	defer cancel()
	r.leaveCluster(leaving)
	for _, l := range r.listeners {
		l.StopAccepting()
	}
	r.tree.Stop()
	r.engine.Stop(closing)
	for _, cleanup := range slices.Backward(r.cleanups) {
		cleanup()
	}
	return err
}
