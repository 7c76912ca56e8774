package cluster_test

import (
	"fmt"
	"net/http"
	"slices"
	"testing"

	"github.com/patchbay-router/patchbay/internal/adminapi"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/transports/admin"
)

func TestANodeThatWasShutDownIsListedUntilItReturns(t *testing.T) {
	t.Parallel()
	settings := routertest.ExternalCluster(t, routertest.Config(t), 2)
	nodes := routertest.StartCluster(t, settings)
	client := adminapi.Client{URL: nodes[0].URL("http", "admin_api.http")}
	expect := func(want string) {
		t.Helper()
		var status struct {
			Members []admin.Member `json:"members"`
		}
		must(t, client.Do(t.Context(), http.MethodGet, "/status", nil, &status))
		var states []string
		for _, member := range status.Members {
			states = append(states, member.State)
		}
		if slices.Sort(states); fmt.Sprint(states) != want {
			t.Errorf("got %v, want %s", states, want)
		}
	}
	must(t, nodes[1].Shutdown(t.Context()))
	nodes[0].AwaitNodes(t, 1)
	expect("[stopped up]")
	routertest.Start(t, settings[1])
	nodes[0].AwaitNodes(t, 2)
	expect("[up up]")
}
