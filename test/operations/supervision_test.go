package operations_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay/internal/adminapi"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func sessionPath(id wamp.ID) string { return fmt.Sprintf("session/%d", id) }

func TestRealmRestartLosesNothing(t *testing.T) {
	n := startChaos(t, "")
	flow, idle := n.startTraffic(), n.script()
	for i := range 8 {
		// The subscription races with the crash, and must survive it either way.
		idle.Say(`[32,%d,{},"topic.%d"]`, i+1, i)
		n.crash("realm/realm1")
		idle.Expect(`[33,%d,"$"]`, i+1)
		flow.advance()
	}
	flow.finish()
	publisher := n.script()
	for i := range 8 {
		publisher.Say(`[16,%d,{},"topic.%d",[%d]]`, i+1, i, i)
		idle.Expect(`[36,"*","*","*",[%d]]`, i)
	}
	if status := n.actor("realm/realm1"); status.Restarts != 8 || status.LastFailure != "injected crash" {
		t.Errorf("got %+v, want 8 injected crashes", status)
	}
	if other := n.actor("realm/realm2"); other.Restarts != 0 {
		t.Errorf("the crash spread: %+v", other)
	}
}

func TestRoutingGoesOnWhileTheRealmIsStalled(t *testing.T) {
	n := startChaos(t, "")
	flow, late := n.startTraffic(), n.script()
	routertest.Must(t, n.admin.Stall(t.Context(), "realm/realm1", time.Minute))
	late.Say(`[32,1,{},"topic"]`)
	routertest.Eventually(t, "the request waits in the mailbox", func() bool { return n.actor("realm/realm1").Mailbox == 1 })
	flow.finish()
	n.expect("GET", "/metrics", "", 200, `patchbay_realm_responsive{realm="realm1"} 0`)
	n.expect("GET", "/chaos", "", 200, `"actor":"realm/realm1"`)
}

func TestEveryActorCatchesUpAfterAStall(t *testing.T) {
	n := startChaos(t, newUpstream(t).service("stock"))
	awaitSuccess(t, n.join(), "stock.items")
	flow := n.startTraffic("stock.items")
	actors, err := n.admin.Actors(t.Context())
	routertest.Must(t, err)
	paths := []string{sessionPath(flow.caller.ID()), sessionPath(flow.callee.ID()), sessionPath(flow.publisher.ID()), sessionPath(flow.subscriber.ID())}
	for _, status := range actors {
		paths = append(paths, status.Path)
	}
	for _, path := range paths {
		routertest.Must(t, n.admin.Stall(t.Context(), path, 30*time.Millisecond))
		n.script().Sync()
		flow.advance()
	}
	flow.finish()
	routertest.Eventually(t, "the stalls have ended", func() bool {
		active, err := n.admin.Chaos(t.Context())
		return err == nil && len(active.Stalls) == 0
	})
}

func TestCrashedSessionEndsAloneAndItsCallsAreAnswered(t *testing.T) {
	n := startChaos(t, "")
	flow, victim, other := n.startTraffic(), n.script(), n.script()
	victim.Ask(`[64,1,{},"victim.work"]`, `[65,1,"$"]`)
	other.Ask(`[64,1,{},"other.work"]`, `[65,1,"$"]`)
	other.Say(`[48,2,{},"victim.work"]`)
	victim.Expect(`[68,"$","*","*"]`)
	victim.Say(`[48,2,{},"other.work"]`)
	invocation := other.Expect(`[68,"$","*","*"]`)

	routertest.Must(t, n.admin.Crash(t.Context(), sessionPath(victim.ID)))
	victim.Expect(`[8,48,2,"*",%q,"*"]`, wamp.ErrCanceled)
	victim.Expect(`[3,"*",%q]`, wamp.ErrInternal)
	_ = victim.ExpectClosed()
	other.Expect(`[69,%d,"*"]`, invocation)
	other.Expect(`[8,48,2,"*",%q,"*"]`, wamp.ErrCanceled)
	other.Ask(`[64,3,{},"victim.work"]`, `[65,3,"$"]`)
	flow.finish()
	n.expect("GET", "/metrics", "", 200, `patchbay_sessions_closed_total{cause="crashed"} 1`)
}

