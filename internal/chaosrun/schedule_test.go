package chaosrun

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

func TestTenMinutesHoldAThousandFaultsOfEveryKind(t *testing.T) {
	t.Parallel()
	for seed := range uint64(6) {
		o := Defaults()
		o.Seed, o.Duration, o.Nodes, o.Partitions = seed, 10*time.Minute, []int{1, 3, 3}[seed%3], seed%3 == 2
		faults := o.schedule()
		if len(faults) < 1000 {
			t.Errorf("seed %d, %d nodes: %d faults", seed, o.Nodes, len(faults))
		}
		wide, _ := o.wideKinds()
		for _, k := range slices.Concat(o.narrowKinds(), wide) {
			if !slices.ContainsFunc(faults, func(f fault) bool { return f.name == k.name }) {
				t.Errorf("seed %d, %d nodes: no %q", seed, o.Nodes, k.name)
			}
		}
		seats, busyUntil := o.seats(), map[target]time.Duration{}
		for _, f := range faults {
			if f.at < busyUntil[f.target()] || f.at >= o.Duration || f.suits != nil && !f.suits(seats[f.client]) {
				t.Fatalf("seed %d: %v is out of place", seed, f)
			}
			busyUntil[f.target()] = f.end()
		}
	}
}

func TestTheSeedDecidesTheSchedule(t *testing.T) {
	t.Parallel()
	plan := func(seed uint64) (described []string) {
		o := Defaults()
		o.Seed, o.Nodes = seed, 3
		for _, f := range o.schedule() {
			described = append(described, fmt.Sprint(f, f.length, f.variant))
		}
		return described
	}
	if first := plan(7); !slices.Equal(first, plan(7)) || slices.Equal(first, plan(8)) {
		t.Error("one seed must give one schedule, and another seed another")
	}
}
