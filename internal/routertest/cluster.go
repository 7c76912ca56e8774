package routertest

import (
	"fmt"
	"testing"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/patchbay-router/patchbay"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/freeport"
)

// ClusterSecret is what the nodes of EmbeddedCluster share.
const ClusterSecret = "a secret for the tests"

// FreePort reserves a loopback port.
func FreePort(t testing.TB) int {
	t.Helper()
	port, err := freeport.Reserve()
	if err != nil {
		t.Fatal(err)
	}
	return port
}

func copies(t testing.TB, base *config.Config, count int) (nodes []*config.Config) {
	for i := range count {
		node := *base
		node.Operations.NodeName, node.Operations.DataDir = fmt.Sprintf("node%d", i+1), t.TempDir()
		node.Cluster.Secret = ClusterSecret
		nodes = append(nodes, &node)
	}
	return nodes
}

// EmbeddedCluster returns the settings of nodes that are each given all the addresses.
func EmbeddedCluster(t testing.TB, base *config.Config, count int) []*config.Config {
	nodes := copies(t, base, count)
	var peers []string
	for _, node := range nodes {
		node.Cluster.PeerPort = FreePort(t)
		peers = append(peers, fmt.Sprintf("127.0.0.1:%d", node.Cluster.PeerPort))
	}
	for _, node := range nodes {
		node.Cluster.Peers = peers
	}
	return nodes
}

// ExternalCluster starts a NATS server and returns the settings of nodes that use it.
func ExternalCluster(t testing.TB, base *config.Config, count int) []*config.Config {
	t.Helper()
	return ExternalClusterWith(t, base, count, func(*server.Options) {})
}

// ExternalClusterWith is ExternalCluster on a server whose options adjust has changed.
func ExternalClusterWith(t testing.TB, base *config.Config, count int, adjust func(*server.Options)) []*config.Config {
	t.Helper()
	const user, password = "router", "a password for NATS"
	options := &server.Options{
		Host: "127.0.0.1", Port: server.RANDOM_PORT, Username: user, Password: password,
		JetStream: true, StoreDir: t.TempDir(), NoSigs: true, NoLog: true,
	}
	adjust(options)
	nats, err := server.NewServer(options)
	if err != nil {
		t.Fatal(err)
	}
	nats.Start()
	t.Cleanup(func() {
		nats.Shutdown()
		nats.WaitForShutdown()
	})
	if !nats.ReadyForConnections(Patience) {
		t.Fatal("the NATS server did not start")
	}
	nodes := copies(t, base, count)
	for _, node := range nodes {
		node.Cluster.NATS = config.ExternalNATS{URL: config.Secret(nats.ClientURL()), User: user, Password: password}
	}
	return nodes
}

// StartCluster starts the nodes and waits until each has the others' routes.
func StartCluster(t testing.TB, nodes []*config.Config, options ...patchbay.Option) (routers []*Router) {
	t.Helper()
	for _, cfg := range nodes {
		routers = append(routers, Launch(t, cfg, options...))
	}
	for _, r := range routers {
		r.AwaitNodes(t, len(nodes))
	}
	return routers
}

// AwaitNodes waits until the router is ready, and that many nodes are up, itself included.
func (r *Router) AwaitNodes(t testing.TB, count int) {
	t.Helper()
	Eventually(t, fmt.Sprintf("%d nodes are up", count), func() bool { return r.Ready() && len(r.Nodes()) == count })
}
