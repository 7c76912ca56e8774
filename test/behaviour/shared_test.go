package behaviour_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// team is three callees of one shared registration.
type team struct {
	*stage
	procedure string
	caller    *routertest.Script
	callees   []*routertest.Script
	requests  int
}

func (s *stage) team(policy string) *team {
	t := &team{stage: s, procedure: "a." + policy, caller: s.join()}
	for range 3 {
		callee, _ := s.callee(t.procedure, fmt.Sprintf(`{"invoke":%q}`, policy))
		callee.Ask(`[32,2,{},"a.fence"]`, `[33,2,"$"]`)
		t.callees = append(t.callees, callee)
	}
	return t
}

// share makes calls, leaves them unanswered, and counts those that each callee got.
func (t *team) share(calls int, options string) (counts []int) {
	for range calls {
		t.requests++
		t.caller.Say(`[48,%d,%s,%q]`, t.requests, options, t.procedure)
	}
	t.caller.Say(`[16,1,{},"a.fence"]`)
	for _, callee := range t.callees {
		count := 0
		for callee.Next().Type() == wamp.TypeInvocation {
			count++
		}
		counts = append(counts, count)
	}
	return counts
}

func (t *team) expect(calls int, want ...int) {
	t.Helper()
	if got := t.share(calls, `{}`); !slices.Equal(got, want) {
		t.Errorf("%s: the callees got %v calls, want %v", t.procedure, got, want)
	}
}

func TestSharedRegistrationsThatTakeTurns(t *testing.T) {
	everywhere(t, func(s *stage) {
		s.team("roundrobin").expect(6, 2, 2, 2)
		s.team("last").expect(2, 0, 0, 2)
		first := s.team("first")
		first.expect(2, 2, 0, 0)
		first.caller.Ask(`[64,9,{"invoke":"last"},"a.first"]`, `[8,64,9,{},"wamp.error.procedure_already_exists","*"]`)
		first.callees[0].Ask(`[6,{},"wamp.close.normal"]`, `[6,{},"*"]`)
		first.callees = first.callees[1:]
		first.caller.Expect(`[8,48,"$",{},"wamp.error.canceled","*"]`)
		first.expect(2, 2, 0)
	})
}

func TestSharedRegistrationsThatChoose(t *testing.T) {
	everywhere(t, func(s *stage) {
		// Missing a callee in 60 fair draws has a chance of 1 in 10^10.
		for _, policy := range []string{"random", "queue_least_loaded_sample"} {
			if got := s.team(policy).share(60, `{}`); slices.Min(got) == 0 {
				s.Errorf("%s: the callees got %v calls", policy, got)
			}
		}
		hashed := s.team("jump_consistent_hash")
		if got := hashed.share(5, `{"rkey":"one key"}`); slices.Max(got) != 5 {
			s.Errorf("one key was spread as %v", got)
		}
		hashed.caller.Ask(`[48,99,{},"a.jump_consistent_hash"]`, `[8,48,99,{},"wamp.error.invalid_argument","*"]`)

		loaded := s.team("queue_least_loaded")
		loaded.expect(6, 2, 2, 2)
		for invocation := 1; invocation <= 2; invocation++ {
			loaded.callees[1].Say(`[70,%d,{}]`, invocation)
			loaded.caller.Expect(`[50,"$",{}]`)
		}
		loaded.expect(2, 0, 2, 0)
	})
}