func TestCrashOfTheSessionsSupervisorEndsEverySessionWithAReason(t *testing.T) {
	n := startChaos(t, newUpstream(t).service("stock"))
	clients := []*routertest.Script{n.script(), n.script()}
	n.crash("sessions")
	for _, client := range clients {
		client.Expect(`[3,"*",%q]`, wamp.ErrInternal)
		_ = client.ExpectClosed()
	}
	awaitSuccess(t, n.join(), "stock.items")
	n.startTraffic("stock.items").finish()
}

func TestGatewayChildrenRestartAloneAndKeepTheirState(t *testing.T) {
	stock := newUpstream(t)
	n := startChaos(t, stock.service("stock"))
	awaitSuccess(t, n.join(), "stock.items")
	flow := n.startTraffic("stock.items")
	for range 3 {
		for _, child := range []string{"pool", "tokens", "secrets", "callee/realm1"} {
			n.crash("gateway/stock/" + child)
			flow.advance()
		}
	}
	flow.finish()
	if restarts, fetches := n.actor("gateway/stock").Restarts, stock.tokens.Load(); restarts != 0 || fetches != 1 {
		t.Errorf("the supervisor restarted %d times and %d tokens were fetched; want 0 and 1", restarts, fetches)
	}
}

func TestTooManyRestartsEscalate(t *testing.T) {
	stock := newUpstream(t)
	n := startChaos(t, "supervision.max_restarts = 2\nsupervision.period = 1h\n"+stock.service("stock")+stock.service("other"))
	caller := n.join()
	awaitSuccess(t, caller, "stock.items")
	awaitSuccess(t, caller, "other.items")
	flow := n.startTraffic("other.items")
	n.crash("gateway/stock/pool")
	n.crash("gateway/stock/pool")
	if status := n.actor("gateway/stock"); status.Restarts != 0 {
		t.Fatalf("escalated within the allowance: %+v", status)
	}
	n.crash("gateway/stock/pool")
	routertest.Eventually(t, "the supervisor has failed", func() bool { return n.actor("gateway/stock").Restarts == 1 })
	if got, want := n.actor("gateway/stock").LastFailure, "gateway/stock/pool failed 3 times within 1h0m0s"; got != want {
		t.Errorf("got the failure %q, want %q", got, want)
	}
	awaitSuccess(t, caller, "stock.items")
	flow.finish()
}

func TestCallsAreAnsweredWhileAServiceRestarts(t *testing.T) {
	n := startChaos(t, newUpstream(t).service("stock"))
	awaitSuccess(t, n.join(), "stock.items")
	caller := n.script()
	const bursts, calls = 4, 20
	for i := range bursts * calls {
		if caller.Say(`[48,%d,{},"stock.items"]`, i+1); i%calls == calls/2 {
			n.crash("gateway/stock")
		}
	}
	answered := map[wamp.ID]bool{}
	for range bursts * calls {
		switch answer := caller.Next().(type) {
		case *wamp.Result:
			answered[answer.Request] = true
		case *wamp.Error:
			answered[answer.Request] = true
		}
	}
	if caller.Sync(); len(answered) != bursts*calls {
		t.Errorf("%d of %d calls were answered", len(answered), bursts*calls)
	}
	awaitSuccess(t, n.join(), "stock.items")
}

