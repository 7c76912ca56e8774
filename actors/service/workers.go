package service

import (
	"sync"
	"time"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const (
	// A worker is kept between calls because a new goroutine would grow its stack again.
	maxIdleWorkers = 256
	// maxWaitingBytes bounds the calls that wait for a worker, each at leastWeight or more.
	maxWaitingBytes, leastWeight = 64 << 20, 1 << 10
	// maxNesting stops a route that calls itself without end.
	maxNesting = 64
)

// workers run calls, up to limit at once. A call made by a route does not count against
// the limit, or routes that call routes could leave each other no room to finish.
type workers struct {
	limit int

	mu           sync.Mutex
	running      int
	idle         []chan *Call
	waiting      []*Call
	waitingBytes int
	closed       bool
}

func weightOf(c *Call) int {
	return max(leastWeight, c.invocation.Size()+wamp.Footprint(c.invocation.Details))
}

// submit never blocks.
func (w *workers) submit(c *Call) *wamp.Error {
	if c.depth > maxNesting {
		return wamp.Errorf(wamp.ErrLimitExceeded, "routes may call each other %d deep", maxNesting)
	}
	w.mu.Lock()
	if w.running >= w.limit && c.depth == 0 {
		defer w.mu.Unlock()
		if w.waitingBytes >= maxWaitingBytes {
			return wamp.Errorf(wamp.ErrLimitExceeded, "too many calls are waiting for the %d that run at once (jsonrpc.max_parallel_tasks)", w.limit)
		}
		c.queued = true
		w.waiting, w.waitingBytes = append(w.waiting, c), w.waitingBytes+weightOf(c)
		return nil
	}
	w.running++
	if last := len(w.idle) - 1; last >= 0 {
		inbox := w.idle[last]
		w.idle = w.idle[:last]
		w.mu.Unlock()
		inbox <- c
		return nil
	}
	w.mu.Unlock()
	go w.work(c, make(chan *Call, 1))
	return nil
}

func (w *workers) work(c *Call, inbox chan *Call) {
	defer func() {
		if c != nil { // the function ended this goroutine, as runtime.Goexit does
			go func() { w.work(w.next(inbox), inbox) }()
		}
	}()
	var round tree.Round
	for ; c != nil; c = w.next(inbox) {
		c.run(&round)
	}
}

// next waits for a worker's next call, or returns nil if it is not needed.
func (w *workers) next(inbox chan *Call) *Call {
	w.mu.Lock()
	if len(w.waiting) > 0 && w.running <= w.limit {
		defer w.mu.Unlock()
		c := w.waiting[0]
		w.waiting[0], w.waiting = nil, w.waiting[1:]
		w.waitingBytes -= weightOf(c)
		return c
	}
	if w.running--; w.closed || len(w.idle) >= maxIdleWorkers {
		w.mu.Unlock()
		return nil
	}
	w.idle = append(w.idle, inbox)
	w.mu.Unlock()
	return <-inbox
}

// close ends the idle workers, and returns how many others are still running.
func (w *workers) close(patience time.Duration) int {
	for deadline := time.Now().Add(patience); ; time.Sleep(time.Millisecond) {
		w.mu.Lock()
		for _, inbox := range w.idle {
			close(inbox)
		}
		running := w.running
		w.idle, w.closed = nil, true
		w.mu.Unlock()
		if running == 0 || time.Now().After(deadline) {
			return running
		}
	}
}
