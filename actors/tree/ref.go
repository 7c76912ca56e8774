package tree

import (
	"errors"
	"time"

	"github.com/asynkron/protoactor-go/actor"
)

// Ref is a spawned actor. It stays valid across restarts.
type Ref struct {
	*Mailbox
	tree *Tree
	spec Spec

	// Guarded by the tree's mutex.
	pid           *actor.PID
	stopRequested bool
	stopped       bool
	done          chan struct{}
	restart       *time.Timer
}

func (t *Tree) newRef(spec Spec) *Ref {
	if spec.Mailbox == nil {
		spec.Mailbox = &Mailbox{}
	}
	return &Ref{Mailbox: spec.Mailbox, tree: t, spec: spec}
}

func (r *Ref) props() *actor.Props {
	return actor.PropsFromProducer(
		func() actor.Actor {
			inner := r.spec.New()
			r.drainer, _ = inner.(Drainer)
			return &supervised{r, inner}
		},
		actor.WithMailbox(func() actor.Mailbox { return r.Mailbox }),
	)
}

// Stop ends the actor and its children without waiting. Messages still in its
// mailbox are not received; it can collect them with Close on actor.Stopping.
func (r *Ref) Stop() {
	r.tree.mu.Lock()
	r.stopRequested = true
	pid := r.pid
	r.tree.mu.Unlock()
	if pid != nil {
		r.tree.system.Root.Stop(pid)
	}
}

// Done is closed once the actor has stopped for good.
func (r *Ref) Done() <-chan struct{} {
	r.tree.mu.Lock()
	defer r.tree.mu.Unlock()
	if r.done == nil {
		if r.done = make(chan struct{}); r.stopped {
			close(r.done)
		}
	}
	return r.done
}

func (r *Ref) finish() {
	r.Close()
	r.drainer = nil
	r.tree.unlist(r)
	r.tree.mu.Lock()
	defer r.tree.mu.Unlock()
	if r.stopped = true; r.done != nil {
		close(r.done)
	}
	if r.restart != nil {
		r.restart.Stop()
	}
}

// errInjected is the panic that Crash causes.
var errInjected = errors.New("injected crash")

type crash struct{}

// Crash makes the actor panic inside Receive, after the messages now waiting.
func (r *Ref) Crash() { r.Post(nil, crash{}) }

// supervised wraps every actor: it is the supervisor of that actor's children.
type supervised struct {
	ref   *Ref
	inner actor.Actor
}

func (s *supervised) Receive(ctx actor.Context) {
	switch ctx.Message().(type) {
	case crash:
		panic(errInjected)
	case *actor.Stopped:
		defer s.ref.finish()
		s.receiveLast(ctx)
	case *actor.Stopping, *actor.Restarting:
		s.receiveLast(ctx)
	default:
		s.inner.Receive(ctx)
	}
}

// receiveLast contains a panic during clean-up, which Proto.Actor would answer by
// reviving the actor.
func (s *supervised) receiveLast(ctx actor.Context) {
	defer func() {
		if reason := recover(); reason != nil {
			s.ref.tree.log.Error("actor failed while stopping", "actor", s.ref.spec.Path, "reason", reason)
		}
	}()
	s.inner.Receive(ctx)
}
