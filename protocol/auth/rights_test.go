package auth

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Patterns are drawn from a, ab and b in up to three components. The universe has
// one more component, and names that no pattern holds, so it separates any two.
func everyURI() []string {
	names := []string{"a", "ab", "b", "z", "az", "abz", "bz"}
	all, level := slices.Clone(names), names
	for range 3 {
		var next []string
		for _, uri := range level {
			for _, name := range names {
				next = append(next, uri+"."+name)
			}
		}
		all, level = append(all, next...), next
	}
	return all
}

func drawPattern(r *rand.Rand) Resource {
	for {
		parts := make([]string, 1+r.IntN(3))
		for i := range parts {
			parts[i] = []string{"a", "a", "ab", "b", ""}[r.IntN(5)]
		}
		if p := (Resource{strings.Join(parts, "."), wamp.Match(r.IntN(3))}); wamp.ValidURI(p.URI, p.Match, false) {
			return p
		}
	}
}

func rightsTo(permission string, granted []Resource) *Rights {
	var r Rights
	r.include(compileGrants([]Grant{{Roles: []string{RoleAll}, Permissions: []string{permission}, Resources: granted}})[RoleAll])
	return &r
}

func TestGrantCoversOnlyAllThatAPatternMatches(t *testing.T) {
	r, universe, outcomes := rand.New(rand.NewPCG(4, 26)), everyURI(), map[bool]int{}
	matched := map[Resource][]string{}
	for range 3000 {
		asked, granted := drawPattern(r), []Resource{drawPattern(r), drawPattern(r), drawPattern(r)}
		if matched[asked] == nil {
			matched[asked] = slices.DeleteFunc(slices.Clone(universe), func(uri string) bool { return !asked.Match.Matches(asked.URI, uri) })
		}
		want := !slices.ContainsFunc(matched[asked], func(uri string) bool {
			return !slices.ContainsFunc(granted, func(g Resource) bool { return g.Match.Matches(g.URI, uri) })
		})
		outcomes[want]++
		for _, permission := range []string{"wamp.subscribe", "bondy.issue"} {
			rights := rightsTo(permission, granted)
			if got := rights.Allows(permission, asked.URI, asked.Match); got != want {
				t.Fatalf("%s on %v under %v: got %v", permission, asked, granted, got)
			}
			if rights.Allows("wamp.call", asked.URI, asked.Match) {
				t.Fatalf("%s gave wamp.call", permission)
			}
		}
	}
	if outcomes[true] < 300 || outcomes[false] < 300 {
		t.Errorf("the cases are one-sided: %v", outcomes)
	}
}

func manyGrants(n int) *Rights {
	granted := []Resource{{"org.depot.", wamp.MatchPrefix}}
	for i := range n {
		granted = append(granted, Resource{fmt.Sprintf("org.d%d.bin", i), wamp.Match(i % 3)})
	}
	return rightsTo("wamp.call", granted)
}

func TestAllowsAllocatesNothing(t *testing.T) {
	rights := manyGrants(100)
	allocations := testing.AllocsPerRun(100, func() {
		if !rights.Allows("wamp.call", "org.depot.bin.get", wamp.MatchExact) || rights.Allows("wamp.call", "org..bin", wamp.MatchWildcard) {
			t.Error("wrong answer")
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func BenchmarkAllows(b *testing.B) {
	for _, n := range []int{1, 100_000} {
		rights := manyGrants(n)
		b.Run(fmt.Sprint(n, " grants"), func(b *testing.B) {
			for b.Loop() {
				if !rights.Allows("wamp.call", "org.depot.bin.get", wamp.MatchExact) {
					b.Fatal("refused")
				}
			}
		})
	}
}

// The grants of one group nearly match the URI, and its parent's does.
func BenchmarkAllowsPastNearMisses(b *testing.B) {
	var misses []Resource
	for i := range 100 {
		shape := []string{"org.depot.bin.get.%dx", "org..bin.get.%dx", ".depot..get.%dx", "org.depot..get.%dx"}[i%4]
		misses = append(misses, Resource{fmt.Sprintf(shape, i), min(wamp.MatchPrefix+wamp.Match(i%4), wamp.MatchWildcard)})
	}
	rights := rightsTo("wamp.call", misses)
	rights.include(manyGrants(0).roles[0])
	for b.Loop() {
		if !rights.Allows("wamp.call", "org.depot.bin.get.1", wamp.MatchExact) {
			b.Fatal("refused")
		}
	}
}
