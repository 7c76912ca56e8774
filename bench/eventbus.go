package main

import (
	"context"
	"fmt"

	"github.com/patchbay-router/patchbay/bench/internal/payload"
	"github.com/patchbay-router/patchbay/bench/internal/wire"
)

// planEventBus puts the load of the workload calls on the event-bus bridge and on WAMP.
func planEventBus(l *lab) ([]comparison, error) {
	if l.Serializer != string(payload.JSON) || l.TLS {
		return nil, skipped("it sends JSON over plain TCP, which --serializer and --tls rule out")
	}
	bridge := func(ctx context.Context) (*server, error) {
		_, ports, err := l.workspace(1)
		if err != nil {
			return nil, err
		}
		s, err := l.patchbay(patchbaySetup{config: []string{
			"eventbus.realm = " + l.Realm,
			"eventbus.tcp.enabled = on",
			"eventbus.tcp.ip = 127.0.0.1",
			fmt.Sprint("eventbus.tcp.port = ", ports[0]),
			`eventbus.inbound.bench.address_regex = com\.example\.bench\..*`,
			`eventbus.outbound.bench.address_regex = com\.example\.bench\..*`,
		}})(ctx)
		if err == nil {
			s.endpoint = wire.Endpoint{URL: loopback(ports[0]), EventBus: true}
		}
		return s, err
	}
	calls := l.pipelinedCalls().run
	sides := []side{{"eventbus", bridge, calls}, {"wamp", l.patchbay(patchbaySetup{}), calls}}
	return []comparison{{"eventbus", "call", sides}}, l.needPatchbay()
}
