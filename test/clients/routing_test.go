package clients_test

import (
	"testing"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/demo"
	"github.com/patchbay-router/patchbay/internal/nodetest"
	"github.com/patchbay-router/patchbay/internal/routertest"
)

// Both libraries have three serializers, and autobahn-js also has RawSocket, with JSON only.
const (
	autobahnClients = 4
	nodeClients     = autobahnClients + 3
)

func TestJavaScriptClientsRoute(t *testing.T) {
	t.Parallel()
	api, err := demo.Listen(0)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(api.Close)
	cfg := routertest.Config(t)
	cfg.Gateway.Services = []config.Service{api.Service()}
	router := routertest.Start(t, cfg)

	const pairChecks, clientChecks = 4, 12
	output := nodetest.Run(t, "testdata/routing.mjs", settingsFor(router, demo.Realm).argument(t))
	reportChecks(t, output, pairChecks*nodeClients*(nodeClients-1)+clientChecks*nodeClients)
}

func TestJavaScriptClientCompresses(t *testing.T) {
	t.Parallel()
	cfg := routertest.Config(t)
	cfg.WebSocket.Compression = true
	router := routertest.Start(t, cfg)
	reportChecks(t, nodetest.Run(t, "testdata/compression.mjs", settingsFor(router, routertest.Realm).argument(t)), 4)
}
