// Package promises_test checks that every call ends once, that nothing is lost
// silently, and that one bad peer hurts only itself.
package promises_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func TestMain(m *testing.M) { routertest.Main(m) }

// onBothDrivers runs a test over a plain socket and over TLS, which are written to
// in different ways.
func onBothDrivers(t *testing.T, adjust func(*config.Config), test func(t *testing.T, join func() *routertest.Script)) {
	for _, over := range [][3]string{{"ws", "api_gateway.http", "/ws"}, {"tls", "wamp.tls"}} {
		t.Run(over[0], func(t *testing.T) {
			cfg, certificate := routertest.Config(t), routertest.NewCertificate(t)
			certificate.Serve(&cfg.Listeners.RawTLS.Listener)
			adjust(cfg)
			url := routertest.Start(t, cfg).URL(over[0], over[1]) + over[2]
			test(t, func() *routertest.Script {
				return routertest.Dial(t, url, wampclient.Options{TLS: certificate.Trust()}).Join(routertest.Realm)
			})
		})
	}
}

func numbered(n, size int) wamp.Payload {
	return wamp.NewPayload(wamp.List{n, strings.Repeat("x", size)}, nil)
}

// flood sends messages from a goroutine, until they run out or the connection ends.
func flood(t *testing.T, c *routertest.Script, count int, message func(n int) wamp.Message) {
	var sending sync.WaitGroup
	sending.Go(func() {
		for n := 0; n < count && c.Send(message(n)) == nil; n++ {
		}
	})
	t.Cleanup(func() {
		c.Drop()
		sending.Wait()
	})
}

func publishing(size int) func(int) wamp.Message {
	return func(n int) wamp.Message {
		return &wamp.Publish{Request: wamp.ID(n + 1), Topic: "a.topic", Payload: numbered(n, size)}
	}
}

func expectEvent(t *testing.T, m wamp.Message, n int) {
	t.Helper()
	if event, ok := m.(*wamp.Event); !ok || routertest.NumberOf(event.Payload) != n {
		t.Fatalf("got %.200s, want event %d", wamp.Append(nil, wamp.JSON, m), n)
	}
}

// expectSlowReaderEnd reads an unbroken run of events and then the reason for its end.
func expectSlowReaderEnd(t *testing.T, c *routertest.Script, from int, pause time.Duration) {
	t.Helper()
	for n := from; ; n++ {
		m := c.Next()
		if goodbye, ok := m.(*wamp.Goodbye); ok && goodbye.Reason == wamp.CloseSlowReader {
			return
		}
		expectEvent(t, m, n)
		time.Sleep(pause)
	}
}

func subscribed(c *routertest.Script) *routertest.Script {
	c.Ask(`[32,1,{},"a.topic"]`, `[33,1,"$"]`)
	return c
}

func TestStalledSubscriberIsClosedAndOthersLoseNothing(t *testing.T) {
	events := routertest.FullOr(50_000, 10_000)
	onBothDrivers(t, func(cfg *config.Config) {
		cfg.Limits.OutboundQueue = routertest.FullOr(cfg.Limits.OutboundQueue, 2<<20)
	}, func(t *testing.T, join func() *routertest.Script) {
		stalled, reader, publisher := subscribed(join()), subscribed(join()), join()
		before, peak := routertest.LiveHeap(), int64(0)
		// The publisher waits for the healthy reader, which on a busy machine could
		// otherwise be a slow one itself.
		credit := make(chan struct{}, events/25)
		flood(t, publisher, events, func(n int) wamp.Message {
			select {
			case credit <- struct{}{}:
			case <-t.Context().Done():
			}
			return publishing(1000)(n)
		})
		for n := range events {
			expectEvent(t, reader.Next(), n)
			if <-credit; n%5000 == 0 {
				join().Sync()
				peak = max(peak, routertest.LiveHeap()-before)
			}
			// By now the stalled reader has been closed, and has only so long to find out why.
			if n == routertest.FullOr(events/2, events-1) {
				expectSlowReaderEnd(t, stalled, 0, 0)
			}
		}
		if peak > 32<<20 {
			t.Errorf("the heap grew by %d MB for a queue of 10 MB", peak>>20)
		}
	})
}

func smallQueue(hold time.Duration) func(*config.Config) {
	return func(cfg *config.Config) {
		cfg.Limits.OutboundQueue, cfg.Limits.SlowReaderHold = 256<<10, hold
		cfg.Listeners.HTTP.SendBuffer, cfg.Listeners.RawTLS.SendBuffer = 32<<10, 32<<10
	}
}

func TestTricklingSubscriberIsClosed(t *testing.T) {
	onBothDrivers(t, smallQueue(500*time.Millisecond), func(t *testing.T, join func() *routertest.Script) {
		trickler := subscribed(join())
		flood(t, join(), 20_000, publishing(16<<10))
		expectSlowReaderEnd(t, trickler, 0, 2*time.Millisecond)
	})
}

