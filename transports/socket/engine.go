package socket

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"runtime/debug"
	"slices"
	"sync"
)

// Engine runs a router's connections.
type Engine struct {
	log     *slog.Logger
	pollers pollers

	mu       sync.Mutex
	conns    map[*Conn]struct{}
	stopping bool
	emptied  chan struct{}
}

// NewEngine starts an engine.
func NewEngine(log *slog.Logger) (*Engine, error) {
	e := &Engine{log: log, conns: map[*Conn]struct{}{}, emptied: make(chan struct{})}
	if err := e.pollers.start(); err != nil {
		return nil, fmt.Errorf("start the connection pollers: %w", err)
	}
	return e, nil
}

var errStopping = errors.New("the router is stopping")

// Adopt takes over a connection, which the caller must then Open. If the engine is
// stopping, it closes the connection and returns nil.
func (e *Engine) Adopt(accepted Accepted, liveness *Liveness, handler Handler) *Conn {
	c := &Conn{engine: e, handler: handler, liveness: liveness, release: accepted.Release, linger: accepted.Linger}
	c.mu.Lock()
	defer c.mu.Unlock()
	e.mu.Lock()
	stopping := e.stopping
	if !stopping {
		e.conns[c] = struct{}{}
	}
	e.mu.Unlock()
	if stopping {
		accepted.Conn.Close()
		accepted.Release()
		return nil
	}
	if c.driver = e.pollers.adopt(accepted.Conn); c.driver == nil {
		c.driver = newStream(accepted.Conn)
	}
	return c
}

func (e *Engine) forget(c *Conn) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if delete(e.conns, c); len(e.conns) == 0 {
		if e.conns = map[*Conn]struct{}{}; e.stopping {
			close(e.emptied)
		}
	}
}

func (e *Engine) logPanic(reason any) {
	e.log.Error("transport failed; its connection is dropped", "reason", fmt.Sprint(reason), "stack", string(debug.Stack()))
}

// Stop lets connections that are closing finish until ctx ends, and drops the rest.
func (e *Engine) Stop(ctx context.Context) {
	e.mu.Lock()
	if e.stopping = true; len(e.conns) == 0 {
		close(e.emptied)
	}
	conns := slices.Collect(maps.Keys(e.conns))
	e.mu.Unlock()
	for _, c := range conns {
		c.Close()
	}
	select {
	case <-e.emptied:
	case <-ctx.Done():
		for _, c := range conns {
			c.Abort(errStopping)
		}
		<-e.emptied
	}
	e.pollers.stop()
}
