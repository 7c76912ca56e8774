package jsonrpc_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay"
	"github.com/patchbay-router/patchbay/internal/routertest"
)

func TestEachNodeServesItsOwnRoutesAndEverySession(t *testing.T) {
	t.Parallel()
	cfg := routertest.Config(t)
	cfg.Realms, cfg.JSONRPC.Realm = clubRealms(t), routertest.Realm
	var nodes []*rig
	for i, router := range routertest.StartCluster(t, routertest.ExternalCluster(t, cfg, 2)) {
		node := &rig{router, t, &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: routertest.Patience}}
		node.register(serviceWith("desk", "who", func(ctx context.Context, _ struct{}) (string, error) {
			return fmt.Sprint(patchbay.UserID(ctx), "@", i), nil
		}))
		nodes = append(nodes, node)
	}
	ada := nodes[0].post(loginAs("ada")).session()
	answers := func(node int, want string) {
		routertest.Eventually(t, "the answer is "+want, func() bool { return strings.Contains(nodes[node].post(whoAmI, ada).Body, want) })
	}
	answers(0, `"ada@0"`)
	answers(1, `"ada@1"`)
	nodes[1].post(`{"method":"rpc.logout"}`, ada).is(answered(`true`))
	answers(0, `"@0"`)
}
