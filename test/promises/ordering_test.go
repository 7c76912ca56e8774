package promises_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"testing"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func TestSubscribedPrecedesTheFirstEvent(t *testing.T) {
	onBothDrivers(t, func(cfg *config.Config) { cfg.Limits.SlowReaderHold = config.Infinity }, func(t *testing.T, join func() *routertest.Script) {
		flood(t, join(), math.MaxInt32, publishing(10))
		for range 30 {
			c := subscribed(join())
			first := routertest.NumberOf(c.Next().(*wamp.Event).Payload)
			for n := first + 1; n < first+50; n++ {
				expectEvent(t, c.Next(), n)
			}
			c.Drop()
		}
	})
}

// Callees come and go under steady calling. A call that reached one may be
// cancelled; no call may be lost, answered twice, or sent before REGISTERED.
func TestCallsSurviveChurningCallees(t *testing.T) {
	url := routertest.Start(t, routertest.Config(t)).WebSocketURL()
	ctx, cancel := context.WithTimeout(t.Context(), routertest.Patience)
	defer cancel()
	connect := func() *wampclient.Session {
		s, err := wampclient.Connect(ctx, url, wampclient.Options{}, routertest.Realm, wampclient.Login{})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(s.Drop)
		return s
	}
	echo := func(_ context.Context, invocation *wamp.Invocation) (wamp.Payload, error) {
		return invocation.Payload, nil
	}
	if _, err := connect().Register(ctx, "a.b", wamp.Dict{"invoke": "roundrobin"}, echo); err != nil {
		t.Fatal(err)
	}
	caller, churned := connect(), make(chan struct{})
	var calling sync.WaitGroup
	defer calling.Wait()
	defer close(churned)
	for worker := range 16 {
		calling.Go(func() {
			for n := worker; ; n += 16 {
				result, err := caller.Call(ctx, "a.b", nil, numbered(n, 0))
				var failure *wamp.Error
				if (err != nil || routertest.NumberOf(result.Payload) != n) && (!errors.As(err, &failure) || failure.URI != wamp.ErrCanceled) {
					t.Errorf("call %d: %v, %v", n, result, err)
					return
				}
				select {
				case <-churned:
					return
				default:
				}
			}
		})
	}
	for range 100 {
		c := routertest.Dial(t, url, wampclient.Options{}).Join(routertest.Realm)
		registration := c.Ask(`[64,1,{"invoke":"roundrobin"},"a.b"]`, `[65,1,"$"]`)
		c.Expect(`[68,1,%d,{},"*"]`, registration)
		c.Drop()
	}
}

func TestIDsAreInRange(t *testing.T) {
	router := routertest.Start(t, routertest.Config(t))
	c := routertest.Dial(t, router.WebSocketURL(), wampclient.Options{}).Join(routertest.Realm)
	const each = 5000
	flood(t, c, 2*each, func(n int) wamp.Message {
		if n%2 == 0 {
			return &wamp.Subscribe{Request: 1, Topic: fmt.Sprint("a.", n)}
		}
		return &wamp.Publish{Request: 1, Options: wamp.Dict{"acknowledge": true}, Topic: "a.topic"}
	})
	seen, highest := map[wamp.ID]bool{}, wamp.ID(0)
	for range 2 * each {
		id := c.Expect(`["*",1,"$"]`)
		seen[id], highest = true, max(highest, id)
	}
	if len(seen) != 2*each || highest < wamp.MaxID/2 {
		t.Errorf("%d distinct ids, the highest %d", len(seen), highest)
	}
}

func TestValuesCrossEveryPairOfSerializers(t *testing.T) {
	const values = `[9007199254740993,18446744073709551615,-9223372036854775808,1.0,-0.5,"\u0000AAEC",{"in":["\u0000AAEC"]},"\u0000 no base64","é😀\n"]`
	url := routertest.Start(t, routertest.Config(t)).WebSocketURL()
	formats := []wamp.Format{wamp.JSON, wamp.MsgPack, wamp.CBOR}
	for _, from := range formats {
		for _, to := range formats {
			caller := routertest.Dial(t, url, wampclient.Options{Format: from}).Join(routertest.Realm)
			callee := routertest.Dial(t, url, wampclient.Options{Format: to}).Join(routertest.Realm)
			callee.Ask(fmt.Sprintf(`[64,1,{},"%s.%s"]`, from, to), `[65,1,"$"]`)
			caller.Say(`[48,1,{},"%s.%s",%s]`, from, to, values)
			invocation := callee.Next().(*wamp.Invocation)
			args, _ := invocation.Values()
			if got := fmt.Sprintf("%T %T %v", args[1], args[3], args[5]); got != "uint64 float64 [0 1 2]" {
				t.Errorf("%s to %s: %s", from, to, got)
			}
			if err := callee.Send(&wamp.Yield{Request: 1, Payload: invocation.Payload}); err != nil {
				t.Fatal(err)
			}
			if back := caller.Next().(*wamp.Result).Args.String(); back != values {
				t.Errorf("%s to %s and back: %s", from, to, back)
			}
		}
	}
}

func TestWhatJSONCannotSpellStillReachesAJSONPeer(t *testing.T) {
	url := routertest.Start(t, routertest.Config(t)).WebSocketURL()
	reader := subscribed(routertest.Dial(t, url, wampclient.Options{}).Join(routertest.Realm))
	// [16, 1, {}, "a.topic", [NaN, {1: 2}]], with type codes wider than they need be.
	for format, message := range map[wamp.Format]string{
		wamp.MsgPack: "\x95\xcf\x00\x00\x00\x00\x00\x00\x00\x10\xcc\x01\x80\xa7a.topic\x92\xca\x7f\xc0\x00\x00\x81\x01\x02",
		wamp.CBOR:    "\x85\x19\x00\x10\x18\x01\xa0\x67a.topic\x82\xf9\x7e\x00\xa1\x01\x02",
	} {
		if err := routertest.Dial(t, url, wampclient.Options{Format: format}).Join(routertest.Realm).SendRaw([]byte(message)); err != nil {
			t.Fatal(err)
		}
		reader.Expect(`[36,"$","$",{},[null,{"1":2}]]`)
	}
}
