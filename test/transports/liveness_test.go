package transports_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/gobwas/ws"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

var briskPings = config.Ping{Enabled: true, IdleTimeout: 50 * time.Millisecond, Timeout: 400 * time.Millisecond, MaxAttempts: 2}

func TestPingsEndASilentCalleeAndFreeItsName(t *testing.T) {
	cfg := routertest.Config(t)
	cfg.WebSocket.Ping, cfg.Listeners.RawTCP.Ping = briskPings, briskPings
	router := routertest.Start(t, cfg)
	for _, url := range []string{router.WebSocketURL(), router.URL("tcp", "wamp.tcp")} {
		routertest.Dial(t, url, wampclient.Options{}).Join(routertest.Realm).Ask(`[64,1,{},"a.b"]`, `[65,1,"$"]`)
		// This one only answers pings while it waits, and outlives the other.
		successor := routertest.Dial(t, url, wampclient.Options{}).Join(routertest.Realm)
		successor.Ask(`[64,1,{},"a.b"]`, `[8,64,1,{},"wamp.error.procedure_already_exists","*"]`)
		successor.Ask(`[48,2,{},"a.b"]`, `[8,48,2,{},"wamp.error.canceled","*"]`)
		successor.Ask(`[64,3,{},"a.b"]`, `[65,3,"$"]`)
		successor.Ask(`[6,{},"wamp.close.normal"]`, `[6,{},"*"]`)
	}
}

func TestPingsAreCounted(t *testing.T) {
	cfg := routertest.Config(t)
	cfg.WebSocket.Ping = briskPings
	w := joined(t, routertest.Start(t, cfg), "")
	w.expectFrame(ws.OpPing, "")
	w.expectFrame(ws.OpPing, "")
	w.expectEnd()
}

func TestIdleTimeoutWithoutPings(t *testing.T) {
	cfg := routertest.Config(t)
	cfg.WebSocket.Ping.Enabled, cfg.WebSocket.IdleTimeout = false, 500*time.Millisecond
	joined(t, routertest.Start(t, cfg), "").expectEnd()
}

func TestHeldSenderIsNotPingedToDeath(t *testing.T) {
	cfg := routertest.Config(t)
	cfg.WebSocket.Ping = briskPings
	cfg.Limits.OutboundQueue, cfg.Limits.SlowReaderHold, cfg.Listeners.RawTCP.SendBuffer = 64<<10, 1500*time.Millisecond, 16<<10
	router := routertest.Start(t, cfg)
	routertest.Dial(t, router.URL("tcp", "wamp.tcp"), wampclient.Options{}).Join(routertest.Realm).Ask(`[32,1,{},"a"]`, `[33,1,"$"]`)
	ctx, cancel := context.WithTimeout(t.Context(), routertest.Patience)
	defer cancel()
	publisher, err := wampclient.Connect(ctx, router.WebSocketURL(), wampclient.Options{}, routertest.Realm, wampclient.Login{})
	if err != nil {
		t.Fatal(err)
	}
	defer publisher.Drop()
	payload := wamp.NewPayload(wamp.List{strings.Repeat("x", 64<<10)}, nil)
	for !strings.Contains(router.Log(), "cause=slow_reader") {
		if _, err := publisher.Publish(ctx, "a", nil, payload); err != nil {
			t.Fatal(err)
		}
	}
}
