package pool

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
	"time"

	"github.com/patchbay-router/patchbay/actors/tree"
)

// maxAge makes even a busy pool follow changes in DNS.
const maxAge = 5 * time.Minute

// worker is one place in the pool: a goroutine and, usually, a connection.
type worker struct {
	pool *Pool
	// work hands a ticket to an idle worker, and is closed to end it.
	work chan *Ticket

	// Guarded by the pool's mutex. Only the worker changes conn.
	conn      *connection
	origin    Origin
	idleSince time.Duration
	aborted   bool
	interrupt context.CancelFunc

	message  Message
	sender   *sender
	buffers  *buffers
	response Response
	round    tree.Round
}

func newWorker(p *Pool) *worker {
	w := &worker{pool: p, work: make(chan *Ticket, 1)}
	w.sender = newSender(w.write)
	return w
}

func (w *worker) run() {
	defer w.disconnect()
	for t := range w.work {
		for t != nil {
			failure := w.attempt(t)
			if failure != nil && failure.Cause != Withdrawn {
				w.disconnect()
			}
			// Released first, so that a caller's next request finds this connection free.
			o := w.pool.release(w, t)
			if o.aborted {
				w.disconnect()
			}
			w.finish(t, failure, o)
			if t = o.next; o.closed {
				return
			}
		}
	}
}

func (w *worker) finish(t *Ticket, failure *Failure, o outcome) {
	switch {
	case o.cancelled:
	case failure == nil:
		w.response.Round = &w.round
		t.Job.Finish(&w.response, nil)
	case o.closed:
		t.Job.Finish(nil, &Failure{Cause: Closed})
	case o.aborted:
		t.Job.Finish(nil, &Failure{Cause: Displaced})
	default:
		t.Job.Finish(nil, failure)
	}
	w.message, w.response = Message{}, Response{}
	w.giveBack()
	if o.crowded && w.pool.gathering.CompareAndSwap(false, true) {
		// Workers whose responses have also arrived run first and post to the same
		// actors, so one round, and one write to each caller, serves them all.
		runtime.Gosched()
		w.pool.gathering.Store(false)
	}
	w.round.Run()
}

// abort ends whatever the worker waits for. The caller holds the pool's mutex.
func (w *worker) abort() {
	if w.aborted {
		return
	}
	if w.aborted = true; w.interrupt != nil {
		w.interrupt()
	}
	if w.conn != nil {
		// Close waits for the worker to leave its read, and the worker may need the mutex first.
		go w.conn.socket.Close()
	}
}

// interruptible returns a context that ends after timeout, or with abort.
func (w *worker) interruptible(timeout time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	w.pool.mu.Lock()
	defer w.pool.mu.Unlock()
	if w.interrupt = cancel; w.aborted {
		cancel()
	}
	return ctx, cancel
}

func (w *worker) connect(t *Ticket) error {
	w.disconnect()
	ctx, cancel := w.interruptible(t.ConnectTimeout)
	defer cancel()
	conn, err := w.pool.dial(ctx, t.Origin)
	if err != nil {
		return err
	}
	w.pool.mu.Lock()
	defer w.pool.mu.Unlock()
	if w.conn = conn; w.aborted {
		return context.Canceled
	}
	return nil
}

func (w *worker) disconnect() {
	if conn := w.conn; conn != nil {
		conn.socket.Close()
		w.pool.mu.Lock()
		w.conn = nil
		w.pool.mu.Unlock()
	}
}

func (w *worker) attempt(t *Ticket) (failure *Failure) {
	defer func() {
		if reason := recover(); reason != nil {
			failure = &Failure{Cause: Internal, Written: true, detail: fmt.Sprintf("panic (%T) at %s", reason, debug.Stack())}
		}
	}()
	if disturb := w.pool.options.Disturb; disturb != nil {
		if over, failure := w.suffer(disturb(t.Purpose), t); over {
			return failure
		}
	}
	for {
		now := tree.Clock()
		if c := w.conn; c == nil || c.origin != t.Origin || now-c.opened > maxAge {
			if err := w.connect(t); err != nil {
				return connectionFailure("connecting", err, false)
			}
			now = tree.Clock()
		}
		if w.message = (Message{}); !t.Job.Compose(&w.message) {
			w.conn.used = true
			return &Failure{Cause: Withdrawn}
		}
		written, err := w.send(now, t.ReceiveTimeout)
		switch {
		case !written:
			w.disconnect()
		case err == nil:
			return w.receive()
		default:
			// A server may answer, with 413 or 401, and close without reading the whole body.
			if w.receive() != nil {
				return connectionFailure("awaiting the response", err, true)
			}
			w.disconnect()
			return nil
		}
	}
}

// suffer applies an injected fault, and reports whether it ends the attempt.
func (w *worker) suffer(d Disturbance, t *Ticket) (over bool, _ *Failure) {
	if d.Delay > 0 {
		ctx, cancel := w.interruptible(min(d.Delay, t.ReceiveTimeout))
		defer cancel()
		<-ctx.Done()
		d.Fail = d.Fail || d.Delay >= t.ReceiveTimeout || errors.Is(ctx.Err(), context.Canceled)
	}
	if d.Fail {
		return true, &Failure{Cause: Connection, detail: "injected fault"}
	}
	if d.Status != 0 && !t.Job.Compose(&w.message) {
		return true, &Failure{Cause: Withdrawn}
	}
	w.response = Response{Status: d.Status}
	return d.Status != 0, nil
}

// send reports written as false only for a used connection that turns out to be dead.
func (w *worker) send(now, timeout time.Duration) (written bool, err error) {
	c := w.conn
	c.expireAfter(now, timeout)
	if c.used {
		return w.sender.sendIfAlive(c)
	}
	c.used = true
	return true, w.write()
}
