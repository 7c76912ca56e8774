package cluster_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// connect reaches the NATS server of a test's nodes.
func connect(t *testing.T, cfg *config.Config) *nats.Conn {
	login := cfg.Cluster.NATS
	conn, err := nats.Connect(login.URL.Reveal(), nats.UserInfo(login.User, login.Password.Reveal()))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(conn.Close)
	return conn
}

func TestANewSubscriberGetsNoLeftoversOfAnOldOne(t *testing.T) {
	nodes := startNodes(t, 2, func(cfg *config.Config) { cfg.Cluster.DownAfter = routertest.Patience })
	publisher, watcher := nodes[0].join(), nodes[0].subscriber("wamp.subscription.on_delete")
	old, fresh, bystander := nodes[1].subscriber("a.topic"), nodes[1].join(), nodes[1].join()
	func() {
		nodes[1].delay.Lock()
		defer nodes[1].delay.Unlock()
		must(t, publish(publisher, "a.topic", 0, 1, 0))
		publisher.Sync()
		old.Ask(`[6,{},"wamp.close.normal"]`, `[6,"*","*"]`)
		watcher.Next()
		publisher.Sync()
		// Nobody wants this one, while the one before it is still on its way.
		must(t, publish(publisher, "a.topic", 1, 2, 0))
		publisher.Sync()
		fresh.Say(`[32,1,{},"a.topic"]`)
		bystander.Sync()
		bystander.Sync()
	}()
	fresh.Expect(`[33,1,"$"]`)
	must(t, publish(publisher, "a.topic", 2, 3, 0))
	expectEvents(t, fresh, 2, 3)
}

func TestWhoSubscribesInAPartitionGetsNoPartOfTheReplay(t *testing.T) {
	nodes := startNodes(t, 2)
	publisher, old, fresh := nodes[0].join(), nodes[1].subscriber("a.kept"), nodes[1].join()
	isolate(nodes[1], nodes[0])
	fresh.Ask(`[32,1,{"match":"prefix"},"a."]`, `[33,1,"$"]`)
	must(t, publish(publisher, "a.kept", 0, 1, 0))
	must(t, publish(publisher, "a.unwanted", 1, 2, 0))
	publisher.Sync()

	heal(nodes...)
	must(t, publish(publisher, "a.other", 2, 3, 0))
	expectEvents(t, old, 0, 1)
	expectEvents(t, fresh, 2, 3)
}

func TestOddOptionsCrossALink(t *testing.T) {
	nodes := startNodes(t, 2)
	subscriber, publisher := nodes[1].subscriber("a.topic"), nodes[0].join()
	for _, list := range []string{"eligible", "eligible_authid", "eligible_authrole"} {
		publisher.Ask(fmt.Sprintf(`[16,1,{"acknowledge":true,%q:[]},"a.topic",[-5]]`, list), `[17,1,"$"]`)
	}
	for n, value := range []string{
		`1e999`, `-1e999`, `-18446744073709551617`, strings.Repeat("9", 300), strings.Repeat("9", 5000), `"\ud800"`,
		`"\u0000AAEC"`, `"\u0000?"`, `{"\u0000AAEC":1,"\ud800":2,"\ud801":3}`, strings.Repeat("[", 120) + strings.Repeat("]", 120),
	} {
		c := nodes[0].join()
		c.Say(`[16,1,{"acknowledge":true,"x_odd":%s,"_odd":%[1]s},"a.topic",[%d,%[1]s]]`, value, n)
		if m := c.Next(); m.Type() == wamp.TypePublished {
			expectEvents(t, subscriber, n, n+1)
		} else {
			t.Errorf("value %d got %.200s", n, wamp.Append(nil, wamp.JSON, m))
		}
	}
}

func TestTheHistoryOfARestoredRealmHasOtherNodesEvents(t *testing.T) {
	t.Parallel()
	base := routertest.Config(t)
	all := base.Realms
	base.WAMP.EventHistory = []config.EventHistory{config.NewEventHistory("h", routertest.OtherRealm, "a.topic")}
	nodes := routertest.StartCluster(t, routertest.ExternalCluster(t, base, 2))
	for _, n := range nodes {
		must(t, n.SetRealms(all[:len(all)-1]))
	}
	var clients []*routertest.Script
	for _, n := range nodes {
		must(t, n.SetRealms(all))
		clients = append(clients, dial(t, n).Join(routertest.OtherRealm))
		clients[len(clients)-1].Say(`[48,1,{},"wamp.session.count"]`)
		clients[len(clients)-1].Next()
	}
	clients[0].Ask(`[16,1,{"acknowledge":true},"a.topic",["first"]]`, `[17,1,"$"]`)
	clients[1].Say(`[48,2,{},"wamp.subscription.lookup",["a.topic"]]`)
	clients[1].Say(`[48,3,{},"wamp.subscription.get_events",%s]`, clients[1].Next().(*wamp.Result).Args)
	if got := wamp.Append(nil, wamp.JSON, clients[1].Next()); !bytes.Contains(got, []byte("first")) {
		t.Errorf("the history is %s", got)
	}
}

func TestTheMinorityDoesNotPretendToRevoke(t *testing.T) {
	nodes := startNodes(t, 2, func(cfg *config.Config) { cfg.Realms = withDepot(t).Realms })
	isolate(nodes[1], nodes[0])
	issue(t, trusted(t, nodes[0].Router, "till"), "unheard of")
	c := trusted(t, nodes[1].Router, "kiosk")
	c.Ask(`[48,2,{},"bondy.ticket.revoke_all",["till"]]`, `[8,48,2,{},"wamp.error.unavailable","*"]`)
}

func TestAStoreThatNATSHasRolledBackIsRefilled(t *testing.T) {
	t.Parallel()
	settings := routertest.ExternalCluster(t, withDepot(t), 3)
	for _, cfg := range settings {
		cfg.Cluster.Secret = ""
	}
	nodes := routertest.StartCluster(t, settings[:2])
	c := trusted(t, nodes[0], "till")
	before := issue(t, c, "before")

	// The same bucket without its latest entries is what a power cut or a backup leaves.
	js, err := jetstream.New(connect(t, settings[0]))
	must(t, err)
	stream, err := js.Stream(t.Context(), "KV_patchbay_store")
	if err != nil {
		t.Fatal(err)
	}
	must(t, js.DeleteStream(t.Context(), "KV_patchbay_store"))
	_, _ = js.CreateStream(t.Context(), stream.CachedInfo().Config) // a node may be quicker, which is as good a test

	after := issue(t, c, "after")
	show(t, nodes[1], "till", after, true)
	late := routertest.Start(t, settings[2])
	show(t, late, "till", before, true)
	show(t, late, "till", after, true)
}