func TestTheRootsChildrenBackOffAndNeverEscalate(t *testing.T) {
	n := startChaos(t, "supervision.max_restarts = 1\nsupervision.period = 1h\nsupervision.max_backoff = 300ms\n")
	flow, client := n.startTraffic(), n.script()
	n.crash("realm/realm1")
	before := time.Now()
	n.crash("realm/realm1")
	client.Ask(`[32,1,{},"topic"]`, `[33,1,"$"]`)
	if waited := time.Since(before); waited < 300*time.Millisecond {
		t.Errorf("the realm was back after %v, before max_backoff", waited)
	}
	flow.finish()
	if status := n.actor("node"); status.Restarts != 0 {
		t.Errorf("the root failed: %+v", status)
	}
}

func TestCutDropsOnlyWhoIsChosen(t *testing.T) {
	n := startChaos(t, newUpstream(t).service("stock"))
	named, spared := n.script(), n.script()
	elsewhere := routertest.Dial(t, n.url, wampclient.Options{}).Join(routertest.OtherRealm)
	for _, c := range []struct {
		cut    adminapi.Cut
		victim *routertest.Script
	}{{adminapi.Cut{Session: named.ID}, named}, {adminapi.Cut{Realm: routertest.OtherRealm, Count: 5}, elsewhere}, {adminapi.Cut{Count: 5}, spared}} {
		spared.Sync()
		if result, err := n.admin.Cut(t.Context(), c.cut); err != nil || len(result.Sessions) != 1 || result.Sessions[0] != c.victim.ID {
			t.Fatalf("%+v: got %v, %v; want only %d", c.cut, result, err, c.victim.ID)
		}
		_ = c.victim.ExpectClosed()
	}
}

func TestGatewayFaultsApplyAndEnd(t *testing.T) {
	stock := newUpstream(t)
	n := startChaos(t, stock.service("stock")+stock.service("other"))
	caller, ctx := n.join(), routertest.Context(t)
	call := func() error {
		_, err := caller.Call(ctx, "stock.items", nil, wamp.Payload{})
		return err
	}
	const long = adminapi.Duration(time.Minute)
	routertest.Eventually(t, "the secret has been read", func() bool { return n.metrics()[`patchbay_gateway_credentials_pending{service="stock"}`] == 0 })
	for _, fault := range []adminapi.Fault{{Requests: "token", Fail: true}, {Status: 503}, {Fail: true}} {
		fault.Service, fault.Duration = "stock", long
		routertest.Must(t, n.admin.Fault(ctx, fault))
		if call() == nil {
			t.Errorf("a call succeeded under %+v", fault)
		}
		awaitSuccess(t, caller, "other.items")
		routertest.Must(t, n.admin.ClearFaults(ctx))
		awaitSuccess(t, caller, "stock.items")
	}
	routertest.Must(t, n.admin.Fault(ctx, adminapi.Fault{Service: "stock", Duration: long, Delay: adminapi.Duration(100 * time.Millisecond)}))
	if before := time.Now(); call() != nil || time.Since(before) < 100*time.Millisecond {
		t.Error("the call was not delayed and then served")
	}
	routertest.Must(t, n.admin.Fault(ctx, adminapi.Fault{Service: "stock", Duration: adminapi.Duration(50 * time.Millisecond), Fail: true}))
	awaitSuccess(t, caller, "stock.items")
}

func TestSecretFaultKeepsANewServiceWaiting(t *testing.T) {
	text := "chaos.enabled = on\n" + newUpstream(t).service("stock")
	n, router := start(t, configure(t, text))
	routertest.Must(t, n.admin.Fault(t.Context(), adminapi.Fault{Service: "stock", Requests: "secret", Fail: true, Duration: adminapi.Duration(time.Minute)}))
	_, err := router.Reload(configure(t, text+"rpc_gateway.services.stock.timeout = 7s\n"))
	routertest.Must(t, err)
	routertest.Eventually(t, "a read has failed", func() bool { return n.metrics()[`patchbay_gateway_secret_failures_total{service="stock"}`] > 0 })
	routertest.Must(t, n.admin.ClearFaults(t.Context()))
	awaitSuccess(t, n.join(), "stock.items")
}
