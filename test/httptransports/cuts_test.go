package httptransports_test

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
)

// cutter relays connections. Once armed, it resets each after a seeded number of bytes,
// and whatever it has read beyond them is lost.
type cutter struct {
	net.Listener
	armed atomic.Bool
	cuts  atomic.Int64
}

func startCutter(t *testing.T, target string, mostBytes int64) *cutter {
	p := &cutter{Listener: must(net.Listen("tcp", "127.0.0.1:0"))}
	t.Cleanup(func() { p.Close() })
	go func() {
		random := rand.New(rand.NewPCG(1, 2))
		for {
			client, err := p.Accept()
			if err != nil {
				return
			}
			go p.relay(client, target, random.Int64N(mostBytes))
		}
	}()
	return p
}

func (p *cutter) relay(client net.Conn, target string, allowance int64) {
	defer client.Close()
	server, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	var left atomic.Int64
	left.Store(allowance)
	var directions sync.WaitGroup
	for _, ends := range [][2]net.Conn{{client, server}, {server, client}} {
		directions.Go(func() {
			_, _ = io.Copy(&rationed{ends[0].(*net.TCPConn), p, &left}, struct{ io.Reader }{ends[1]})
			client.Close()
			server.Close()
		})
	}
	directions.Wait()
}

type rationed struct {
	to    *net.TCPConn
	proxy *cutter
	left  *atomic.Int64
}

func (r *rationed) Write(data []byte) (int, error) {
	if !r.proxy.armed.Load() {
		return r.to.Write(data)
	}
	left := int(r.left.Add(-int64(len(data))))
	if left >= 0 {
		return r.to.Write(data)
	}
	r.proxy.cuts.Add(1)
	n, _ := r.to.Write(data[:max(0, len(data)+left)])
	_ = r.to.SetLinger(0)
	return n, io.ErrClosedPipe
}

func TestNothingIsLostOrRepeatedThroughCutConnections(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ name, scheme, path string }{
		{"sse", "sse+http", sse},
		{"sse-http2", "sse+https", sse},
		{"longpoll", "longpoll+http", longPoll},
		{"longpoll-batched-http2", "longpoll+https", "/lp?batched"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			const events, burst = 10_000, 100
			cfg, options := routertest.Config(t), wampclient.Options{}
			listener := &cfg.Listeners.HTTP.Listener
			if strings.HasSuffix(c.scheme, "https") {
				certificate := routertest.NewCertificate(t)
				listener, options.TLS = &cfg.Listeners.HTTPS.Listener, certificate.Trust()
				certificate.Serve(listener)
			}
			cfg.Limits.HelloTimeout = routertest.Patience
			router := routertest.Start(t, cfg)
			proxy := startCutter(t, router.Addr(listener.Name).String(), 40_000)
			client := routertest.Dial(t, c.scheme+"://"+proxy.Addr().String()+c.path, options).Join(routertest.Realm)
			direct := routertest.Dial(t, router.WebSocketURL(), wampclient.Options{}).Join(routertest.Realm)
			client.Ask(`[32,1,{},"a.down"]`, `[33,1,"$"]`)
			direct.Ask(`[32,1,{},"a.up"]`, `[33,1,"$"]`)

			proxy.armed.Store(true)
			for first := 0; first < events; first += burst {
				for n := first; n < first+burst; n++ {
					direct.Say(`[16,1,{},"a.down",[%d]]`, n)
				}
				for n := first; n < first+burst; n++ {
					mentions(t, text(client.Next()), fmt.Sprintf(",[%d]]", n))
					if n%(burst/4) == 0 {
						client.Say(`[16,1,{},"a.up",[%d]]`, n)
						direct.Expect(`[36,"$","$",{},[%d]]`, n)
					}
				}
			}
			client.Sync()
			direct.Sync()
			if proxy.armed.Store(false); proxy.cuts.Load() < 20 {
				t.Errorf("the proxy cut only %d connections", proxy.cuts.Load())
			}
			t.Logf("%d cuts", proxy.cuts.Load())
		})
	}
}
