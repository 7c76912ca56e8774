package promises_test

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"runtime"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// usage is what the process holds. Descriptors read as 0 where there is no /proc.
type usage struct {
	goroutines, descriptors int
	heap                    int64
}

func measure() usage {
	descriptors, _ := os.ReadDir("/proc/self/fd")
	return usage{runtime.NumGoroutine(), len(descriptors), routertest.LiveHeap()}
}

// returnsToRest runs work and waits for the process to hold what it held before.
func returnsToRest(t *testing.T, name string, work func(t *testing.T)) {
	// Go keeps the records of finished goroutines, and maps keep their size.
	const heapSlack = 1500 << 10
	before := measure()
	t.Run(name, work)
	for deadline := time.Now().Add(routertest.Patience); ; time.Sleep(50 * time.Millisecond) {
		now := measure()
		if now.goroutines <= before.goroutines && now.descriptors <= before.descriptors && now.heap <= before.heap+heapSlack {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("%s: held %+v before and %+v after", name, before, now)
		}
	}
}

func TestNothingIsLeftBehind(t *testing.T) {
	cfg := routertest.Config(t)
	cfg.Limits.HelloTimeout = 3 * time.Second
	router := routertest.Start(t, cfg, patchbay.WithLogger(slog.New(slog.DiscardHandler)))
	dial := func(t *testing.T) *routertest.Script {
		return routertest.Dial(t, router.WebSocketURL(), wampclient.Options{})
	}
	callee, caller := dial(t).Join(routertest.Realm), dial(t).Join(routertest.Realm)
	callee.Ask(`[64,1,{},"a.b"]`, `[65,1,"$"]`)

	returnsToRest(t, "connections without HELLO", func(t *testing.T) {
		var silent []*routertest.Script
		for range routertest.FullOr(1000, 200) {
			silent = append(silent, dial(t))
		}
		for _, c := range silent {
			c.Expect(`[3,"*","wamp.error.timeout"]`)
		}
	})
	returnsToRest(t, "joins and leaves", func(t *testing.T) {
		for n := range routertest.FullOr(10_000, 1000) {
			conn, err := wampclient.Dial(t.Context(), router.URL("tcp", "wamp.tcp"), wampclient.Options{})
			if err != nil {
				t.Fatal(err)
			}
			exchange := []wamp.Message{&wamp.Hello{Realm: routertest.Realm}, &wamp.Subscribe{Request: 1, Topic: fmt.Sprint("a.", n)}, &wamp.Goodbye{Reason: wamp.CloseNormal}}
			for _, m := range exchange[:2+n%2] {
				err = errors.Join(err, conn.Send(m))
			}
			for _, want := range []wamp.Type{wamp.TypeWelcome, wamp.TypeSubscribed, wamp.TypeGoodbye}[:2+n%2] {
				if m, receiveErr := conn.Receive(t.Context()); err != nil || receiveErr != nil || m.Type() != want {
					t.Fatalf("got %v, %v, %v; want %s", m, err, receiveErr, want)
				}
			}
			conn.Drop()
		}
	})
	returnsToRest(t, "calls on one session", func(t *testing.T) {
		const inFlight = 2000
		calls := routertest.FullOr(100_000, 10_000)
		send := func(c *routertest.Script, m wamp.Message) {
			if err := c.Send(m); err != nil {
				t.Fatal(err)
			}
		}
		for first := 1; first <= calls; first += inFlight {
			for n := range inFlight {
				send(caller, &wamp.Call{Request: wamp.ID(first + n), Procedure: "a.b"})
			}
			for range inFlight {
				send(callee, &wamp.Yield{Request: callee.Next().(*wamp.Invocation).Request})
			}
			for n := range inFlight {
				if result := caller.Next().(*wamp.Result); result.Request != wamp.ID(first+n) {
					t.Fatalf("got result %d, want %d", result.Request, first+n)
				}
			}
		}
	})
}
