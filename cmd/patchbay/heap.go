package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// heapFloor is the heap size below which collecting garbage is not worth its cost. A
// busy router's live heap is a few megabytes, so by default Go would collect hundreds
// of times a second.
const heapFloor = 32 << 20

// keepHeapFloor retunes the collector after each cycle, unless the operator has set GOGC.
func keepHeapFloor() {
	if os.Getenv("GOGC") == "" {
		retuneCollector(100)
	}
}

func retuneCollector(current int) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	percent := gcPercent(live[0].Value.Uint64())
	if percent != current {
		debug.SetGCPercent(percent)
	}
	runtime.AddCleanup(new(*byte), retuneCollector, percent)
}

// gcPercent moves in steps, as each change stops the world.
func gcPercent(live uint64) int {
	const goMinimum = 4 << 20
	return 100 * max(1, int(heapFloor/max(live, goMinimum))-1)
}
