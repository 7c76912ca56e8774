package gateway

import (
	"cmp"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/protocol/rest"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// admission decides which calls a service takes on. Counting every call from arrival
// to answer bounds each place where one can wait: mailbox, token, pool and retry.
type admission struct {
	calls, bytes       atomic.Int64
	maxCalls, maxBytes int64
	limiter            *rate.Limiter
	breaker            breaker
}

func (a *admission) configure(service config.Service) {
	a.maxCalls, a.maxBytes = int64(service.Pool.MaxPending), int64(service.Pool.MaxPendingSize)
	a.breaker.CircuitBreaker = service.CircuitBreaker
	if limit := service.RateLimit; limit.Calls > 0 {
		a.limiter = rate.NewLimiter(rate.Limit(float64(limit.Calls)/limit.Period.Seconds()), cmp.Or(limit.Burst, limit.Calls))
	}
}

// enter counts a call in, unless it returns a refusal.
func (a *admission) enter(size int) *wamp.Error {
	calls, bytes := a.calls.Add(1), a.bytes.Add(int64(size))
	if calls <= a.maxCalls && (bytes <= a.maxBytes || calls == 1) {
		return nil
	}
	a.leave(size)
	if calls > a.maxCalls {
		return tooMuchPending("pool.max_pending")
	}
	return tooMuchPending("pool.max_pending_size")
}

func tooMuchPending(limit string) *wamp.Error {
	return rest.Failure(rest.ErrBadGateway, 503, "Too many calls pending ("+limit+")")
}

// grow accounts for a request that came out larger than its call, and reports whether it fits.
func (a *admission) grow(by int) bool {
	return a.bytes.Add(int64(by)) <= a.maxBytes || a.calls.Load() == 1
}

func (a *admission) leave(size int) {
	a.calls.Add(-1)
	a.bytes.Add(-int64(size))
}

// permit applies the circuit breaker and the rate limit to a call that is ready to send.
func (a *admission) permit() *wamp.Error {
	if !a.breaker.permits() {
		return rest.Failure(rest.ErrBadGateway, 503, "Circuit breaker open")
	}
	if a.limiter != nil && !a.limiter.Allow() {
		return rest.Failure(rest.ErrTooManyRequests, 429, "Rate limit exceeded (rate_limit.calls)")
	}
	return nil
}

// breaker opens after enough failures in a row, and then lets one call through per cooldown.
type breaker struct {
	config.CircuitBreaker
	failures atomic.Int64
	// nextTrial is a reading of tree.Clock.
	nextTrial atomic.Int64
}

func (b *breaker) open() bool { return b.Failures > 0 && b.failures.Load() >= int64(b.Failures) }

func (b *breaker) afterCooldown() int64 {
	return int64(tree.Clock() + min(b.Cooldown, 365*24*time.Hour))
}

func (b *breaker) permits() bool {
	if !b.open() {
		return true
	}
	due := b.nextTrial.Load()
	return int64(tree.Clock()) >= due && b.nextTrial.CompareAndSwap(due, b.afterCooldown())
}

func (b *breaker) record(failed bool) {
	switch {
	case b.Failures == 0:
	case failed:
		b.nextTrial.Store(b.afterCooldown())
		b.failures.Add(1)
	default:
		b.failures.Store(0)
	}
}
