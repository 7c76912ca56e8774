package schema

import (
	"strconv"
	"testing"
	"time"
)

func TestUnits(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "1.1s": 1100 * time.Millisecond, "1h 30M": 90 * time.Minute, "5ms": 5 * time.Millisecond, "1f1w1d": 22 * 24 * time.Hour,
	} {
		if got, err := ParseDuration(text); got != want || err != nil {
			t.Errorf("%s: got %v, %v", text, got, err)
		}
	}
	for text, want := range map[string]int{"0": 0, "010": 10, "64kb": 65536, "0.5 GB": 1 << 29} {
		if got, err := ParseSize(text); got != want || err != nil {
			t.Errorf("%s: got %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "s", "-1s", "1h30", "1,5s", "4.096", "4M B", "1e3", "99999999999999999999GB", "9999999w"} {
		_, notDuration := ParseDuration(text)
		if _, notSize := ParseSize(text); notDuration == nil || notSize == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func FuzzUnitsRoundTrip(f *testing.F) {
	f.Add("1h0.0005ms")
	f.Add("1.5MB")
	f.Fuzz(func(t *testing.T, text string) {
		d, _ := ParseDuration(text)
		if again, err := ParseDuration(formatDuration(d)); again != d || err != nil {
			t.Errorf("%v came back as %v, %v", d, again, err)
		}
		size, _ := ParseSize(text)
		if again, err := ParseSize(strconv.Itoa(size)); again != size || err != nil {
			t.Errorf("%v came back as %v, %v", size, again, err)
		}
	})
}
