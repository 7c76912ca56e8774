package config

import (
	"fmt"
	"testing"
)

func TestPeersAsPeopleWriteThem(t *testing.T) {
	for _, c := range []struct {
		peers []string
		want  string
	}{
		{[]string{"localhost:1", "127.0.0.2"}, "[localhost:1 127.0.0.2:18086] 127.0.0.1 patchbay@127.0.0.1:18086"},
		{[]string{"[::1]:1", "::1", "[::1]"}, "[[::1]:1 [::1]:18086 [::1]:18086] ::1 patchbay@[::1]:18086"},
		{[]string{"[127.0.0.1:1", "bondy2@127.0.0.1:2]"}, "[127.0.0.1:1 127.0.0.1:2] 127.0.0.1 patchbay@127.0.0.1:18086"},
	} {
		cfg := Default()
		cfg.Cluster.Peers = c.peers
		if got := fmt.Sprint(cfg.Cluster.ListedPeers(), " ", cfg.Cluster.BindIP(), " ", cfg.NodeName()); got != c.want {
			t.Errorf("%q: got %s, want %s", c.peers, got, c.want)
		}
	}
	if c := (Cluster{Peers: []string{"localhost", "node2.example.org"}}); c.OnLoopback() {
		t.Error("a cluster with a peer on another host would not be encrypted")
	}
}
