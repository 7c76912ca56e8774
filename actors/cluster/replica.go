package cluster

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/patchbay-router/patchbay/internal/store"
)

// replica keeps this node's store in step with the cluster's, and is its store.Log.
type replica struct {
	cluster *Cluster
	store   *store.Store
	// current is set once the store has caught up for the first time.
	current atomic.Bool
	wake    chan struct{}

	mu      sync.Mutex
	waiting []func()
}

func (r *replica) Read(after store.Position) ([]store.Change, store.Position, error) {
	return r.cluster.backplane.ReadLog(r.cluster.ctx, after)
}

func (r *replica) Append(after store.Position, changes []store.Change) (store.Position, error) {
	return r.cluster.backplane.AppendLog(r.cluster.ctx, after, changes)
}

func (r *replica) Await(at store.Position) {
	// A node that is reachable but cannot read the log must not hold every login up for long.
	ctx, cancel := context.WithTimeout(r.cluster.ctx, 2*r.cluster.settings.DownAfter)
	defer cancel()
	r.cluster.awaitNodes(ctx, at.Sequence)
}

// catchUp has the store read the log and then calls done, which may be nil. It does not
// block. It never trusts the sequence that it has, which may be that of an earlier log.
func (r *replica) catchUp(done func()) {
	if done != nil {
		r.mu.Lock()
		r.waiting = append(r.waiting, done)
		r.mu.Unlock()
	}
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

func (r *replica) follow() {
	// Polling finds a write whose author died before it could tell anyone.
	const poll, retry = 10 * time.Second, 100 * time.Millisecond
	ctx, failing := r.cluster.ctx, false
	for ctx.Err() == nil {
		r.mu.Lock()
		waiting := r.waiting
		r.waiting = nil
		r.mu.Unlock()

		err, pause := r.store.CatchUp(), poll
		if err == nil {
			r.current.Store(true)
		} else if pause = retry; !failing && ctx.Err() == nil {
			r.cluster.log.Warn("cannot read the cluster's store", "error", err)
		}
		failing = err != nil
		for _, done := range waiting {
			done()
		}
		select {
		case <-r.wake:
		case <-time.After(pause):
		case <-ctx.Done():
		}
	}
}
