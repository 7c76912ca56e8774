package operations_test

import (
	"errors"
	"strings"
	"syscall"
	"testing"

	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func (p *process) callInFlight() (caller, callee *routertest.Script) {
	caller, callee = p.script(), p.script()
	callee.Ask(`[64,1,{},"work"]`, `[65,1,"$"]`)
	caller.Say(`[48,1,{},"work"]`)
	callee.Expect(`[68,1,"*","*"]`)
	return caller, callee
}

func TestSIGTERMLetsACallFinishAndOutlastsASilentClient(t *testing.T) {
	p := launch(t, "shutdown.grace_period = 20s", openRealm, "")
	caller, callee := p.callInFlight()
	p.expect("GET", "/ready", "", 204, "")
	p.signal(syscall.SIGTERM, "shutting down")
	routertest.Eventually(t, "/ready fails", func() bool {
		status, _, _ := p.request("GET", "/ready", "")
		return status == 503
	})
	p.expect("GET", "/ping", "", 204, "")
	p.expect("POST", "/reload", "", 422, "shutting down")
	if _, err := p.joinAs(realm, wampclient.Login{}); err == nil {
		t.Error("a session was opened during the drain")
	}
	callee.Say(`[70,1,{},["done"]]`)
	caller.Expect(`[50,1,"*",["done"]]`)
	for _, silent := range []*routertest.Script{caller, callee} {
		silent.Expect(`[6,"*","wamp.close.system_shutdown"]`)
	}
	p.expectCleanExit()
}

func TestShutdownAnswersACallThatNeverFinishes(t *testing.T) {
	for name, grace := range map[string]string{"at the deadline": "1s", "at a second signal": "1h"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := launch(t, "shutdown.grace_period = "+grace, openRealm, "")
			caller, _ := p.callInFlight()
			if p.signal(syscall.SIGTERM, "shutting down"); grace == "1h" {
				p.signal(syscall.SIGINT, "still in flight")
			}
			caller.Expect(`[8,48,1,"*",%q,"*"]`, wamp.ErrCanceled)
			caller.Expect(`[6,"*","wamp.close.system_shutdown"]`)
			p.expectCleanExit()
		})
	}
}

func TestAFullRouterRefusesNewPeersAndSparesTheOld(t *testing.T) {
	for name, c := range map[string]struct{ settings, prelude string }{
		"max_connections": {settings: "api_gateway.http.max_connections = 12"},
		"descriptors":     {prelude: "ulimit -n 48"},
	} {
		t.Run(name, func(t *testing.T) {
			p := launch(t, c.settings, openRealm, c.prelude)
			p.expect("GET", "/ping", "", 204, "") // this connection is kept, for the metrics
			flow, ctx := p.startTraffic(), routertest.Context(t)
			var admitted []*wampclient.Session
			refused := 0
			for range 80 {
				session, err := wampclient.Connect(ctx, p.url, wampclient.Options{}, realm, wampclient.Login{})
				switch {
				case err == nil:
					admitted = append(admitted, session)
					t.Cleanup(session.Drop)
				case errors.Is(err, ctx.Err()):
					t.Fatal("a peer was left hanging")
				default:
					refused++
				}
			}
			if refused < 30 || len(admitted) < 8 || c.settings != "" && len(admitted) != 8 {
				t.Fatalf("%d peers were admitted and %d refused", len(admitted), refused)
			}
			flow.advance()
			routertest.Eventually(t, "the refusals are counted", func() bool {
				return p.metrics()[`patchbay_connections_refused_total{listener="api_gateway.http"}`] == float64(refused)
			})
			for _, session := range admitted {
				routertest.Must(t, session.Err())
				routertest.Must(t, session.Leave(ctx))
			}
			routertest.Eventually(t, "there is room again", func() bool {
				_, err := p.joinAs(realm, wampclient.Login{})
				return err == nil
			})
			if flow.finish(); !strings.Contains(p.logged(), "refusing connections") {
				t.Error("the refusals were not logged")
			}
		})
	}
}
