package main

import (
	"testing"
	"time"
)

func TestOnlySteadyTrafficGetsMoreRoom(t *testing.T) {
	const mb = 1 << 20
	for name, c := range map[string]struct {
		live, growth, perSecond uint64
		want                    int
	}{
		"idle and empty":          {0, 0, mb, 700},
		"idle and small":          {8 * mb, 0, mb, 300},
		"idle and large":          {40 * mb, 0, mb, 100},
		"busy and small":          {8 * mb, 0, 200 * mb, 800},
		"busy and large":          {64 * mb, 0, 200 * mb, 400},
		"busy and very large":     {1024 * mb, 0, 200 * mb, 100},
		"a storm of new sessions": {16 * mb, 8 * mb, 200 * mb, 100},
	} {
		var p pacer
		reading, got := heapReading{at: time.Now(), live: c.live}, 0
		for range 2 * steadyCycles {
			reading = heapReading{reading.at.Add(time.Second), reading.live + c.growth, reading.allocated + c.perSecond}
			got = p.next(reading)
		}
		if got != c.want {
			t.Errorf("%s: GOGC is %d, want %d", name, got, c.want)
		}
		if reading.at = reading.at.Add(time.Minute); p.next(reading) > 100 && c.live >= 16*mb {
			t.Errorf("%s: the room outlasts the traffic", name)
		}
	}
}