func TestPatientRouterSlowsThePublisher(t *testing.T) {
	const events = 400
	adjust := func(cfg *config.Config) {
		smallQueue(config.Infinity)(cfg)
		// Left to itself the kernel may grow this buffer until it holds the whole flood.
		cfg.Listeners.HTTP.ReceiveBuffer, cfg.Listeners.RawTLS.ReceiveBuffer = 128<<10, 128<<10
	}
	onBothDrivers(t, adjust, func(t *testing.T, join func() *routertest.Script) {
		reader, sent := subscribed(join()), make(chan int, events)
		flood(t, join(), events, func(n int) wamp.Message {
			sent <- n
			return publishing(16 << 10)(n)
		})
		for last := -1; last != len(sent); time.Sleep(200 * time.Millisecond) {
			last = len(sent)
		}
		if len(sent) == events {
			t.Fatal("the publisher was never held back")
		}
		for n := range events {
			expectEvent(t, reader.Next(), n)
		}
	})
}

func TestCallsToAStalledCalleeEachEndOnce(t *testing.T) {
	calls := routertest.FullOr(1000, 400)
	onBothDrivers(t, func(cfg *config.Config) { cfg.Limits.SlowReaderHold = 300 * time.Millisecond }, func(t *testing.T, join func() *routertest.Script) {
		join().Ask(`[64,1,{},"a.b"]`, `[65,1,"$"]`)
		caller, payload := join(), numbered(0, 64<<10)
		flood(t, caller, calls, func(n int) wamp.Message {
			return &wamp.Call{Request: wamp.ID(n + 1), Procedure: "a.b", Payload: payload}
		})
		ended := map[wamp.ID]bool{}
		for range calls {
			failure := caller.Next().(*wamp.Error)
			if ended[failure.Request] || failure.URI != wamp.ErrCanceled && failure.URI != wamp.ErrNoSuchProcedure {
				t.Fatalf("call %d: %v, already ended: %v", failure.Request, failure, ended[failure.Request])
			}
			ended[failure.Request] = true
		}
		caller.Sync()
	})
}

func TestProgressiveResultsToASlowCallerHaveNoGap(t *testing.T) {
	const parts = 10_000
	for _, hold := range []time.Duration{50 * time.Millisecond, config.Infinity} {
		t.Run(fmt.Sprint(hold), func(t *testing.T) {
			onBothDrivers(t, smallQueue(hold), func(t *testing.T, join func() *routertest.Script) {
				callee, caller := join(), join()
				callee.Ask(`[64,1,{},"a.b"]`, `[65,1,"$"]`)
				caller.Say(`[48,1,{"receive_progress":true},"a.b"]`)
				callee.Expect(`[68,1,"$","*"]`)
				flood(t, callee, parts+1, func(n int) wamp.Message {
					return &wamp.Yield{Request: 1, Options: wamp.Dict{"progress": n < parts}, Payload: numbered(n, 500)}
				})
				for n := 0; n <= parts; n++ {
					if n%1000 == 0 {
						time.Sleep(40 * time.Millisecond)
					}
					switch m := caller.Next().(type) {
					case *wamp.Result:
						if routertest.NumberOf(m.Payload) != n || (m.Details["progress"] == nil) != (n == parts) {
							t.Fatalf("part %d is %.60s with %v", n, m.Args, m.Details)
						}
					default:
						if m.Type() != wamp.TypeError || hold == config.Infinity {
							t.Fatalf("part %d is %s", n, wamp.Append(nil, wamp.JSON, m))
						}
						return
					}
				}
			})
		})
	}
}

func TestClientThatAsksWithoutReadingIsClosed(t *testing.T) {
	cfg := routertest.Config(t)
	smallQueue(100 * time.Millisecond)(cfg)
	router := routertest.Start(t, cfg)
	c := routertest.Dial(t, router.WebSocketURL(), wampclient.Options{}).Join(routertest.Realm)
	flood(t, c, 1_000_000, func(n int) wamp.Message {
		return &wamp.Call{Request: wamp.ID(n + 1), Procedure: strings.Repeat("a", 1000)}
	})
	routertest.Eventually(t, "the client is closed", func() bool { return strings.Contains(router.Log(), "cause=slow_reader") })
}

func TestEmptyQueueTakesAMessageLargerThanItself(t *testing.T) {
	onBothDrivers(t, smallQueue(routertest.Patience), func(t *testing.T, join func() *routertest.Script) {
		reader := subscribed(join())
		flood(t, join(), 3, publishing(3<<20))
		for n := range 3 {
			expectEvent(t, reader.Next(), n)
		}
	})
}
