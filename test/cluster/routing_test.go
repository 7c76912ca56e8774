package cluster_test

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/adminapi"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func TestOneOfRacingCalleesWins(t *testing.T) {
	nodes := startNodes(t, 3)
	var racers, callers []*routertest.Script
	for _, n := range nodes {
		racers, callers = append(racers, n.join(), n.join()), append(callers, n.join())
	}
	// Callees that disagree on the policy race too.
	policies := []string{"single", "single", "single", "first", "last", "random"}
	for round := range 10 {
		for i, racer := range racers {
			racer.Say(`[64,1,{"invoke":%q},"race.%d"]`, policies[i*(round%2)], round)
		}
		var winners []*routertest.Script
		for _, racer := range racers {
			switch m := racer.Next().(type) {
			case *wamp.Registered:
				winners = append(winners, racer)
			case *wamp.Error:
				if m.URI != wamp.ErrProcedureExists {
					t.Fatal(m)
				}
			default:
				t.Fatalf("round %d: a callee got %s", round, wamp.Append(nil, wamp.JSON, m))
			}
		}
		if len(winners) != 1 {
			t.Fatalf("round %d has %d winners", round, len(winners))
		}
		for i := range nodes {
			callers[i].Say(`[48,1,{},"race.%d"]`, round)
			winners[0].Say(`[70,%d,{}]`, winners[0].Next().(*wamp.Invocation).Request)
			callers[i].Expect(`[50,1,{}]`)
		}
	}
}

func TestANameIsFreeEverywhereOnceItsCalleeHasLeft(t *testing.T) {
	nodes := startNodes(t, 2)
	for round := range 10 {
		nodes[round%2].callee("a.b", `{}`).Ask(`[6,{},"wamp.close.normal"]`, `[6,{},"*"]`)
	}
}

func TestEventsGoOnceAndOnlyWhereTheyAreWanted(t *testing.T) {
	nodes := startNodes(t, 3)
	const events, size, subscribers = 200, 10_000, 5
	var readers []*routertest.Script
	for range subscribers {
		readers = append(readers, nodes[1].subscriber("a.topic"))
	}
	nodes[1].join().Ask(`[32,1,{"match":"prefix"},"a."]`, `[33,1,"$"]`)
	nodes[2].subscriber("another.topic")
	must(t, publish(nodes[0].join(), "a.topic", 0, events, size))
	for _, reader := range readers {
		expectEvents(t, reader, 0, events)
	}
	if wanted, unwanted := nodes[1].delivered.Load(), nodes[2].delivered.Load(); wanted > events*size*3/2 || unwanted > events*size/4 {
		t.Errorf("%d bytes of events made %d for the node that wants them and %d for the other", events*size, wanted, unwanted)
	}
}

func TestAFullReaderHoldsBackItsPublisherAndNotTheLink(t *testing.T) {
	nodes := startNodes(t, 2, func(cfg *config.Config) {
		cfg.Limits.OutboundQueue, cfg.Limits.SlowReaderHold, cfg.Cluster.DownAfter = 256<<10, time.Hour, routertest.Patience
	})
	const events, size = 600, 100_000
	reader, callee := nodes[1].subscriber("a.topic"), nodes[1].callee("a.b", `{}`)
	publisher, caller := nodes[0].join(), nodes[0].join()
	var publishing sync.WaitGroup
	defer publishing.Wait()
	defer publisher.Drop()
	publishing.Go(func() { must(t, publish(publisher, "a.topic", 0, events, size)) })
	routertest.Eventually(t, "the reader's queue is full", func() bool { return nodes[1].delivered.Load() > 2<<20 })
	// Each call crosses the link behind whatever the publisher has sent by then.
	for range 200 {
		caller.Say(`[48,1,{},"a.b"]`)
		callee.Say(`[70,%d,{}]`, callee.Next().(*wamp.Invocation).Request)
		caller.Expect(`[50,1,{}]`)
	}
	if delivered := nodes[1].delivered.Load(); delivered > events*size/2 {
		t.Errorf("%d bytes piled up for a reader that reads nothing", delivered)
	}
	expectEvents(t, reader, 0, events)
}

func TestEachNodeServesItsOwnServices(t *testing.T) {
	nodes := startNodes(t, 3)
	for i, n := range nodes[:2] {
		service := patchbay.NewService("which").In(routertest.Realm).Allow("*", patchbay.Guest)
		patchbay.Route(service, "node", func(context.Context, struct{}) (int, error) { return i, nil })
		must(t, n.Register(service))
	}
	// A node that lacks the service uses the one that registered last.
	for i, want := range []int{0, 1, 1} {
		caller := nodes[i].join()
		caller.Ask(`[48,1,{},"wamp.registration.lookup",["which.node"]]`, `[50,1,{},["$"]]`)
		caller.Ask(`[48,2,{},"which.node"]`, fmt.Sprintf(`[50,2,{},[%d]]`, want))
		caller.Ask(`[64,3,{"force_reregister":true},"which.node"]`, `[8,64,3,{},"wamp.error.procedure_already_exists","*"]`)
	}
}

func TestCrashesInTheClusterLoseNothing(t *testing.T) {
	nodes := startNodes(t, 2)
	subscriber, callee := nodes[1].subscriber("a.topic"), nodes[1].callee("a.b", `{}`)
	publisher := nodes[0].join()
	publisher.Say(`[48,7,{},"a.b"]`)
	callee.Expect(`[68,1,"$",{}]`)
	sent := 0
	for i, n := range nodes {
		admin := adminapi.Client{URL: n.URL("http", "admin_api.http")}
		for _, actor := range []string{"cluster", fmt.Sprintf("cluster/node%d", 2-i), "realm/" + routertest.Realm} {
			must(t, publish(publisher, "a.topic", sent, sent+100, 10))
			must(t, admin.Crash(t.Context(), actor))
			must(t, admin.Stall(t.Context(), actor, 50*time.Millisecond))
			sent += 100
		}
	}
	expectEvents(t, subscriber, 0, sent)
	callee.Say(`[70,1,{}]`)
	publisher.Expect(`[50,7,{}]`)
}

func TestADrainingNodeFinishesOtherNodesCalls(t *testing.T) {
	nodes := startNodes(t, 2)
	leaving, staying := nodes[0].callee("a.b", `{"invoke":"first"}`), nodes[1].callee("a.b", `{"invoke":"first"}`)
	leaving.Ask(`[48,2,{},"wamp.session.add_testament",["a.will",[0],{}]]`, `[50,2,{}]`)
	heir, caller := nodes[1].subscriber("a.will"), nodes[1].join()
	watcher := nodes[1].subscriber("wamp.registration.on_unregister")
	caller.Say(`[48,1,{},"a.b"]`)
	leaving.Expect(`[68,1,"$",{}]`)

	var stopping sync.WaitGroup
	stopping.Go(func() { must(t, nodes[0].Shutdown(t.Context())) })
	watcher.Expect(`[36,"$","$",{},[%d,"$"],"*"]`, leaving.ID)
	caller.Say(`[48,2,{},"a.b"]`)
	staying.Expect(`[68,1,"$",{}]`)
	leaving.Say(`[70,1,{}]`)
	caller.Expect(`[50,1,{}]`)
	leaving.Expect(`[6,"*","wamp.close.system_shutdown"]`)
	leaving.Say(`[6,{},"wamp.close.goodbye_and_out"]`)
	expectEvents(t, heir, 0, 1)
	stopping.Wait()
	nodes[1].AwaitNodes(t, 1)
}
