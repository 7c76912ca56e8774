package service

import (
	"context"
	"sync"
	"time"
)

// lifetime is a context with a deadline that costs no timer until someone asks whether
// it has ended, which a quick function never does. It takes only values from its parent:
// a cancelled call is interrupted through the realm.
type lifetime struct {
	values   context.Context
	deadline time.Time

	mu        sync.Mutex
	cancelled bool
	watched   context.Context
	stop      context.CancelFunc
}

func (l *lifetime) Deadline() (time.Time, bool) { return l.deadline, !l.deadline.IsZero() }
func (l *lifetime) Done() <-chan struct{}       { return l.watch().Done() }
func (l *lifetime) Err() error                  { return l.watch().Err() }

// Value goes through the real context, by which package context finds its cause and
// attaches children without a goroutine.
func (l *lifetime) Value(key any) any { return l.watch().Value(key) }

func (l *lifetime) watch() context.Context {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.watched != nil {
		return l.watched
	}
	if values := context.WithoutCancel(l.values); l.deadline.IsZero() {
		l.watched, l.stop = context.WithCancel(values)
	} else {
		l.watched, l.stop = context.WithDeadline(values, l.deadline)
	}
	if l.cancelled {
		l.stop()
	}
	return l.watched
}

func (l *lifetime) cancel() {
	l.mu.Lock()
	stop := l.stop
	l.cancelled = true
	l.mu.Unlock()
	if stop != nil {
		stop()
	}
}
