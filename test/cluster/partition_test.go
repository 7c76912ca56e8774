package cluster_test

import (
	"encoding/json"
	"net/http"
	"sync"
	"testing"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/adminapi"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/transports/admin"
)

func TestWhatNATSDropsIsSentAgain(t *testing.T) {
	nodes := startNodes(t, 2, func(cfg *config.Config) { cfg.Cluster.DownAfter = routertest.Patience })
	const events = 6000
	subscriber, publisher := nodes[1].subscriber("a.topic"), nodes[0].join()
	var publishing sync.WaitGroup
	defer publishing.Wait()
	for n := 0; n < events; n += events / 4 {
		nodes[n/(events/4)%2].cut()
		publishing.Go(func() { must(t, publish(publisher, "a.topic", n, n+events/4, 100)) })
		expectEvents(t, subscriber, n, n+events/4)
		publishing.Wait()
	}
	var status struct {
		Members []admin.Member `json:"members"`
	}
	client := adminapi.Client{URL: nodes[0].URL("http", "admin_api.http")}
	must(t, client.Do(t.Context(), http.MethodGet, "/status", nil, &status))
	if len(status.Members) != 2 || status.Members[1].Repairs == 0 {
		shown, _ := json.Marshal(status)
		t.Errorf("no repair is counted: %s", shown)
	}
}

func TestBothSidesOfAPartitionServeAndThenCatchUp(t *testing.T) {
	nodes := startNodes(t, 3)
	a, b, lone := nodes[0], nodes[1], nodes[2]
	far, near := lone.subscriber("a.topic"), a.subscriber("b.topic")
	outward, inward := a.join(), lone.join()
	loneCallee, callee := lone.callee("lone.p", `{}`), a.callee("a.p", `{}`)
	outward.Say(`[48,1,{},"lone.p"]`)
	inward.Say(`[48,1,{},"a.p"]`)
	loneCallee.Expect(`[68,1,"$",{}]`)
	callee.Expect(`[68,1,"$",{}]`)

	lone.unplug()
	must(t, publish(outward, "a.topic", 0, 50, 10))
	isolate(lone, a, b)
	for _, side := range [][2]*routertest.Script{{outward, loneCallee}, {inward, callee}} {
		side[0].Expect(`[8,48,1,{},"wamp.error.canceled","*"]`)
		side[1].Expect(`[69,1,"*"]`)
	}
	outward.Ask(`[48,2,{},"lone.p"]`, `[8,48,2,{},"wamp.error.no_such_procedure","*"]`)
	outward.Ask(`[48,2,{},"wamp.session.count"]`, `[50,2,{},[3]]`)
	inward.Say(`[48,2,{},"lone.p"]`)
	loneCallee.Expect(`[68,2,"$",{}]`)
	loneCallee.Say(`[70,2,{}]`)
	inward.Expect(`[50,2,{}]`)
	must(t, publish(outward, "a.topic", 50, 100, 10))
	must(t, publish(inward, "b.topic", 0, 100, 10))
	late, shared := lone.subscriber("late.topic"), lone.callee("shared.p", `{"invoke":"roundrobin"}`)
	b.join().Ask(`[16,1,{"retain":true,"acknowledge":true},"kept.topic",[5]]`, `[17,1,"$"]`)

	heal(nodes...)
	expectEvents(t, far, 0, 100)
	expectEvents(t, near, 0, 100)
	must(t, publish(outward, "late.topic", 0, 1, 0))
	expectEvents(t, late, 0, 1)
	outward.Say(`[48,3,{},"shared.p"]`)
	shared.Expect(`[68,1,"$",{}]`)
	far.Ask(`[32,2,{"get_retained":true},"kept.topic"]`, `[33,2,"$"]`)
	expectEvents(t, far, 5, 6)
}

func TestTheMinorityRefusesSingleRegistrationsAndLosesConflicts(t *testing.T) {
	nodes := startNodes(t, 3)
	a, b, lone := nodes[0], nodes[1], nodes[2]
	told := lone.callee("told.p", `{}`)
	untold := dial(t, lone.Router).JoinWith(routertest.Realm, `{"roles":{"callee":{}}}`)
	untold.Ask(`[64,1,{},"untold.p"]`, `[65,1,"$"]`)

	isolate(lone, a, b)
	lone.join().Ask(`[64,1,{},"new.p"]`, `[8,64,1,{},"wamp.error.unavailable","*"]`)
	successor := a.callee("told.p", `{}`)
	successor.Ask(`[64,2,{},"untold.p"]`, `[65,2,"$"]`)

	heal(nodes...)
	told.Expect(`[67,0,{"registration":"$","reason":"*"}]`)
	untold.Expect(`[6,"*","patchbay.close.registration_lost"]`)
	for _, n := range nodes {
		n.join().Say(`[48,1,{},"told.p"]`)
		successor.Expect(`[68,"$","$",{}]`)
	}
}

func TestThoseWhoMissEventsAreClosedAndNobodyElse(t *testing.T) {
	nodes := startNodes(t, 2, func(cfg *config.Config) { cfg.Cluster.ReplayBuffer = 50_000 })
	busy, quiet, local := nodes[1].subscriber("busy.topic"), nodes[1].subscriber("quiet.topic"), nodes[0].subscriber("busy.topic")
	publisher := nodes[0].join()
	isolate(nodes[1], nodes[0])
	must(t, publish(publisher, "quiet.topic", 0, 1, 0))
	must(t, publish(publisher, "busy.topic", 0, 100, 1000))
	expectEvents(t, local, 0, 100)

	heal(nodes...)
	must(t, publish(publisher, "busy.topic", 100, 101, 0))
	must(t, publish(publisher, "quiet.topic", 1, 2, 0))
	expectEvents(t, quiet, 0, 2)
	expectEvents(t, local, 100, 101)
	n, m := 0, busy.Next()
	for ; numberOf(m) == n; m = busy.Next() {
		n++
	}
	if got, _ := json.Marshal(m); n == 0 || n >= 100 || !isGoodbye(m, "patchbay.close.events_missed") {
		t.Errorf("after %d events came %s", n, got)
	}
}
