// Package routertest starts routers on free loopback ports for tests, and scripts
// clients that speak to them message by message.
package routertest

import (
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/protocol/auth"
)

// The open realms of Config.
const (
	Realm      = "realm1"
	OtherRealm = "realm2"
)

// Patience is how long a test waits for something that should happen promptly.
const Patience = 30 * time.Second

// Config returns the defaults, on free loopback ports, with two open realms.
func Config(t testing.TB) *config.Config {
	cfg := config.Default()
	cfg.BindLoopback()
	cfg.UseFreePorts()
	cfg.Operations.DataDir = t.TempDir()
	cfg.Realms = append(cfg.Realms, auth.Realm{URI: Realm, Open: true}, auth.Realm{URI: OtherRealm, Open: true})
	return cfg
}

// Router is a router that stops with its test.
type Router struct {
	*patchbay.Router
	log *logBuffer
}

// Start starts a router and waits until it is ready. Its log is shown if the test fails.
func Start(t testing.TB, cfg *config.Config, options ...patchbay.Option) *Router {
	t.Helper()
	r := Launch(t, cfg, options...)
	Eventually(t, "the router is ready", r.Ready)
	return r
}

// Launch is Start without the wait.
func Launch(t testing.TB, cfg *config.Config, options ...patchbay.Option) *Router {
	t.Helper()
	log := &logBuffer{}
	logger := slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	router, err := patchbay.Start(cfg, append([]patchbay.Option{patchbay.WithLogger(logger)}, options...)...)
	if err != nil {
		t.Fatalf("start the router: %v", err)
	}
	r := &Router{router, log}
	t.Cleanup(func() {
		if err := router.Close(); err != nil {
			t.Errorf("stop the router: %v", err)
		}
		if text := r.Log(); t.Failed() {
			t.Logf("the end of the router's log:\n%s", text[max(0, len(text)-4000):])
		}
	})
	return r
}

// Log is what the router has logged so far, at debug level, up to a megabyte.
func (r *Router) Log() string {
	r.log.mu.Lock()
	defer r.log.mu.Unlock()
	return r.log.text.String()
}

// URL is the address of a listener, such as URL("ws", "api_gateway.http") + "/ws".
func (r *Router) URL(scheme, listener string) string {
	return scheme + "://" + r.Addr(listener).String()
}

// WebSocketURL is where WAMP is served over plain WebSocket.
func (r *Router) WebSocketURL() string { return r.URL("ws", "api_gateway.http") + "/ws" }

type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *logBuffer) Write(line []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.text.Len() < 1<<20 {
		b.text.Write(line)
	}
	return len(line), nil
}
