package credentials

import (
	"context"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/patchbay-router/patchbay/actors/gateway/internal/errand"
	"github.com/patchbay-router/patchbay/actors/tree"
)

const (
	readTimeout                 = 10 * time.Second
	shortestRetry, longestRetry = 5 * time.Second, 5 * time.Minute
	// rereadInterval limits the reads that rejected credentials can cause.
	rereadInterval = 10 * time.Second
)

// Secrets keeps a service supplied with the variables in its secret. It outlives its actor.
type Secrets struct {
	// Read gets the variables from the store. Its errors are logged.
	Read func(context.Context) (Vars, error)
	// Adopt puts them to use, or says why they are unusable.
	Adopt func(Vars) error
	Log   *slog.Logger

	Reads, Failures atomic.Uint64

	// settled means that the variables are read and not in doubt.
	settled atomic.Bool
	mailbox atomic.Pointer[tree.Mailbox]
}

// Doubt has the secret read again, at a limited rate, as it may have been rotated.
func (s *Secrets) Doubt() {
	if s.settled.CompareAndSwap(true, false) {
		s.mailbox.Load().Post(nil, secretDoubted{})
	}
}

// Spec describes the actor that reads the secret.
func (s *Secrets) Spec(path string) tree.Spec {
	mailbox := &tree.Mailbox{}
	s.mailbox.Store(mailbox)
	return tree.Spec{Path: path, Mailbox: mailbox, New: func() actor.Actor {
		return &secretActor{Secrets: s, errands: errand.Runner{Mailbox: mailbox}}
	}}
}

// secretActor decides when to read. The service supervises it. After a restart it
// reads only if the variables are missing or in doubt; the old ones stay in use.
type secretActor struct {
	*Secrets
	errands    errand.Runner
	failures   int
	nextReread time.Time
}

func (a *secretActor) Receive(ctx actor.Context) {
	switch message := ctx.Message().(type) {
	case *actor.Started:
		if !a.settled.Load() {
			a.read()
		}
	case secretDoubted:
		wait := max(time.Until(a.nextReread), 0)
		a.nextReread = time.Now().Add(wait + rereadInterval)
		a.errands.SetAlarm(wait)
	case errand.Alarm:
		if a.errands.Rang(message) {
			a.read()
		}
	case secretRead:
		if a.errands.Returned(message.ID) {
			a.adopt(message.vars, message.err)
		}
	case *actor.Stopping, *actor.Restarting:
		a.errands.Abandon()
	}
}

func (a *secretActor) read() {
	a.errands.Start(readTimeout, func(ctx context.Context, id errand.ID) (message any) {
		defer func() {
			if reason := recover(); reason != nil {
				message = secretRead{id, nil, fmt.Errorf("panic (%T)", reason)}
			}
		}()
		a.Reads.Add(1)
		vars, err := a.Read(ctx)
		return secretRead{id, vars, err}
	})
}

func (a *secretActor) adopt(vars Vars, err error) {
	if err == nil {
		// Set first: a call may be rejected as soon as the variables are in use.
		a.settled.Store(true)
		err = a.Adopt(vars)
	}
	if err == nil {
		a.failures = 0
		a.Log.Info("secret read")
		return
	}
	a.settled.Store(false)
	a.failures++
	a.Failures.Add(1)
	wait := errand.Backoff(a.failures, shortestRetry, longestRetry)
	a.Log.Warn("secret not read", "reason", RedactURLs(err.Error()), "retry_in", wait.Round(time.Second))
	a.errands.SetAlarm(wait)
}
