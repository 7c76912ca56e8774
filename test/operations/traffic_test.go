package operations_test

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// traffic keeps numbered calls and events flowing, and fails its test at the first
// that is lost, refused or out of order.
type traffic struct {
	*node
	caller, callee, publisher, subscriber *wampclient.Session

	calls, published, received atomic.Int64
	stopping                   atomic.Bool
	running                    sync.WaitGroup
}

// startTraffic also calls each of the given procedures, which must always succeed.
func (n *node) startTraffic(procedures ...string) *traffic {
	t, ctx := n.t, routertest.Context(n.t)
	f := &traffic{node: n, caller: n.join(), callee: n.join(), publisher: n.join(), subscriber: n.join()}
	_, err := f.callee.Register(ctx, "traffic.echo", nil, echo)
	routertest.Must(t, err)
	_, err = f.subscriber.Subscribe(ctx, "traffic.tick", nil, func(event *wamp.Event) {
		if want := fmt.Sprintf("[%d]", f.received.Add(1)); event.Args.String() != want && !t.Failed() {
			t.Errorf("got the event %s, want %s", event.Args, want)
		}
	})
	routertest.Must(t, err)
	f.repeat(ctx, &f.published, func(ctx context.Context, number wamp.Payload) error {
		_, err := f.publisher.Publish(ctx, "traffic.tick", nil, number)
		return err
	})
	f.repeat(ctx, &f.calls, func(ctx context.Context, number wamp.Payload) error {
		for _, procedure := range procedures {
			if _, err := f.caller.Call(ctx, procedure, nil, wamp.Payload{}); err != nil {
				return err
			}
		}
		result, err := f.caller.Call(ctx, "traffic.echo", nil, number)
		if err == nil && result.Args.String() != number.Args.String() {
			return fmt.Errorf("the call %s was answered with %s", number.Args, result.Args)
		}
		return err
	})
	t.Cleanup(f.halt)
	f.advance()
	return f
}

func (f *traffic) repeat(ctx context.Context, done *atomic.Int64, step func(context.Context, wamp.Payload) error) {
	f.running.Go(func() {
		for !f.stopping.Load() {
			if err := step(ctx, wamp.NewPayload(wamp.List{done.Load() + 1}, nil)); err != nil {
				f.t.Errorf("traffic: %v", err)
				return
			}
			done.Add(1)
		}
	})
}

// advance waits until some more calls and events have gone through.
func (f *traffic) advance() {
	f.t.Helper()
	calls, received := f.calls.Load(), f.received.Load()
	routertest.Eventually(f.t, "traffic flows", func() bool {
		return f.t.Failed() || f.calls.Load() > calls+3 && f.received.Load() > received+3
	})
}

func (f *traffic) halt() {
	f.stopping.Store(true)
	f.running.Wait()
}

func (f *traffic) finish() {
	f.t.Helper()
	f.advance()
	f.halt()
	routertest.Eventually(f.t, "every event has arrived", func() bool { return f.t.Failed() || f.received.Load() == f.published.Load() })
}
