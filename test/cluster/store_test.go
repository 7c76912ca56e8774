package cluster_test

import (
	"fmt"
	"sync"
	"testing"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const depot = "org.depot"

func withDepot(t *testing.T) *config.Config {
	cfg := routertest.Config(t)
	realms, problems := auth.ParseRealms([]byte(`[{"uri":"org.depot","authmethods":["trust","ticket"],
		"users":[{"username":"kiosk"},{"username":"till"}],
		"sources":[{"usernames":"all","authmethod":"trust"},{"usernames":"all","authmethod":"ticket"}],
		"grants":[{"roles":"all","permissions":["wamp.call","bondy.issue"],"uri":"*"}]}]`), auth.SpecRules{})
	if len(realms) == 0 {
		t.Fatal(problems)
	}
	for _, realm := range realms {
		if realm.URI == depot {
			cfg.Realms = append(cfg.Realms, realm)
		}
	}
	return cfg
}

func trusted(t *testing.T, r *routertest.Router, user string) *routertest.Script {
	return dial(t, r).JoinWith(depot, fmt.Sprintf(`{"roles":{"caller":{}},"authid":%q,"authmethods":["trust"]}`, user))
}

func issue(t *testing.T, c *routertest.Script, device string) string {
	c.Say(`[48,1,{},"bondy.ticket.issue",[],{"device_id":%q}]`, device)
	m := c.Next()
	if result, issued := m.(*wamp.Result); issued {
		args, _ := result.Values()
		return args[0].(wamp.Dict)["ticket"].(string)
	}
	t.Errorf("no ticket: %s", wamp.Append(nil, wamp.JSON, m))
	return ""
}

// show logs in with a ticket, and expects a WELCOME or, if it is not to work, an ABORT.
func show(t *testing.T, r *routertest.Router, user, ticket string, works bool) *routertest.Script {
	t.Helper()
	c := dial(t, r)
	c.Ask(fmt.Sprintf(`[1,%q,{"roles":{"caller":{}},"authid":%q,"authmethods":["ticket"]}]`, depot, user), `[4,"ticket","*"]`)
	c.Say(`[5,%q,{}]`, ticket)
	if m := c.Next(); (m.Type() == wamp.TypeWelcome) != works {
		t.Fatalf("a ticket that should work (%t) got %.300s", works, wamp.Append(nil, wamp.JSON, m))
	}
	return c
}

func TestTicketsAreSharedAndOutliveTheClusterAndAnyNode(t *testing.T) {
	t.Parallel()
	settings := routertest.EmbeddedCluster(t, withDepot(t), 3)

	// Two of the nodes have each run alone, with keys and revocations of their own.
	var earlier, revoked [2]string
	for i := range earlier {
		alone := *settings[i]
		alone.Cluster = config.Default().Cluster
		r := routertest.Start(t, &alone)
		c := trusted(t, r, "kiosk")
		earlier[i], revoked[i] = issue(t, c, fmt.Sprint("earlier", i)), issue(t, c, fmt.Sprint("revoked", i))
		c.Ask(fmt.Sprintf(`[48,2,{},"bondy.ticket.revoke",[%q]]`, revoked[i]), `[50,2,{}]`)
		must(t, r.Close())
	}
	// A majority is enough to form the cluster.
	nodes := routertest.StartCluster(t, settings[1:])
	nodes = append([]*routertest.Router{routertest.Start(t, settings[0])}, nodes...)
	for _, n := range nodes {
		n.AwaitNodes(t, 3)
	}

	// Nodes that write at once take turns.
	var fresh [3]string
	var issuing sync.WaitGroup
	for i, n := range nodes {
		c := trusted(t, n, "till")
		issuing.Go(func() { fresh[i] = issue(t, c, fmt.Sprint("fresh", i)) })
	}
	issuing.Wait()
	for _, n := range nodes {
		for i := range earlier {
			show(t, n, "kiosk", earlier[i], true)
			show(t, n, "kiosk", revoked[i], false)
		}
		for _, ticket := range fresh {
			show(t, n, "till", ticket, true)
		}
	}

	one, all := show(t, nodes[1], "till", fresh[0], true), show(t, nodes[2], "till", fresh[1], true)
	admin := trusted(t, nodes[0], "kiosk")
	admin.Ask(fmt.Sprintf(`[48,2,{},"bondy.ticket.revoke",[%q]]`, fresh[0]), `[50,2,{}]`)
	show(t, nodes[2], "till", fresh[0], false)
	one.Expect(`[6,"*","patchbay.close.access_revoked"]`)
	all.Sync()
	admin.Ask(`[48,2,{},"bondy.ticket.revoke_all",["till"]]`, `[50,2,{}]`)
	all.Expect(`[6,"*","patchbay.close.access_revoked"]`)

	// A node that was away catches up before it is ready.
	must(t, nodes[2].Close())
	admin.Ask(fmt.Sprintf(`[48,2,{},"bondy.ticket.revoke",[%q]]`, earlier[0]), `[50,2,{}]`)
	meanwhile := issue(t, admin, "meanwhile")
	again := *settings[2]
	returned := routertest.Start(t, &again)
	show(t, returned, "kiosk", earlier[0], false)
	show(t, returned, "kiosk", meanwhile, true)

	// A node that leaves the cluster for good keeps what it had.
	must(t, returned.Close())
	alone := again
	alone.Cluster = config.Default().Cluster
	show(t, routertest.Start(t, &alone), "kiosk", meanwhile, true)
}
