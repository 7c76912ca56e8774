package main

import (
	"runtime"

	"github.com/patchbay-router/patchbay/bench/internal/payload"
	"github.com/patchbay-router/patchbay/bench/internal/wire"
)

func planSSE(l *lab) ([]comparison, error)      { return l.againstWebSocket(wire.SSE) }
func planLongPoll(l *lab) ([]comparison, error) { return l.againstWebSocket(wire.LongPoll) }

// againstWebSocket compares subscribers on an HTTP transport with the same on WebSocket.
func (l *lab) againstWebSocket(transport wire.HTTPTransport) ([]comparison, error) {
	if l.Serializer != string(payload.JSON) {
		return nil, skipped("its clients speak JSON only")
	}
	// The polling client keeps its one connection.
	router := l.patchbay(patchbaySetup{config: []string{"api_gateway.http.max_keepalive = 1000000000", "api_gateway.https.max_keepalive = 1000000000"}})
	sides := func(work load) []side {
		overHTTP := func(c *crew) (sample, error) {
			c.subscribeOver = transport
			return work(c)
		}
		return []side{{string(transport), router, overHTTP}, {"websocket", router, work}}
	}
	comparisons := []comparison{{string(transport) + "/events", "delivery", sides(runEvents)}}
	if runtime.GOOS == "linux" {
		comparisons = append(comparisons, comparison{string(transport) + "/idle", "session", sides(runIdle)})
	}
	return comparisons, l.needPatchbay()
}
