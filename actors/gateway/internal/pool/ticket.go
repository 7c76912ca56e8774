package pool

import (
	"context"
	"time"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/internal/protocol/rest"
)

// Purpose is why a request is made.
type Purpose uint8

const (
	// ForCall requests are served in order.
	ForCall Purpose = iota
	// ForToken requests go first, since calls wait for them.
	ForToken
	// ForHealth requests give up their connection when another request needs it.
	ForHealth
)

// Disturbance is a fault injected in place of, or before, a request.
type Disturbance struct {
	Delay time.Duration
	// Fail makes the connection fail. Otherwise a Status other than 0 is the answer.
	Fail   bool
	Status int
}

// Job is the maker of a request. Its methods run on the pool's goroutines.
type Job interface {
	// Compose describes the request at the last moment, when the connection is
	// ready. If it reports false, the job finishes as Withdrawn.
	Compose(*Message) bool
	// Finish gets a response, which is valid until it returns, or else a failure.
	Finish(*Response, *Failure)
}

// Ticket is a job's place in a pool.
type Ticket struct {
	Job                            Job
	Purpose                        Purpose
	Origin                         Origin
	ConnectTimeout, ReceiveTimeout time.Duration

	// Guarded by the pool's mutex.
	worker         *worker
	previous, next *Ticket
	queued         time.Duration
	inQueue        bool
	cancelled      bool
}

// Response is an HTTP response, inflated.
type Response struct {
	Status int
	Body   []byte
	// Location is set for a 3xx status.
	Location string
	// Round is run when Finish returns.
	Round *tree.Round
}

// queue holds the waiting tickets in two lanes, each in order of arrival.
type queue struct {
	tokens, others lane
	length         int
}

type lane struct{ first, last *Ticket }

func (q *queue) laneOf(t *Ticket) *lane {
	if t.Purpose == ForToken {
		return &q.tokens
	}
	return &q.others
}

func (q *queue) push(t *Ticket) {
	l := q.laneOf(t)
	if t.previous = l.last; l.last != nil {
		l.last.next = t
	} else {
		l.first = t
	}
	l.last, t.inQueue = t, true
	q.length++
}

func (q *queue) remove(t *Ticket) {
	if !t.inQueue {
		return
	}
	l := q.laneOf(t)
	if t.previous != nil {
		t.previous.next = t.next
	} else {
		l.first = t.next
	}
	if t.next != nil {
		t.next.previous = t.previous
	} else {
		l.last = t.previous
	}
	t.previous, t.next, t.inQueue = nil, nil, false
	q.length--
}

func (q *queue) next() *Ticket {
	if q.tokens.first != nil {
		return q.tokens.first
	}
	return q.others.first
}

func (q *queue) oldest() *Ticket {
	if other := q.others.first; other != nil && other.queued < q.next().queued {
		return other
	}
	return q.next()
}

// Do sends one request and waits for its response. The ticket needs no Job. An
// error is a *Failure, or that of the context.
func (p *Pool) Do(ctx context.Context, t *Ticket, request *rest.Request) (Response, error) {
	job := &awaited{request: request, done: make(chan struct{})}
	t.Job = job
	p.Submit(t)
	select {
	case <-ctx.Done():
		p.Cancel(t)
		return Response{}, ctx.Err()
	case <-job.done:
		return job.response, job.err
	}
}

type awaited struct {
	request  *rest.Request
	response Response
	err      error
	done     chan struct{}
}

func (a *awaited) Compose(m *Message) bool {
	m.Request = a.request
	return true
}

func (a *awaited) Finish(response *Response, failure *Failure) {
	if failure != nil {
		a.err = failure
	} else {
		a.response = Response{Status: response.Status, Body: append([]byte(nil), response.Body...)}
	}
	close(a.done)
}
