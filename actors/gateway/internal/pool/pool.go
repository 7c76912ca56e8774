// Package pool sends HTTP requests over a bounded set of connections.
//
// Each connection has a goroutine that takes the next waiting request as soon as it
// has read a response, so a busy pool costs no hand-off, context or timer per
// request. fasthttp parses the responses. Its client is not used: that
// cannot cancel a request, nor tell whether a failed one was written.
package pool

import (
	"bufio"
	"crypto/tls"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/patchbay-router/patchbay/actors/tree"
)

// Options configures a pool.
type Options struct {
	Size            int
	CheckoutTimeout time.Duration
	// MaxHeaderSize and MaxBodySize bound a response, the latter after inflating.
	MaxHeaderSize, MaxBodySize int
	TLS                        *tls.Config
	// Proxy picks the proxy for a URL, or nil for none.
	Proxy func(*url.URL) (*url.URL, error)
	// Disturb is asked before each request, and may be nil.
	Disturb func(Purpose) Disturbance
}

// Pool is safe for concurrent use, and none of its methods but Do and Close waits.
type Pool struct {
	options Options
	running sync.WaitGroup
	buffers sync.Pool
	// gathering is set while one worker lets the others add their answers to its round.
	gathering atomic.Bool

	mu      sync.Mutex
	workers []*worker
	// idle has the most recently used last, so that the others can time out.
	idle    []*worker
	waiting queue
	// expiry serves the whole queue, whose oldest request always expires first.
	expiry      *time.Timer
	expiryArmed bool
	probe       *Ticket
	closed      bool
}

// New returns a pool that has no connections yet.
func New(options Options) *Pool {
	p := &Pool{options: options}
	p.buffers.New = func() any { return &buffers{reader: bufio.NewReaderSize(nil, options.MaxHeaderSize)} }
	return p
}

// Submit sends the ticket's request when a connection is free. Unless the ticket
// is cancelled, its job is finished exactly once, and may then submit it again.
func (p *Pool) Submit(t *Ticket) {
	p.mu.Lock()
	switch {
	case t.cancelled:
	case p.closed:
		p.mu.Unlock()
		t.Job.Finish(nil, &Failure{Cause: Closed})
		return
	default:
		if w := p.freeWorker(t.Origin); w != nil {
			p.assign(w, t)
			p.mu.Unlock()
			w.work <- t
			return
		}
		p.enqueue(t)
	}
	p.mu.Unlock()
}

func (p *Pool) freeWorker(origin Origin) *worker {
	pick := len(p.idle) - 1
	for pick >= 0 && p.idle[pick].origin != origin {
		pick--
	}
	if pick < 0 && len(p.workers) < p.options.Size {
		w := newWorker(p)
		p.workers = append(p.workers, w)
		p.running.Go(w.run)
		return w
	}
	if len(p.idle) == 0 {
		return nil
	}
	pick = max(pick, 0)
	w := p.idle[pick]
	p.idle = slices.Delete(p.idle, pick, pick+1)
	return w
}

func (p *Pool) assign(w *worker, t *Ticket) {
	t.worker, w.origin, w.aborted = w, t.Origin, false
	if t.Purpose == ForHealth {
		p.probe = t
	}
}

func (p *Pool) enqueue(t *Ticket) {
	t.queued = tree.Clock()
	p.waiting.push(t)
	if !p.expiryArmed {
		p.expiryArmed = true
		p.expiry = time.AfterFunc(p.options.CheckoutTimeout, p.expire)
	}
	if p.probe != nil && p.probe != t {
		// A slow health check must not keep a connection from a call.
		p.probe.worker.abort()
	}
}

func (p *Pool) expire() {
	var expired []*Ticket
	p.mu.Lock()
	p.expiryArmed = false
	for t := p.waiting.oldest(); t != nil; t = p.waiting.oldest() {
		if left := p.options.CheckoutTimeout - (tree.Clock() - t.queued); left > 0 {
			p.expiryArmed = true
			p.expiry.Reset(left)
			break
		}
		p.waiting.remove(t)
		expired = append(expired, t)
	}
	p.mu.Unlock()
	for _, t := range expired {
		t.Job.Finish(nil, &Failure{Cause: Busy})
	}
}

// outcome is what a worker learns when it reports a request as over.
type outcome struct {
	cancelled, aborted, closed bool
	// crowded reports that other requests are under way.
	crowded bool
	next    *Ticket
}

// release takes the finished ticket from w and gives it the next, or makes it idle.
func (p *Pool) release(w *worker, t *Ticket) outcome {
	p.mu.Lock()
	defer p.mu.Unlock()
	o := outcome{cancelled: t.cancelled, aborted: w.aborted, closed: p.closed, crowded: len(p.workers)-len(p.idle) > 1}
	if t.worker = nil; p.probe == t {
		p.probe = nil
	}
	if p.closed {
		return o
	}
	if o.next = p.waiting.next(); o.next != nil {
		p.waiting.remove(o.next)
		p.assign(w, o.next)
	} else {
		w.idleSince = tree.Clock()
		p.idle = append(p.idle, w)
	}
	return o
}

// Cancel withdraws a ticket for good, and closes the connection that its request is on.
func (p *Pool) Cancel(t *Ticket) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if t.cancelled = true; t.worker != nil {
		t.worker.abort()
	}
	p.waiting.remove(t)
}

// CloseIdle closes the connections that have been unused for that long.
func (p *Pool) CloseIdle(unusedFor time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for now := tree.Clock(); len(p.idle) > 0 && now-p.idle[0].idleSince >= unusedFor; {
		w := p.idle[0]
		p.idle = slices.Delete(p.idle, 0, 1)
		p.workers = slices.DeleteFunc(p.workers, func(other *worker) bool { return other == w })
		close(w.work)
	}
}

// Close fails every request and waits for the connections to close.
func (p *Pool) Close() {
	var waiting []*Ticket
	p.mu.Lock()
	p.closed = true
	for _, w := range p.workers {
		w.abort()
	}
	for t := p.waiting.next(); t != nil; t = p.waiting.next() {
		p.waiting.remove(t)
		waiting = append(waiting, t)
	}
	if p.expiry != nil {
		p.expiry.Stop()
	}
	p.mu.Unlock()
	p.CloseIdle(0)
	for _, t := range waiting {
		t.Job.Finish(nil, &Failure{Cause: Closed})
	}
	p.running.Wait()
}

// Usage counts a pool's connections and the requests that wait for one.
type Usage struct{ Open, Busy, Waiting int }

// Usage is the pool's present state.
func (p *Pool) Usage() Usage {
	p.mu.Lock()
	defer p.mu.Unlock()
	usage := Usage{Busy: len(p.workers) - len(p.idle), Waiting: p.waiting.length}
	for _, w := range p.workers {
		if w.conn != nil {
			usage.Open++
		}
	}
	return usage
}
