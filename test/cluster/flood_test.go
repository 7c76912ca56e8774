package cluster_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/gobwas/ws"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// A session routes a whole read before any of it leaves, so routes can change while
// the first messages of that read are still to come.

// span keeps the numbers of each flooder apart.
const span = 100_000_000

// flooder sends many messages in one write.
type flooder struct {
	*routertest.Script
	socket net.Conn
}

func (n node) flooder() *flooder {
	f := &flooder{}
	keepSocket := func(ctx context.Context, network, address string) (_ net.Conn, err error) {
		f.socket, err = new(net.Dialer).DialContext(ctx, network, address)
		return f.socket, err
	}
	f.Script = routertest.Dial(n.t, n.WebSocketURL(), wampclient.Options{DialContext: keepSocket}).Join(routertest.Realm)
	return f
}

func (f *flooder) flood(first, end int, message func(n int) string) error {
	var frames []byte
	for n := first; n < end; n++ {
		frames = append(frames, ws.MustCompileFrame(ws.MaskFrame(ws.NewTextFrame([]byte(message(n)))))...)
	}
	_, err := f.socket.Write(frames)
	return err
}

func patient(cfg *config.Config) { cfg.Cluster.DownAfter = routertest.Patience }

func TestASubscriptionThatBeginsInAFloodHasNoGaps(t *testing.T) {
	const burst, checked = 4000, 20
	nodes := startNodes(t, 2, patient)
	publisher, standing := nodes[0].flooder(), nodes[1].subscriber("a.0")
	for range routertest.FullOr(50, 2) {
		fresh := nodes[1].join()
		must(t, publisher.flood(0, burst, func(n int) string { return fmt.Sprintf(`[16,1,{},"a.%d",[%d]]`, n%2, n) }))
		fresh.Ask(`[32,1,{"match":"prefix"},"a."]`, `[33,1,"$"]`)
		must(t, publish(publisher.Script, "a.1", burst, burst+checked, 0))
		expectEvents(t, fresh, min(numberOf(fresh.Next()), burst)+1, burst+checked)
		fresh.Ask(`[6,{},"wamp.close.normal"]`, `[6,"*","*"]`)
		for n := 0; n < burst; n += 2 {
			expectEvents(t, standing, n, n+1)
		}
	}
}

// churn repeats each flood until every churner has returned.
func churn(floods, churners []func()) {
	var flooding, churning sync.WaitGroup
	var over atomic.Bool
	for _, flood := range floods {
		flooding.Go(func() {
			for !over.Load() {
				flood()
			}
		})
	}
	for _, churner := range churners {
		churning.Go(churner)
	}
	churning.Wait()
	over.Store(true)
	flooding.Wait()
}

func TestSubscribersThatComeAndGoInAFloodSeeNoGaps(t *testing.T) {
	const burst, topics = 900, 3
	nodes := startNodes(t, 3, patient)
	var floods, churners []func()
	for i, home := range nodes[:2] {
		publisher, next := home.flooder(), i*span
		floods = append(floods, func() {
			must(t, publisher.flood(next, next+burst, func(n int) string {
				return fmt.Sprintf(`[16,1,{"retain":%t},"a.%d",[%d]]`, n%450 == 7, n%topics, n)
			}))
			publisher.Sync()
			next += burst
		})
	}
	choices := []struct {
		match, topic string
		step         int
	}{{"exact", "a.0", topics}, {"exact", "a.1", topics}, {"prefix", "a.", 1}, {"wildcard", "a.", 1}}
	for seed, home := range []node{nodes[1], nodes[2], nodes[2], nodes[2]} {
		c, random := home.join(), rand.New(rand.NewPCG(1, uint64(seed)))
		churners = append(churners, func() {
			for range routertest.FullOr(40, 3) {
				choice, last := choices[random.IntN(len(choices))], map[int]int{}
				id := c.Ask(fmt.Sprintf(`[32,1,{"match":%q},%q]`, choice.match, choice.topic), `[33,1,"$"]`)
				for left := random.IntN(1500); ; left-- {
					if left == 0 {
						c.Say(`[34,2,%d]`, id)
					}
					n := numberOf(c.Next())
					if n < 0 {
						break
					}
					if before, began := last[n/span]; began && n != before+choice.step {
						t.Fatalf("%v got event %d after %d", choice, n, before)
					}
					last[n/span] = n
				}
			}
		})
	}
	churn(floods, churners)
}

func TestCalleesThatComeAndGoInAFloodGetEachCallOnce(t *testing.T) {
	for policy, keepsOrder := range map[string]bool{"roundrobin": false, "first": true, "jump_consistent_hash": true} {
		t.Run(policy, func(t *testing.T) {
			nodes := startNodes(t, 3, patient)
			var floods, churners []func()
			for i, home := range nodes[:2] {
				caller, next := home.flooder(), i*span+1
				floods = append(floods, func() { next = caller.callMany(t, next) })
			}
			var invoked sync.Map
			for seed, home := range nodes {
				c, random, last := home.join(), rand.New(rand.NewPCG(2, uint64(seed))), map[int]int{}
				churners = append(churners, func() {
					for range routertest.FullOr(30, 3) {
						id := c.Ask(fmt.Sprintf(`[64,1,{"invoke":%q},"a.b"]`, policy), `[65,1,"$"]`)
						for left := random.IntN(300); ; left-- {
							if left == 0 {
								c.Say(`[66,2,%d]`, id)
							}
							m, is := c.Next().(*wamp.Invocation)
							if !is {
								break
							}
							n := routertest.NumberOf(m.Payload)
							if _, again := invoked.LoadOrStore(n, true); again || keepsOrder && n < last[n/span] {
								t.Fatalf("call %d came after %d; invoked before: %v", n, last[n/span], again)
							}
							last[n/span] = n
							c.Say(`[70,%d,{},[%d]]`, m.Request, n)
						}
					}
				})
			}
			churn(floods, churners)
		})
	}
}

// callMany requires each call of a burst to end once, and returns the next number.
func (f *flooder) callMany(t *testing.T, first int) (end int) {
	end = first + 500
	must(t, f.flood(first, end, func(n int) string { return fmt.Sprintf(`[48,%d,{"rkey":"%d"},"a.b",[%d]]`, n, n%16, n) }))
	ended := map[int]bool{}
	for range end - first {
		n, m := 0, f.Next()
		if result, is := m.(*wamp.Result); is && routertest.NumberOf(result.Payload) == int(result.Request) {
			n = int(result.Request)
		} else if failure, is := m.(*wamp.Error); is && (failure.URI == wamp.ErrCanceled || failure.URI == wamp.ErrNoSuchProcedure) {
			n = int(failure.Request)
		}
		if n < first || n >= end || ended[n] {
			t.Fatalf("got %s", wamp.Append(nil, wamp.JSON, m))
		}
		ended[n] = true
	}
	return end
}
