// Package cluster_test breaks clusters: it cuts, pauses and restarts their nodes.
package cluster_test

import (
	"fmt"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func TestMain(m *testing.M) { routertest.Main(m) }

// node is a router whose way to NATS the test controls.
type node struct {
	*routertest.Router
	*cable
	t *testing.T
}

// startNodes starts a cluster on one NATS server, with a cable to each node.
func startNodes(t *testing.T, count int, adjust ...func(*config.Config)) (nodes []node) {
	t.Parallel()
	base := routertest.Config(t)
	base.Operations.Chaos, base.Cluster.DownAfter = true, 2*time.Second
	for _, change := range adjust {
		change(base)
	}
	settings := routertest.ExternalCluster(t, base, count)
	for _, cfg := range settings {
		c := newCable(t, strings.TrimPrefix(cfg.Cluster.NATS.URL.Reveal(), "nats://"))
		cfg.Cluster.NATS.URL = config.Secret("nats://" + c.listener.Addr().String())
		nodes = append(nodes, node{cable: c, t: t})
	}
	for i, router := range routertest.StartCluster(t, settings) {
		nodes[i].Router = router
	}
	return nodes
}

func dial(t *testing.T, r *routertest.Router) *routertest.Script {
	return routertest.Dial(t, r.WebSocketURL(), wampclient.Options{})
}

func (n node) join() *routertest.Script { return dial(n.t, n.Router).Join(routertest.Realm) }

func (n node) callee(procedure, options string) *routertest.Script {
	c := n.join()
	c.Ask(fmt.Sprintf(`[64,1,%s,%q]`, options, procedure), `[65,1,"$"]`)
	return c
}

func (n node) subscriber(topic string) *routertest.Script {
	c := n.join()
	c.Ask(fmt.Sprintf(`[32,1,{},%q]`, topic), `[33,1,"$"]`)
	return c
}

// publish sends the events numbered from first up to end.
func publish(c *routertest.Script, topic string, first, end, padding int) error {
	for n := first; n < end; n++ {
		m := &wamp.Publish{Request: 1, Topic: topic, Payload: wamp.NewPayload(wamp.List{n, strings.Repeat("x", padding)}, nil)}
		if err := c.Send(m); err != nil {
			return err
		}
	}
	return nil
}

func numberOf(m wamp.Message) int {
	if event, is := m.(*wamp.Event); is {
		return routertest.NumberOf(event.Payload)
	}
	return -1
}

func expectEvents(t *testing.T, c *routertest.Script, first, end int) {
	t.Helper()
	for n := first; n < end; n++ {
		if m := c.Next(); numberOf(m) != n {
			t.Fatalf("got %.200s, want event %d", wamp.Append(nil, wamp.JSON, m), n)
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Error(err)
	}
}

// cable is a TCP proxy that can be cut, or unplugged for a while.
type cable struct {
	listener  net.Listener
	unplugged atomic.Bool
	// delivered counts the bytes that went towards the node.
	delivered atomic.Int64
	// delay keeps those bytes waiting while it is locked.
	delay sync.Mutex

	mu    sync.Mutex
	conns []net.Conn
}

func newCable(t *testing.T, target string) *cable {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	c := &cable{listener: listener}
	var running sync.WaitGroup
	t.Cleanup(func() {
		listener.Close()
		c.unplug()
		running.Wait()
	})
	running.Go(func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := net.Dial("tcp", target)
			if err != nil {
				near.Close()
				continue
			}
			c.mu.Lock()
			c.conns = append(c.conns, near, far)
			c.mu.Unlock()
			if c.unplugged.Load() {
				c.cut()
			}
			running.Go(func() { carry(far, near, func(int) {}) })
			running.Go(func() { carry(near, far, c.deliver) })
		}
	})
	return c
}

func (c *cable) deliver(bytes int) {
	c.delay.Lock()
	defer c.delay.Unlock()
	c.delivered.Add(int64(bytes))
}

func carry(to, from net.Conn, pass func(bytes int)) {
	defer to.Close()
	for buffer := make([]byte, 64<<10); ; {
		n, err := from.Read(buffer)
		pass(n)
		if _, failed := to.Write(buffer[:n]); err != nil || failed != nil {
			return
		}
	}
}

func (c *cable) cut() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, conn := range c.conns {
		conn.Close()
	}
	c.conns = nil
}

func (c *cable) unplug() {
	c.unplugged.Store(true)
	c.cut()
}

// isolate cuts a node off, and waits until both sides have noticed.
func isolate(lone node, others ...node) {
	lone.unplug()
	lone.AwaitNodes(lone.t, 1)
	for _, other := range others {
		other.AwaitNodes(other.t, len(others))
	}
}

func heal(nodes ...node) {
	for _, n := range nodes {
		n.unplugged.Store(false)
	}
	for _, n := range nodes {
		n.AwaitNodes(n.t, len(nodes))
	}
}

func isGoodbye(m wamp.Message, reason string) bool {
	goodbye, is := m.(*wamp.Goodbye)
	return is && goodbye.Reason == reason
}
