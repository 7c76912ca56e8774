package session

import (
	"maps"
	"math/bits"
	"sync/atomic"
	"time"
)

// LatencyBuckets is the number of buckets in Stats.Latency.
const LatencyBuckets = 22

// LatencyBound is the upper bound of a bucket: 16 µs, doubling. The last has none.
func LatencyBound(bucket int) time.Duration { return 1 << (latencyShift + bucket) }

const latencyShift = 14

// Stats are a hub's counters since it started.
type Stats struct {
	Sessions      int
	CallsInFlight uint64

	MessagesIn, MessagesOut uint64
	// Calls counts those routed to a callee, and FailedCalls those of them that ended
	// in an error. RefusedRequests counts what the router itself turned down, whether
	// or not the client had asked to be told.
	Calls, FailedCalls, RefusedRequests uint64
	Publications, Events                uint64
	// Latency counts ended calls by their time in the router and the callee.
	Latency    [LatencyBuckets]uint64
	LatencySum time.Duration
	// Closures counts ended sessions by cause, of which there are a fixed few.
	Closures map[string]uint64
}

// counters are spread over shards so that cores seldom share a cache line.
type counters [32]shard

type shard struct {
	messagesIn, messagesOut, calls, failedCalls, refused, publications, events atomic.Uint64

	latency    [LatencyBuckets]atomic.Uint64
	latencySum atomic.Int64
	_          [80]byte
}

func (s *shard) callEnded(took time.Duration) {
	took = max(took, 0)
	s.latency[min(bits.Len64(uint64(took)>>latencyShift), LatencyBuckets-1)].Add(1)
	s.latencySum.Add(int64(took))
}

// Stats sums the counters.
func (h *Hub) Stats() Stats {
	var s Stats
	var ended uint64
	// Ends are read before starts, so that no call is seen to end without starting.
	for i := range h.stats {
		for bucket := range s.Latency {
			count := h.stats[i].latency[bucket].Load()
			s.Latency[bucket] += count
			ended += count
		}
	}
	for i := range h.stats {
		shard := &h.stats[i]
		s.MessagesIn += shard.messagesIn.Load()
		s.MessagesOut += shard.messagesOut.Load()
		s.Calls += shard.calls.Load()
		s.FailedCalls += shard.failedCalls.Load()
		s.RefusedRequests += shard.refused.Load()
		s.Publications += shard.publications.Load()
		s.Events += shard.events.Load()
		s.LatencySum += time.Duration(shard.latencySum.Load())
	}
	s.CallsInFlight = s.Calls - ended
	h.mu.Lock()
	defer h.mu.Unlock()
	s.Sessions, s.Closures = len(h.sessions), maps.Clone(h.closures)
	return s
}
