package match

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

type entry struct {
	pattern string
	policy  wamp.Match
}

func (e entry) String() string { return fmt.Sprintf("%s:%s", e.policy, e.pattern) }

func randomURI(random *rand.Rand, components ...string) string {
	parts := make([]string, 1+random.IntN(4))
	for i := range parts {
		parts[i] = components[random.IntN(len(components))]
	}
	return strings.Join(parts, ".")
}

// precedence orders matching entries from the best.
func precedence(a, b entry) int {
	if a.policy != b.policy {
		return int(a.policy) - int(b.policy)
	}
	if a.policy == wamp.MatchPrefix {
		return len(b.pattern) - len(a.pattern)
	}
	return slices.Compare(strings.Split(b.pattern, "."), strings.Split(a.pattern, "."))
}

func TestIndexAgreesWithComparingEveryPattern(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var index Index[entry]
	present := map[entry]bool{}
	for range 3000 {
		e := entry{randomURI(random, "a", "ab", "b", ""), wamp.Match(random.IntN(3))}
		if present[e] {
			index.Delete(e.pattern, e.policy)
			delete(present, e)
		} else {
			index.Put(e.pattern, e.policy, &e)
			present[e] = true
		}
		uri := randomURI(random, "a", "ab", "b", "abc")
		var got, want []entry
		under := 0
		for e := range present {
			if e.policy.Matches(e.pattern, uri) {
				want = append(want, e)
			}
			if e.policy == wamp.MatchExact && strings.HasPrefix(e.pattern, uri) {
				under++
			}
		}
		index.Each(uri, func(e *entry) bool { got = append(got, *e); return true })
		slices.SortFunc(got, precedence)
		slices.SortFunc(want, precedence)
		if best := index.Best(uri); !slices.Equal(got, want) || (best == nil) != (want == nil) || best != nil && *best != want[0] {
			t.Fatalf("%q: got %v with best %v, want %v", uri, got, best, want)
		}
		if got := len(slices.Collect(index.Under(uri, wamp.MatchExact))); got != under {
			t.Fatalf("%d patterns under %q, want %d", got, uri, under)
		}
	}
	for e := range present {
		index.Delete(e.pattern, e.policy)
	}
	for i := range index.roots {
		if left := index.roots[i].children(); left != nil {
			t.Errorf("an empty index keeps %v", left)
		}
	}
}

func TestReadersAlwaysFindWhatStays(t *testing.T) {
	var index Index[entry]
	stays := &entry{}
	index.Put("ab.ab.ab", wamp.MatchExact, stays)
	done := make(chan struct{})
	var writing sync.WaitGroup
	defer writing.Wait()
	writing.Go(func() {
		defer close(done)
		random := rand.New(rand.NewPCG(3, 4))
		for range 5000 {
			uri := randomURI(random, "ab", "a") + "x"
			index.Put(uri, wamp.MatchExact, &entry{})
			index.Delete(uri, wamp.MatchExact)
		}
	})
	for {
		if index.Best("ab.ab.ab") != stays {
			t.Fatal("an entry vanished while its neighbours changed")
		}
		select {
		case <-done:
			return
		default:
		}
	}
}
