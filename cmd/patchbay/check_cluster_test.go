package main

import (
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay/config"
)

func TestCheckShowsTheCluster(t *testing.T) {
	cfg := config.Default()
	shown := func() string {
		var out strings.Builder
		printCluster(&out, cfg)
		return out.String()
	}
	if got := shown(); got != "" {
		t.Errorf("without a cluster: %s", got)
	}
	cfg.Cluster.Peers = []string{"127.0.0.1", "127.0.0.1:7002"}
	if got := shown(); got != "Cluster\n  nodename\tpatchbay@127.0.0.1:18086\n  listener\t127.0.0.1:18086\n  peers\t127.0.0.1:18086, 127.0.0.1:7002\n" {
		t.Errorf("with peers: %s", got)
	}
	cfg.Cluster.Peers, cfg.Cluster.NATS.URL = nil, "nats://me:hidden@127.0.0.1:1"
	if got := shown(); !strings.Contains(got, "cluster.nats.url") || strings.Contains(got, "hidden") {
		t.Errorf("with an external NATS: %s", got)
	}
}
