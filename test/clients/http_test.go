package clients_test

import (
	"testing"
	"time"

	"github.com/patchbay-router/patchbay/internal/nodetest"
	"github.com/patchbay-router/patchbay/internal/routertest"
)

func TestJavaScriptClientsOverHTTP(t *testing.T) {
	t.Parallel()
	cfg := routertest.Config(t)
	cfg.HTTPTransports.LongPoll.PollTimeout = 100 * time.Millisecond
	cfg.HTTPTransports.SSE.PingInterval = 100 * time.Millisecond
	router := routertest.Start(t, cfg)

	const clients, clientChecks, wires, wireChecks = 5, 2, 2, 5
	output := nodetest.Run(t, "testdata/http.mjs", settingsFor(router, routertest.Realm).argument(t))
	reportChecks(t, output, clients*clientChecks+wires*wireChecks)
}
