package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// A collection costs in proportion to the live heap, so how often it happens decides
// what sessions and routes add to the cost of each message.
const (
	// heapFloor is the size below which collecting is not worth it. A busy router's live
	// heap can be a few megabytes, which Go would collect hundreds of times a second.
	heapFloor = 32 << 20
	// Under steady traffic the garbage may reach busyFactor times the live heap, up to busyRoom.
	busyFactor, busyRoom = 8, 256 << 20
	// Traffic is steady after steadyCycles in a row that each allocated busyRate bytes a
	// second while the live heap grew little. A storm of joins is not, as its memory stays.
	steadyCycles, busyRate = 4, 32 << 20
)

// heapReading is the heap at the end of a collection.
type heapReading struct {
	at              time.Time
	live, allocated uint64
}

// pacer chooses GOGC after each collection.
type pacer struct {
	last    heapReading
	percent int
	// streak counts the steady cycles since the live heap was liveBefore.
	streak     int
	liveBefore uint64
}

// paceCollector leaves the collector alone if the operator has set GOGC.
func paceCollector() {
	if os.Getenv("GOGC") == "" {
		new(pacer).retune()
	}
}

func (p *pacer) retune() {
	heap := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/heap/allocs:bytes"}}
	metrics.Read(heap)
	if percent := p.next(heapReading{time.Now(), heap[0].Value.Uint64(), heap[1].Value.Uint64()}); percent != p.percent {
		p.percent = percent
		debug.SetGCPercent(percent)
	}
	runtime.AddCleanup(new(*byte), (*pacer).retune, p)
}

// next moves in steps, as each change stops the world.
func (p *pacer) next(now heapReading) (percent int) {
	const goMinimum = 4 << 20
	live := max(now.live, goMinimum)
	busy := float64(now.allocated-p.last.allocated) >= busyRate*now.at.Sub(p.last.at).Seconds()
	if p.last, p.streak = now, p.streak+1; !busy || live > p.liveBefore+p.liveBefore/2 {
		p.streak, p.liveBefore = 0, live
	}
	factor := max(1, int(heapFloor/live)-1)
	if p.streak >= steadyCycles {
		factor = max(factor, min(busyFactor, int(busyRoom/live)))
	}
	return 100 * factor
}
