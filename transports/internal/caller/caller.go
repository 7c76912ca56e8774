package caller

import (
	"context"
	"errors"
	"time"

	"github.com/patchbay-router/patchbay/actors/local"
	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// backstop is how long after its deadline a request is given up if the realm, which
// times calls itself, has said nothing.
const backstop = 100 * time.Millisecond

// Caller is someone admitted to the realm. It is safe for concurrent use, and stays
// usable for as long as it is Valid.
type Caller struct {
	Login *session.Login
	// Claims are those of an outside token, or absent.
	Claims wamp.Raw

	gate      *Gate
	transport realm.Transport

	// The gate's mutex guards these.
	idle    []*lease // the longest unused first
	used    int
	dropped bool
}

// Valid reports whether the login has neither expired nor been withdrawn.
func (c *Caller) Valid() bool {
	login := c.Login
	return (login.Expires.IsZero() || time.Now().Before(login.Expires)) && (login.Access == nil || login.Access.Withdrawn() == nil)
}

// MayCall reports whether the realm's grants allow a call. The call itself checks again.
func (c *Caller) MayCall(procedure string) bool {
	return c.Login.Access == nil || c.Login.Access.Allows(realm.PermitCall, realm.Canonical(procedure), wamp.MatchExact)
}

// Request is a call or a publication.
type Request struct {
	URI string
	// Payload must not refer to bytes that will be reused, such as a fasthttp header:
	// the receiver may read it after the request has ended.
	Payload wamp.Payload
	// Deadline must be set.
	Deadline time.Time
	Trace
	// Options are further options, such as x_meta. They are not changed.
	Options wamp.Dict
	// Sent, if set, is called once the realm has the request, before the wait for its answer.
	Sent func()
}

// Call makes a call and waits for its outcome. A callee inside the process can read the
// values of ctx; if ctx ends, the call is cancelled.
func (c *Caller) Call(ctx context.Context, r *Request) (*wamp.Result, *wamp.Error) {
	answer, failure := c.exchange(ctx, r, func(l *lease, left time.Duration) {
		l.options["timeout"] = int64((left + time.Millisecond - 1) / time.Millisecond)
		l.client.Call(&l.round, &wamp.Call{Procedure: r.URI, Options: l.options, Payload: r.Payload, Context: ctx}, l.reply)
	})
	result, _ := answer.(*wamp.Result)
	return result, failure
}

// Publish publishes an event and waits until the realm has accepted it.
func (c *Caller) Publish(ctx context.Context, r *Request) *wamp.Error {
	_, failure := c.exchange(ctx, r, func(l *lease, _ time.Duration) {
		l.client.Publish(&l.round, &wamp.Publish{Topic: r.URI, Options: l.options, Payload: r.Payload}, l.reply)
		l.options = wamp.Dict{} // a retained event may keep the old ones
	})
	return failure
}

func (c *Caller) exchange(ctx context.Context, r *Request, send func(*lease, time.Duration)) (wamp.Message, *wamp.Error) {
	left := time.Until(r.Deadline)
	if left <= 0 {
		return nil, unanswered(context.DeadlineExceeded)
	}
	if err := ctx.Err(); err != nil {
		return nil, unanswered(err)
	}
	l := c.acquire()
	clear(l.options)
	for key, value := range r.Options {
		l.options[key] = value
	}
	r.addTo(l.options)
	send(l, left)
	if l.round.Run(); r.Sent != nil {
		r.Sent()
	}
	answer, err := l.await(ctx, r.Deadline.Add(backstop))
	if err != nil {
		l.close() // which tells the callee, with no need of a grant to cancel
		return nil, unanswered(err)
	}
	// A publisher is answered at once, so a full queue has to slow it here.
	if answer.Type() == wamp.TypePublished {
		held, cancel := context.WithDeadline(ctx, r.Deadline)
		_ = l.client.Ready(held) // the event is on its way in any case
		cancel()
	}
	c.release(l)
	if failure, failed := answer.(*wamp.Error); failed {
		return nil, failure
	}
	return answer, nil
}

func unanswered(why error) *wamp.Error {
	if errors.Is(why, context.DeadlineExceeded) {
		return wamp.Errorf(wamp.ErrTimeout, "the request's deadline has passed")
	}
	return wamp.Errorf(wamp.ErrCanceled, "the request was cancelled")
}

func (c *Caller) acquire() *lease {
	for l := c.takeIdle(); l != nil; l = c.takeIdle() {
		if !l.client.Closed() {
			return l
		}
		l.close()
	}
	l := newLease()
	l.client = local.Connect(c.gate.hub, &l.round, local.Options{Login: *c.Login, Transport: c.transport})
	return l
}

func (c *Caller) takeIdle() *lease {
	c.gate.mu.Lock()
	defer c.gate.mu.Unlock()
	last := len(c.idle) - 1
	if last < 0 {
		return nil
	}
	l := c.idle[last]
	c.idle[last], c.idle = nil, c.idle[:last]
	c.gate.idle--
	return l
}

func (c *Caller) release(l *lease) {
	g := c.gate
	g.mu.Lock()
	defer g.mu.Unlock()
	if c.dropped || g.idle >= maxIdleSessions {
		l.close()
		return
	}
	l.used, c.used = g.sweeps, g.sweeps
	c.idle = append(c.idle, l)
	g.idle++
}
