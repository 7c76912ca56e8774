// Package behaviour_test is the one suite that every transport and serializer must pass.
package behaviour_test

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func TestMain(m *testing.M) { routertest.Main(suite{m}) }

// wire is one way of reaching a realm.
type wire struct {
	name    string
	formats []wamp.Format
	// start returns the URLs that successive clients connect to, in turn.
	start func(t *testing.T, cfg *config.Config, options *wampclient.Options) []string
	// connectionless says that the router cannot see a client vanish.
	connectionless bool
}

var allFormats = []wamp.Format{wamp.JSON, wamp.MsgPack, wamp.CBOR}

func wires() []wire {
	return slices.Concat(
		socketWires(),
		clusterWires(),
		httpWires(),
	)
}

// socketWires give each framing every serializer, and each kind of connection one.
func socketWires() []wire {
	over := func(name, scheme, path string, formats []wamp.Format, listener func(*config.Listeners) *config.Listener) wire {
		return wire{name: name, formats: formats, start: func(t *testing.T, cfg *config.Config, options *wampclient.Options) []string {
			l := listener(&cfg.Listeners)
			if l.TLS != nil {
				certificate := routertest.NewCertificate(t)
				certificate.Serve(l)
				options.TLS = certificate.Trust()
			}
			return []string{routertest.Start(t, cfg).URL(scheme, l.Name) + path}
		}}
	}
	return []wire{
		over("websocket", "ws", "/ws", allFormats, func(l *config.Listeners) *config.Listener { return &l.HTTP.Listener }),
		over("websocket-tls", "wss", "/ws", []wamp.Format{wamp.CBOR}, func(l *config.Listeners) *config.Listener { return &l.HTTPS.Listener }),
		over("rawsocket", "tcp", "", allFormats, func(l *config.Listeners) *config.Listener { return &l.RawTCP.Listener }),
		over("rawsocket-tls", "tls", "", []wamp.Format{wamp.MsgPack}, func(l *config.Listeners) *config.Listener { return &l.RawTLS.Listener }),
		{name: "rawsocket-unix", formats: []wamp.Format{wamp.JSON}, start: func(t *testing.T, cfg *config.Config, _ *wampclient.Options) []string {
			// A test's own temporary folder makes a longer path than a socket may have.
			folder, err := os.MkdirTemp("", "wamp")
			if err != nil {
				t.Fatal(err)
			}
			t.Cleanup(func() { os.RemoveAll(folder) })
			cfg.Listeners.Unix = config.UnixListener{Enabled: true, Path: filepath.Join(folder, "s")}
			return []string{routertest.Start(t, cfg).URL("unix", "wamp.unix")}
		}},
	}
}

// stage is a fresh router, reached over one wire in one format.
type stage struct {
	*testing.T
	wire    wire
	urls    []string
	options wampclient.Options
	clients int
}

// everywhere runs a scene over every wire and format.
func everywhere(t *testing.T, scene func(*stage), adjust ...func(*config.Config)) {
	t.Parallel()
	for _, w := range wires() {
		for _, format := range w.formats {
			t.Run(w.name+"/"+format.String(), func(t *testing.T) {
				cfg := routertest.Config(t)
				for _, change := range adjust {
					change(cfg)
				}
				s := &stage{T: t, wire: w, options: wampclient.Options{Format: format}}
				s.urls = w.start(t, cfg, &s.options)
				scene(s)
			})
		}
	}
}

func (s *stage) dial() *routertest.Script {
	s.Helper()
	s.clients++
	return routertest.Dial(s.T, s.urls[s.clients%len(s.urls)], s.options)
}

func (s *stage) join() *routertest.Script {
	s.Helper()
	return s.dial().Join(routertest.Realm)
}

// callee joins and registers a procedure.
func (s *stage) callee(procedure, options string) (*routertest.Script, wamp.ID) {
	s.Helper()
	c := s.join()
	c.Say(`[64,1,%s,%q]`, options, procedure)
	return c, c.Expect(`[65,1,"$"]`)
}

// subscriber joins and subscribes to a topic.
func (s *stage) subscriber(topic, options string) (*routertest.Script, wamp.ID) {
	s.Helper()
	c := s.join()
	c.Say(`[32,1,%s,%q]`, options, topic)
	return c, c.Expect(`[33,1,"$"]`)
}

// vanish ends a client's transport without a GOODBYE.
func (s *stage) vanish(c *routertest.Script) {
	if s.wire.connectionless {
		c.Close()
	} else {
		c.Drop()
	}
}
