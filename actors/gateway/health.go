package gateway

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/patchbay-router/patchbay/actors/gateway/internal/errand"
	"github.com/patchbay-router/patchbay/actors/gateway/internal/pool"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/internal/protocol/rest"
)

const shortestRecheck, longestRecheck = time.Second, 30 * time.Second

// health is what the last health check or call found. It never refuses a call.
type health struct {
	// finding is nil at first, and points to "" when the service is up.
	finding atomic.Pointer[string]
	mailbox atomic.Pointer[tree.Mailbox]
	asked   atomic.Bool
}

func (h *health) up() bool {
	finding := h.finding.Load()
	return finding != nil && *finding == ""
}

func (h *health) askForCheck() {
	if mailbox := h.mailbox.Load(); mailbox != nil && !h.asked.Swap(true) {
		mailbox.Post(nil, checkWanted{})
	}
}

func (s *service) reached() {
	if !s.health.up() {
		if before := s.health.finding.Swap(new("")); before != nil && *before != "" {
			s.log.Info("upstream is up again")
		}
	}
}

func (s *service) unreachable(reason error) {
	if before := s.health.finding.Swap(new(reason.Error())); before == nil || *before == "" {
		s.failureLog.Do(func() { s.log.Warn("upstream is down", "reason", reason.Error()) })
		s.health.askForCheck()
	}
}

func (s *service) poolSpec() tree.Spec {
	mailbox := &tree.Mailbox{}
	s.health.mailbox.Store(mailbox)
	return tree.Spec{Path: s.path() + "/pool", Mailbox: mailbox, New: func() actor.Actor {
		return &poolActor{service: s, checks: errand.Runner{Mailbox: mailbox}, sweeps: errand.Runner{Mailbox: mailbox}}
	}}
}

// poolActor checks the service's health and closes unused connections. Requests
// reach the pool without it. The service supervises it; a restart closes the idle
// connections and checks again, and leaves requests in flight to finish.
type poolActor struct {
	*service
	checks, sweeps errand.Runner
	failures       int
}

func (a *poolActor) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *actor.Started:
		a.health.asked.Store(false)
		a.sweep()
		a.check()
	case checkWanted:
		if a.health.asked.Store(false); a.health.finding.Load() == nil {
			a.check()
		} else {
			a.failures = 0
			a.checkLater()
		}
	case errand.Alarm:
		if a.sweeps.Rang(message) {
			a.sweep()
		} else if a.checks.Rang(message) && !a.health.up() {
			a.check()
		}
	case checked:
		if a.checks.Returned(message.ID) {
			a.record(message.err)
		}
	case *actor.Stopping, *actor.Restarting:
		a.checks.Abandon()
		a.sweeps.Abandon()
		a.pool.CloseIdle(0)
	}
}

func (a *poolActor) sweep() {
	a.pool.CloseIdle(a.Pool.IdleTimeout)
	a.sweeps.SetAlarm(min(max(a.Pool.IdleTimeout/8, 10*time.Millisecond), time.Hour))
}

func (a *poolActor) check() {
	current, settings := a.current.Load(), a.Pool.HealthCheck
	if !settings.Enabled || current == nil {
		return
	}
	target := current.base.Under(settings.Path)
	request := &rest.Request{Method: "HEAD", Path: target.Path, Query: target.Query}
	ticket := &pool.Ticket{Purpose: pool.ForHealth, Origin: target.Origin, ConnectTimeout: settings.Timeout, ReceiveTimeout: settings.Timeout}
	connections := a.pool
	a.checks.Start(settings.Timeout, func(ctx context.Context, id errand.ID) any {
		_, err := connections.Do(ctx, ticket, request)
		return checked{id, err}
	})
}

func (a *poolActor) record(err error) {
	failure, _ := errors.AsType[*pool.Failure](err)
	switch {
	case err == nil:
		a.failures = 0
		a.reached()
		return
	case failure == nil:
		a.unreachable(errors.New("the health check timed out"))
	case failure.Cause == pool.Connection:
		a.unreachable(failure)
	}
	a.checkLater()
}

func (a *poolActor) checkLater() {
	a.failures++
	a.checks.SetAlarm(errand.Backoff(a.failures, shortestRecheck, longestRecheck))
}
