package tree

import (
	"fmt"
	"slices"
	"time"

	"github.com/asynkron/protoactor-go/actor"
)

// Policy is the restart intensity and backoff of every supervisor.
type Policy struct {
	// A child that fails more than MaxRestarts times within Period fails its
	// supervisor, which restarts with all its children. The root cannot fail: its
	// children go on restarting, after MaxBackoff.
	MaxRestarts int
	Period      time.Duration
	MaxBackoff  time.Duration
}

// DefaultPolicy allows 10 restarts in 10 seconds.
func DefaultPolicy() Policy {
	return Policy{MaxRestarts: 10, Period: 10 * time.Second, MaxBackoff: 5 * time.Second}
}

// backoff is the wait before restarting after the nth recent failure: none at
// first, then doubling from 10 ms. Within the permitted intensity it stays short
// enough for that intensity to be reached.
func (p Policy) backoff(failures int) time.Duration {
	if failures > p.MaxRestarts {
		return p.MaxBackoff
	}
	if failures == 1 {
		return 0
	}
	return min(10*time.Millisecond<<min(failures-2, 20), p.Period/time.Duration(2*p.MaxRestarts), p.MaxBackoff)
}

type history struct {
	restarts    int
	lastFailure string
	recent      []time.Time
}

// HandleFailure implements actor.SupervisorStrategy, one for one. The library's own
// backoff strategy is linear, uncapped and never escalates.
func (s *supervised) HandleFailure(_ *actor.ActorSystem, supervisor actor.Supervisor, pid *actor.PID, _ *actor.RestartStatistics, reason, _ any) {
	t := s.ref.tree
	t.mu.Lock()
	child := t.byPID[pid]
	t.mu.Unlock()
	if child == nil {
		return
	}
	log := t.log.With("actor", child.spec.Path, "reason", fmt.Sprint(reason))
	if failure, ok := reason.(*actorPanic); ok && failure.reason != any(errInjected) {
		log = log.With("stack", string(failure.stack))
	}
	if child.spec.Temporary {
		log.Error("actor failed and is stopped")
		supervisor.StopChildren(pid)
		return
	}
	failures := t.recordFailure(child, reason)
	if failures > t.policy.MaxRestarts && s.ref != t.root {
		log.Error("actor fails too often; failing its supervisor", "supervisor", s.ref.spec.Path)
		t.forgive(child)
		supervisor.EscalateFailure(fmt.Errorf("%s failed %d times within %v", child.spec.Path, failures, t.policy.Period), nil)
		return
	}
	wait := t.policy.backoff(failures)
	log.Error("actor failed and restarts", "after", wait)
	t.mu.Lock()
	defer t.mu.Unlock()
	if child.restart != nil {
		child.restart.Stop()
	}
	child.restart = time.AfterFunc(wait, func() { child.PostSystemMessage(&actor.Restart{}) })
}

func (t *Tree) recordFailure(child *Ref, reason any) (recentFailures int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	h := t.history[child.spec.Path]
	if h == nil {
		h = &history{}
		t.history[child.spec.Path] = h
	}
	now := time.Now()
	h.recent = append(slices.DeleteFunc(h.recent, func(at time.Time) bool { return now.Sub(at) > t.policy.Period }), now)
	h.restarts++
	h.lastFailure = fmt.Sprint(reason)
	return len(h.recent)
}

// forgive gives the child's replacement a fresh allowance.
func (t *Tree) forgive(child *Ref) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.history[child.spec.Path].recent = nil
}
