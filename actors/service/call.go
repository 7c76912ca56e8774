package service

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
	"github.com/patchbay-router/patchbay/internal/protocol/rest"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Call is one call of a route, and the context that its function is given.
type Call struct {
	lifetime

	link       *link
	route      *Route
	invocation *wamp.Invocation
	// origin is nil for a caller that gave none.
	origin *Origin
	// depth counts the routes that are waiting for this call.
	depth int
	// queued says that the call had to wait for a worker.
	queued bool

	// lazily makes what a caller did not bring.
	lazily        sync.Once
	visit         *Visit
	correlationID string
}

type callKey struct{}

// CallOf returns the call that a context belongs to, or nil.
func CallOf(ctx context.Context) *Call {
	c, _ := ctx.Value(callKey{}).(*Call)
	return c
}

func newCall(l *link, route *Route, invocation *wamp.Invocation) *Call {
	c := &Call{link: l, route: route, invocation: invocation}
	c.values = context.Background()
	if given := invocation.Context; given != nil {
		c.values = given
		if c.origin, _ = given.Value(originKey{}).(*Origin); c.origin != nil {
			c.deadline = c.origin.Until
		}
		if outer := CallOf(given); outer != nil {
			c.depth = outer.depth + 1
		}
	}
	if c.deadline.IsZero() && invocation.Timeout > 0 {
		c.deadline = time.Now().Add(min(invocation.Timeout, 100*365*24*time.Hour))
	}
	return c
}

// Value implements context.Context. It hides the Origin, which is for this call alone.
func (c *Call) Value(key any) any {
	switch key.(type) {
	case callKey:
		return c
	case originKey:
		return nil
	}
	return c.lifetime.Value(key)
}

// interrupt leaves a call that is about to time out to do so, for the sake of its
// context's error: the realm's timer starts a little before this call's.
func (c *Call) interrupt() {
	const skew = 20 * time.Millisecond
	if deadline, has := c.Deadline(); !has || time.Until(deadline) > skew {
		c.cancel()
	}
}

// Caller says who made the call.
func (c *Call) Caller() *wamp.Identity { return c.invocation.Caller }

// Detail returns a value that travelled with the call, such as "traceparent", or nil.
func (c *Call) Detail(name string) wamp.Value { return c.invocation.Details[name] }

// CorrelationID is the caller's, or else one made for this call.
func (c *Call) CorrelationID() string {
	c.lazily.Do(c.complete)
	return c.correlationID
}

// Visit is the request that the call is part of.
func (c *Call) Visit() *Visit {
	c.lazily.Do(c.complete)
	return c.visit
}

func (c *Call) complete() {
	offered, _ := c.Detail(rest.CorrelationDetail).(string)
	if offered == "" && c.origin != nil {
		offered = c.origin.CorrelationID
	}
	c.correlationID = jsonrpc.CorrelationID(offered)
	if c.origin != nil && c.origin.Visit != nil {
		c.visit = c.origin.Visit
	} else {
		c.visit = &Visit{}
		c.visit.Session.who = c.Caller()
	}
}

// run answers the call, whatever becomes of its function.
func (c *Call) run(round *tree.Round) {
	var result wamp.Raw
	var failure *wamp.Error
	returned := false
	defer func() {
		if !returned {
			reason := recover()
			if reason == nil {
				reason = "the function ended its goroutine"
			}
			failure = c.route.panicked(reason, c.CorrelationID()).WAMP()
		}
		if c.link.forget(c); failure != nil {
			c.link.client.Fail(round, c.invocation.Request, failure)
		} else {
			c.link.client.Yield(round, &wamp.Yield{Request: c.invocation.Request, Payload: jsonrpc.ResultPayload(result)})
		}
		round.Run()
	}()
	result, failure = c.outcome()
	returned = true
}

func (c *Call) outcome() (result wamp.Raw, failure *wamp.Error) {
	if c.queued && c.Err() != nil {
		return result, abandoned(c.Err())
	}
	var params Params
	if c.origin != nil {
		params = c.origin.Params
	}
	if params.route != c.route {
		var refusal *jsonrpc.Error
		if params, refusal = c.route.Prepare(c.invocation.Payload); refusal != nil {
			return result, refusal.WAMP()
		}
	}
	value, err := c.route.Run(c, params.value)
	if err == nil {
		if result, err = Encode(value, c.link.host.hub.Limits.MaxDepth); err == nil {
			return result, nil
		}
	}
	if ended := c.Err(); ended != nil && (errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded)) {
		return result, abandoned(ended)
	}
	if c.origin != nil && isTransient(err) {
		c.origin.Transient.Store(true)
	}
	return result, c.route.failed(err, c.CorrelationID()).WAMP()
}

func abandoned(why error) *wamp.Error {
	if errors.Is(why, context.DeadlineExceeded) {
		return wamp.Errorf(wamp.ErrTimeout, "the call's deadline has passed")
	}
	return wamp.Errorf(wamp.ErrCanceled, "the call was cancelled")
}
