package web

import (
	"errors"
	"os"
	"sync"
	"time"

	"github.com/valyala/fasthttp"
)

// Outcome is why a parked request stopped waiting.
type Outcome uint8

// The outcomes of [Parking.Wait].
const (
	Woken Outcome = iota
	TimedOut
	// Left means that the client is gone, and no response would reach it.
	Left
)

// Parking lets a handler wait for something while it watches its client.
type Parking struct {
	conn *served
	wake chan struct{}

	mu sync.Mutex
	// reading says that Wait is blocked on the connection and not on wake.
	reading bool
}

// Park prepares a request for waiting.
func Park(ctx *fasthttp.RequestCtx) *Parking {
	return &Parking{conn: servedBy(ctx), wake: make(chan struct{}, 1)}
}

// Wake ends the current Wait, or else the next. Any goroutine may call it, even
// after the handler has returned, and it does not block.
func (p *Parking) Wake() {
	p.mu.Lock()
	defer p.mu.Unlock()
	select {
	case p.wake <- struct{}{}:
	default:
	}
	if p.reading {
		_ = p.conn.Conn.SetReadDeadline(time.Unix(1, 0)) // on a dead connection the read ends anyway
	}
}

// Wait blocks the handler until Wake, the time limit or the client's departure.
// Under HTTP/1.1 a client that closes its sending side has left.
func (p *Parking) Wait(limit time.Duration) Outcome {
	deadline := time.Now().Add(finite(limit))
	var left <-chan struct{}
	if x := p.conn.exchange; x != nil {
		left = x.request.Context().Done()
	} else if !p.watch(deadline) {
		return Left
	}
	outcome := Woken
	if len(p.wake) > 0 {
		<-p.wake
	} else {
		timer := time.NewTimer(time.Until(deadline))
		defer timer.Stop()
		select {
		case <-p.wake:
		case <-left:
		case <-timer.C:
			outcome = TimedOut
		}
	}
	select {
	case <-left:
		return Left
	default:
		return outcome
	}
}

// watch reads the connection on the handler's own goroutine until Wake, the deadline
// or a pipelined request, and reports whether the client is still there.
func (p *Parking) watch(deadline time.Time) bool {
	c := p.conn
	if len(c.ahead) > 0 {
		return true
	}
	p.mu.Lock()
	reads := len(p.wake) == 0
	p.reading = reads
	err := c.Conn.SetReadDeadline(deadline)
	p.mu.Unlock()
	if reads && err == nil {
		err = c.readAhead()
	}
	p.mu.Lock()
	p.reading = false
	p.mu.Unlock()
	stays := func() bool { return err == nil || errors.Is(err, os.ErrDeadlineExceeded) }
	// Wake may have overtaken a departure that the system already knows of.
	if stays() && len(c.ahead) == 0 && readable(c.Conn) {
		const partialRecord = 50 * time.Millisecond
		if err = c.Conn.SetReadDeadline(time.Now().Add(partialRecord)); err == nil {
			err = c.readAhead()
		}
	}
	return stays()
}
