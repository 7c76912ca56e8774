package main

import "context"

// workloads lists all that can be run, in order.
func workloads() []workload {
	return []workload{
		{"calls", "16 callers with 16 calls in flight each, to 4 callees", planCalls},
		{"events", "1 publisher, 100 subscribers", planEvents},
		{"latency", "one call at a time", planLatency},
		{"idle", "memory of idle sessions with one subscription each", planIdle},
		{"gateway", "POST through the RPC gateway, 64 in flight, beside nginx", planGateway},
		{"jsonrpc", "JSON-RPC over HTTP to a Go route, 64 in flight, beside a bare fasthttp handler", planJSONRPC},
		{"grants", "calls and events on a secured realm, beside an open one", planGrants},
		{"patterns", "calls and events among many patterns, beside none", planPatterns},
		{"cluster", "three nodes beside one, with the peers on one node and on two", planCluster},
		{"joins", "a storm of sessions that connect, join and subscribe", planJoins},
		{"sse", "events and idle with subscribers on SSE, beside WebSocket", planSSE},
		{"longpoll", "the same on acknowledged, batched long-poll", planLongPoll},
		{"rate", "latency of calls at a fixed offered rate", planRate},
		{"eventbus", "calls as event-bus requests and replies over framed TCP, beside WAMP", planEventBus},
	}
}

type workload struct {
	name, about string
	// plan returns what to compare, or a skipped error.
	plan func(*lab) ([]comparison, error)
}

// skipped is the error of a workload that cannot run here, and says why.
type skipped string

func (s skipped) Error() string { return string(s) }

// A comparison is one table of the report: a subject and, unless it is alone, a baseline.
type comparison struct {
	name string
	// unit is what is counted: "call", "delivery".
	unit  string
	sides []side
}

// A side is a server and the load to put on it. Each round starts a new server.
type side struct {
	name  string
	start starter
	load  load
}

type starter func(context.Context) (*server, error)

// A load drives a server through a crew and returns what it measured.
type load func(*crew) (sample, error)

// againstNATS compares Patchbay with NATS under one load, or measures the router at --url alone.
func (l *lab) againstNATS(name, unit string, work load) []comparison {
	sides := []side{{"patchbay", l.patchbay(patchbaySetup{}), work}, {"nats", l.nats, work}}
	switch {
	case l.URL != "":
		sides = []side{{"router", l.external, work}}
	case l.Only == "patchbay":
		sides = sides[:1]
	case l.Only == "nats":
		sides = sides[1:]
	}
	return []comparison{{name, unit, sides}}
}

// needPatchbay skips a workload that has to configure the router itself.
func (l *lab) needPatchbay() error {
	if l.URL != "" || l.Only == "nats" {
		return skipped("it configures its own Patchbay, which --url and --only nats rule out")
	}
	return nil
}
