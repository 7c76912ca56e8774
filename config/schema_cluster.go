package config

import "github.com/patchbay-router/patchbay/config/internal/schema"

func declareCluster(s schema.Scope) {
	s = s.Under("cluster")
	s.Refuse("clustering is not implemented, and separate nodes would not see each other's sessions",
		"enabled", "peer_discovery.enabled")
	s.NoEffect("Clustering is not implemented.", "*")
}
