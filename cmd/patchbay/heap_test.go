package main

import "testing"

func TestALargeHeapIsCollectedAsUsual(t *testing.T) {
	for live, want := range map[uint64]int{0: 700, 8 << 20: 300, 16 << 20: 100, 1 << 30: 100} {
		if got := gcPercent(live); got != want {
			t.Errorf("a live heap of %d bytes gets GOGC=%d, want %d", live, got, want)
		}
	}
}
