package session

import (
	"testing"
	"time"
)

func TestHoldClockAddsUpOnlyTheWindow(t *testing.T) {
	var clock holdClock
	for _, step := range []struct {
		at      time.Duration
		holding bool
		want    time.Duration
	}{{1, true, 0}, {3, false, 2}, {8, true, 2}, {9, true, 3}, {10, false, 4}, {12, false, 3}, {19, false, 1}, {21, false, 0}} {
		if got := clock.observe(step.at, step.holding, 10); got != step.want {
			t.Errorf("at %d: held for %d, want %d", step.at, got, step.want)
		}
	}
	if len(clock.spans) != 0 {
		t.Errorf("old spans are kept: %v", clock.spans)
	}
}
