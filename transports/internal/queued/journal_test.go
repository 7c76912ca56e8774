package queued

import (
	"bytes"
	"math"
	"math/rand/v2"
	"testing"
)

// The model is a plain list of every message ever pushed.
func TestJournalAgreesWithAList(t *testing.T) {
	for seed := range uint64(5) {
		random := rand.New(rand.NewPCG(seed, 0))
		var j journal
		var all [][]byte
		span := func(from, to uint64) []byte { return bytes.Join(all[from:to], nil) }
		for step := range 400 {
			before, released := j.cursor, j.released
			ok := true
			switch random.IntN(8) {
			case 0:
				count := 1 + random.IntN(8)
				got := j.take(nil, count, math.MaxInt)
				ok = j.cursor == min(before+uint64(count), uint64(len(all))) && bytes.Equal(got, span(before, j.cursor))
			case 1:
				number := random.Uint64N(j.last + 2)
				held := number >= released && number <= j.handed
				ok = j.seek(number) == held && (held && j.cursor == number || !held && j.cursor == before)
			case 2:
				keep := random.IntN(4 * pageSize)
				j.trim(keep)
				ok = j.released == released || len(span(j.released, j.cursor)) >= keep
			case 3:
				unsent := 1 + random.IntN(pageSize)
				j.untake(unsent)
				ok = j.cursor == released || len(span(j.cursor, before)) >= unsent && len(span(j.cursor+1, before)) < unsent
			case 4:
				j.release(released + random.Uint64N(before-released+1)/4)
			default:
				message := bytes.Repeat([]byte{byte(step)}, 1+random.IntN(1<<random.IntN(16)))
				all = append(all, message)
				j.push(0, func(dst []byte, number uint64) []byte {
					ok = number == uint64(len(all))
					return append(dst, message...)
				})
			}
			if messages, size := j.pending(); !ok || messages != len(all[j.cursor:]) || size != len(span(j.cursor, j.last)) {
				t.Fatalf("seed %d: step %d went wrong", seed, step)
			}
		}
		if j.clear(); j.pages != nil {
			t.Fatalf("seed %d: %d pages are left", seed, len(j.pages))
		}
	}
}
