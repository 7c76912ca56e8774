package behaviour_test

import (
	"os"
	"slices"
	"sync"
	"testing"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

var clusters = []*sharedCluster{
	{name: "cluster-embedded", format: wamp.JSON, configure: routertest.EmbeddedCluster},
	{name: "cluster-external", format: wamp.MsgPack, configure: routertest.ExternalCluster},
}

// clusterWires put each client on another node than the one before it.
func clusterWires() (wires []wire) {
	for _, c := range clusters {
		wires = append(wires, wire{name: c.name, formats: []wamp.Format{c.format}, start: c.start})
	}
	return wires
}

// sharedCluster is lent to one scene at a time, as forming one takes an election. A
// scene that changes the settings gets a cluster of its own.
type sharedCluster struct {
	testing.TB // the scene that started it
	name       string
	format     wamp.Format
	configure  func(testing.TB, *config.Config, int) []*config.Config

	inUse    sync.Mutex
	nodes    []*routertest.Router
	cleanups []func()
}

func (c *sharedCluster) start(t *testing.T, cfg *config.Config, _ *wampclient.Options) (urls []string) {
	changed := slices.DeleteFunc(config.ChangedKeys(routertest.Config(t), cfg), func(key string) bool { return key == "platform_data_dir" })
	var nodes []*routertest.Router
	if len(changed) == 0 {
		nodes = c.borrow(t, cfg)
	} else {
		nodes = routertest.StartCluster(t, c.configure(t, cfg, 3))
	}
	for _, node := range nodes {
		urls = append(urls, node.WebSocketURL())
	}
	return urls
}

func (c *sharedCluster) borrow(t *testing.T, cfg *config.Config) []*routertest.Router {
	c.inUse.Lock()
	t.Cleanup(c.inUse.Unlock)
	if c.TB = t; c.nodes == nil {
		cfg.Realm(auth.MasterRealmURI).Open = true
		c.nodes = routertest.StartCluster(c, c.configure(c, cfg, 3))
	}
	// The master realm can count another's sessions without being one of them.
	for _, node := range c.nodes {
		probe := routertest.Dial(t, node.WebSocketURL(), wampclient.Options{}).Join(auth.MasterRealmURI)
		routertest.Eventually(t, "the last scene's sessions have gone", func() bool {
			probe.Say(`[48,1,{},"wamp.session.count",[%q]]`, routertest.Realm)
			return probe.Next().(*wamp.Result).Args.In(wamp.JSON).String() == "[0]"
		})
	}
	return c.nodes
}

func (c *sharedCluster) Cleanup(cleanup func()) { c.cleanups = append(c.cleanups, cleanup) }

func (c *sharedCluster) Failed() bool { return false }

func (c *sharedCluster) TempDir() string {
	dir, err := os.MkdirTemp("", "cluster")
	if err != nil {
		c.Fatal(err)
	}
	c.Cleanup(func() { os.RemoveAll(dir) })
	return dir
}

// suite stops the shared clusters before goroutines are counted.
type suite struct{ *testing.M }

func (s suite) Run() int {
	defer func() {
		for _, c := range clusters {
			for _, cleanup := range slices.Backward(c.cleanups) {
				cleanup()
			}
		}
	}()
	return s.M.Run()
}
