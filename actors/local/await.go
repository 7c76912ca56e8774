package local

import (
	"context"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Ready waits while the router is holding this client back for a full queue. A
// sender without a Wire calls it before it sends, outside any callback.
func (c *Client) Ready(ctx context.Context) error {
	c.mu.Lock()
	resumed, closed := c.resumed, c.closure != nil
	c.mu.Unlock()
	if resumed == nil || closed {
		return nil
	}
	select {
	case <-resumed:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Await makes one request and waits for its first answer, outside any callback. The
// error is a *wamp.Error or the context's.
func (c *Client) Await(ctx context.Context, request func(*tree.Round, Reply)) (wamp.Message, error) {
	if err := c.Ready(ctx); err != nil {
		return nil, err
	}
	answers := make(chan wamp.Message, 1)
	var round tree.Round
	request(&round, func(_ *tree.Round, answer wamp.Message) {
		select {
		case answers <- answer:
		default:
		}
	})
	round.Run()
	select {
	case answer := <-answers:
		if failure, failed := answer.(*wamp.Error); failed {
			return nil, failure
		}
		return answer, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// AwaitCall makes a call and waits for its result. It cancels the call if ctx ends first.
func (c *Client) AwaitCall(ctx context.Context, call *wamp.Call) (*wamp.Result, error) {
	var request wamp.ID
	answer, err := c.Await(ctx, func(round *tree.Round, reply Reply) { request = c.Call(round, call, reply) })
	if err != nil {
		if request != 0 && ctx.Err() != nil {
			c.cancel(nil, request)
		}
		return nil, err
	}
	return answer.(*wamp.Result), nil
}
