package gateway

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"reflect"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"golang.org/x/net/http/httpproxy"
	"golang.org/x/time/rate"

	"github.com/patchbay-router/patchbay/actors/gateway/internal/credentials"
	"github.com/patchbay-router/patchbay/actors/gateway/internal/pool"
	"github.com/patchbay-router/patchbay/actors/tree"
)

// service is one running upstream: the state that its actors share and outlive.
type service struct {
	*plan
	gateway *Gateway
	log     *slog.Logger
	// failureLog keeps an outage from writing a line per call.
	failureLog rate.Sometimes

	pool *pool.Pool
	// tokens and secrets are nil for a service that has no use for them.
	tokens  *credentials.Tokens
	secrets *credentials.Secrets
	// current is nil until the secret has been read.
	current   atomic.Pointer[access]
	health    health
	admission admission
	counters  counters
	callees   map[string]*callee // by realm

	supervisor *tree.Ref
	// superseded is set once the service should no longer claim its procedures.
	superseded atomic.Bool
	lifetime   context.Context
	end        context.CancelFunc
}

func newService(g *Gateway, p *plan) *service {
	s := &service{
		plan: p, gateway: g, log: g.hub.Log.With("service", p.Name),
		failureLog: rate.Sometimes{Interval: time.Second}, callees: map[string]*callee{},
	}
	s.lifetime, s.end = context.WithCancel(context.Background())
	s.current.Store(p.access)
	s.admission.configure(p.Service)
	s.pool = pool.New(pool.Options{
		Size: p.Pool.Size, CheckoutTimeout: p.Pool.CheckoutTimeout,
		MaxHeaderSize: g.hub.Limits.MaxHeaderSize, MaxBodySize: g.hub.Limits.MaxUpstreamResponse,
		TLS: p.tls, Proxy: httpproxy.FromEnvironment().ProxyFunc(), Disturb: s.disturbance,
	})
	if fetch := s.tokenSource(); fetch != nil {
		s.tokens = &credentials.Tokens{
			Fetch: fetch, FetchTimeout: p.fetchTimeout(), Auth: p.Auth, Rejected: s.doubtSecret, Log: s.log,
			Vars: func() credentials.Vars { return s.current.Load().vars },
		}
	}
	if p.Auth.Secrets.Provider != "" {
		s.secrets = &credentials.Secrets{Read: s.readSecret, Adopt: s.adoptSecret, Log: s.log}
	}
	for _, e := range p.endpoints {
		if s.callees[e.realm] == nil {
			s.callees[e.realm] = &callee{service: s, realm: e.realm, firstOutcome: make(chan error, 1)}
		}
		s.callees[e.realm].endpoints = append(s.callees[e.realm].endpoints, e)
	}
	return s
}

func (s *service) tokenSource() func(context.Context, credentials.Vars) (credentials.Grant, error) {
	if custom := s.gateway.authenticators[s.Name]; custom != nil {
		return func(ctx context.Context, vars credentials.Vars) (credentials.Grant, error) {
			if err := s.suffer(ctx, TokenRequests); err != nil {
				return credentials.Grant{}, err
			}
			token, err := custom.Token(ctx, maps.Clone(vars))
			return credentials.Grant{Token: token.Value.Reveal(), Lifetime: token.Lifetime}, err
		}
	}
	if s.Auth.Fetch.URL != "" {
		return credentials.Generic{Config: s.Auth.Fetch, Timeouts: s.Pool, Pool: s.pool}.Fetch
	}
	return nil
}

func (s *service) readSecret(ctx context.Context) (credentials.Vars, error) {
	if err := s.suffer(ctx, SecretRequests); err != nil {
		return nil, err
	}
	return credentials.ReadAWS(ctx, s.Auth.Secrets)
}

func (s *service) adoptSecret(vars credentials.Vars) error {
	resolved, err := s.resolve(vars)
	if err == nil && s.current.Swap(resolved) == nil {
		s.health.askForCheck()
	}
	return err
}

// inheritSecret spares a changed service the refusals until its own first read.
func (s *service) inheritSecret(previous *service) {
	if previous == nil || s.secrets == nil || !reflect.DeepEqual(previous.Auth.Secrets, s.Auth.Secrets) {
		return
	}
	if known := previous.current.Load(); known != nil {
		_ = s.adoptSecret(known.secret) // its own read reports what is wrong
	}
}

func (s *service) doubtSecret() {
	if s.secrets != nil {
		s.secrets.Doubt()
	}
}

func (s *service) path() string { return "gateway/" + s.Name }

func (s *service) start() {
	if skipped, unchecked := len(s.listing.Skipped), len(s.listing.Unchecked); skipped+unchecked > 0 {
		s.log.Warn("parts of the OpenAPI document are not used; patchbay check lists them", "skipped", skipped, "unchecked", unchecked)
	}
	s.supervisor = s.gateway.hub.Tree.Start(tree.Spec{Path: s.path(), New: func() actor.Actor { return supervisor{s} }})
}

// supervisor is the actor at gateway/<service>, under the root. It restarts each
// child alone; its own restart replaces them all.
type supervisor struct{ *service }

func (s supervisor) Receive(ctx actor.Context) {
	if _, started := ctx.Message().(*actor.Started); !started {
		return
	}
	spawn := func(spec tree.Spec) { s.gateway.hub.Tree.Spawn(ctx, nil, spec) }
	spawn(s.poolSpec())
	if s.tokens != nil {
		spawn(s.tokens.Spec(s.path() + "/tokens"))
	}
	if s.secrets != nil {
		spawn(s.secrets.Spec(s.path() + "/secrets"))
	}
	for _, c := range s.callees {
		spawn(c.spec())
	}
}

func (s *service) awaitRegistration(ctx context.Context) (err error) {
	for _, c := range s.callees {
		select {
		case refusal := <-c.firstOutcome:
			err = errors.Join(err, refusal)
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return err
}

// withdraw gives up the procedures that no successor has taken.
func (s *service) withdraw(ctx context.Context) {
	for _, c := range s.callees {
		if l := c.link.Load(); l != nil {
			l.unregister(ctx)
		}
	}
}

// retire stops the service when its calls have ended, or at once when hurried.
func (s *service) retire(hurry <-chan struct{}) {
	defer s.stop()
	poll := time.NewTicker(20 * time.Millisecond)
	defer poll.Stop()
	for {
		select {
		case <-hurry:
			return
		case <-poll.C:
			if s.admission.calls.Load() == 0 {
				return
			}
		}
	}
}

func (s *service) stop() {
	s.superseded.Store(true)
	s.end()
	s.supervisor.Stop()
	<-s.supervisor.Done()
	s.pool.Close()
	for _, c := range s.callees {
		if l := c.link.Load(); l != nil {
			l.client.Close(nil)
		}
	}
}
