package credentials

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/patchbay-router/patchbay/actors/gateway/internal/errand"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/protocol/rest"
)

const (
	// longestLife keeps an expiry from overflowing.
	longestLife = 10 * 365 * 24 * time.Hour
	// soonestRefresh keeps an absurdly short lifetime from causing a loop of fetches.
	soonestRefresh = 100 * time.Millisecond
	refreshRetry   = 30 * time.Second
)

// Token is a credential, ready to place in a request.
type Token struct {
	// Value is the bare token, and Placed is auth.apply.format filled with it.
	Value, Placed string
	expires       time.Time
}

// NewToken formats a token for its place.
func NewToken(value string, apply config.TokenPlacement, vars Vars) (*Token, error) {
	placed := vars.With(Vars{"token": value}).Expand(apply.Format)
	if value == "" || !rest.ValidHeaderValue(placed) {
		return nil, errors.New("the token is empty or holds a control character")
	}
	return &Token{Value: value, Placed: placed}, nil
}

// Waiter is a call that needs a token.
type Waiter interface {
	// TokenFetched tells whether the fetch succeeded. It must not block.
	TokenFetched(ok bool)
}

// Tokens is a service's token cache. It outlives its actor, so that a restart
// loses neither the token nor a waiting call.
type Tokens struct {
	Fetch func(context.Context, Vars) (Grant, error)
	// FetchTimeout bounds the context of Fetch.
	FetchTimeout time.Duration
	Vars         func() Vars
	Auth         config.ServiceAuth
	// Rejected is called when the token endpoint refuses the credentials.
	Rejected func()
	Log      *slog.Logger

	Fetches, Failures atomic.Uint64

	current atomic.Pointer[Token]
	mu      sync.Mutex
	// waiters maps to the order of arrival.
	waiters  map[Waiter]uint64
	arrivals uint64
	mailbox  *tree.Mailbox
	asked    bool
}

// Current returns the token without locking, or nil if there is none or it has expired.
func (t *Tokens) Current() *Token {
	if token := t.current.Load(); token != nil && time.Until(token.expires) > 0 {
		return token
	}
	return nil
}

// Discard drops a rejected token, but not a newer one that has replaced it.
func (t *Tokens) Discard(rejected *Token) { t.current.CompareAndSwap(rejected, nil) }

// Await has w told when the one fetch that all waiters share is over. It reports
// false, and does nothing, if there is a token already.
func (t *Tokens) Await(w Waiter) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.Current() != nil {
		return false
	}
	if t.waiters == nil {
		t.waiters = map[Waiter]uint64{}
	}
	t.arrivals++
	t.waiters[w] = t.arrivals
	if !t.asked && t.mailbox != nil {
		t.asked = true
		t.mailbox.Post(nil, tokenWanted{})
	}
	return true
}

// Forget takes back an Await.
func (t *Tokens) Forget(w Waiter) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.waiters, w)
}

// settle stores the token, if there is one, and tells the waiters in order.
func (t *Tokens) settle(token *Token) {
	t.mu.Lock()
	if token != nil {
		t.current.Store(token)
	}
	waiters := t.waiters
	t.waiters, t.asked = nil, false
	t.mu.Unlock()
	for _, w := range slices.SortedFunc(maps.Keys(waiters), func(a, b Waiter) int { return int(waiters[a] - waiters[b]) }) {
		w.TokenFetched(token != nil)
	}
}

// Spec describes the cache's actor.
func (t *Tokens) Spec(path string) tree.Spec {
	mailbox := &tree.Mailbox{}
	return tree.Spec{Path: path, Mailbox: mailbox, New: func() actor.Actor {
		return &tokenActor{Tokens: t, errands: errand.Runner{Mailbox: mailbox}}
	}}
}

// tokenActor decides when to fetch, and is the only one to store a token. The
// service supervises it. A restart abandons a fetch under way and starts another.
type tokenActor struct {
	*Tokens
	errands errand.Runner
	// refreshing stays set while a background refresh fails.
	refreshing  bool
	lastWarning time.Time
}

func (a *tokenActor) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *actor.Started:
		if token := a.Current(); token != nil {
			a.scheduleRefresh(time.Until(token.expires))
		}
		a.fetchIfAwaited()
	case tokenWanted:
		a.fetchIfAwaited()
	case errand.Alarm:
		if a.errands.Rang(message) {
			a.refreshing = true
			a.fetch()
		}
	case tokenFetched:
		if a.errands.Returned(message.ID) {
			a.fetched(message)
		}
	case *actor.Stopping, *actor.Restarting:
		a.errands.Abandon()
	}
}

func (a *tokenActor) fetchIfAwaited() {
	a.mu.Lock()
	a.mailbox = a.errands.Mailbox
	awaited := len(a.waiters) > 0
	a.asked = awaited
	a.mu.Unlock()
	if awaited {
		a.fetch()
	}
}

func (a *tokenActor) fetch() {
	a.errands.Start(a.FetchTimeout, func(ctx context.Context, id errand.ID) any {
		a.Fetches.Add(1)
		token, err := a.obtain(ctx)
		return tokenFetched{id, token, err}
	})
}

// obtain runs outside the actor.
func (t *Tokens) obtain(ctx context.Context) (_ *Token, err error) {
	defer func() {
		if reason := recover(); reason != nil {
			err = fmt.Errorf("panic: %v", reason)
		}
	}()
	// The endpoint's clock starts no earlier than this.
	started, vars := time.Now(), t.Vars()
	grant, err := t.Fetch(ctx, vars)
	if err != nil {
		return nil, err
	}
	token, err := NewToken(grant.Token, t.Auth.Apply, vars)
	if err != nil {
		return nil, err
	}
	if grant.Lifetime <= 0 {
		grant.Lifetime = max(t.Auth.Cache.DefaultTTL, time.Second)
	}
	if token.expires = started.Add(min(grant.Lifetime, longestLife)); time.Until(token.expires) <= 0 {
		return nil, errors.New("the token expired before it arrived")
	}
	return token, nil
}

func (a *tokenActor) fetched(result tokenFetched) {
	if result.err == nil {
		a.refreshing = false
		a.scheduleRefresh(time.Until(result.token.expires))
		a.settle(result.token)
		return
	}
	a.Failures.Add(1)
	if time.Since(a.lastWarning) >= time.Second { // or an outage would write a line per call
		a.lastWarning = time.Now()
		a.Log.Warn("token fetch failed", "reason", RedactURLs(Redact(result.err.Error(), slices.Collect(maps.Values(a.Vars()))...)))
	}
	if errors.Is(result.err, ErrRejected) {
		a.Rejected()
	}
	if a.refreshing {
		a.errands.SetAlarm(refreshRetry)
	}
	a.settle(nil)
}

func (a *tokenActor) scheduleRefresh(lifetime time.Duration) {
	if margin := a.Auth.Cache.RefreshMargin; margin > 0 {
		a.errands.SetAlarm(max(lifetime/2, lifetime-margin, soonestRefresh))
	}
}
