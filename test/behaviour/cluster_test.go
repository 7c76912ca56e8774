package behaviour_test

import (
	"testing"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// clusterWires put each client on another node than the one before it.
func clusterWires() []wire {
	across := func(name string, format wamp.Format, nodes func(testing.TB, *config.Config, int) []*config.Config) wire {
		return wire{name: name, formats: []wamp.Format{format}, start: func(t *testing.T, cfg *config.Config, _ *wampclient.Options) (urls []string) {
			for _, node := range routertest.StartCluster(t, nodes(t, cfg, 3)) {
				urls = append(urls, node.WebSocketURL())
			}
			return urls
		}}
	}
	return []wire{
		across("cluster-embedded", wamp.JSON, routertest.EmbeddedCluster),
		across("cluster-external", wamp.MsgPack, routertest.ExternalCluster),
	}
}
