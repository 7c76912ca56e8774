package tree

import (
	"log/slog"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/asynkron/protoactor-go/actor"
)

// inBubble runs a test on a fake clock, so that backoff takes no time.
func inBubble(t *testing.T, policy Policy, test func(*testing.T, *Tree)) {
	synctest.Test(t, func(t *testing.T) {
		tree := New(policy, slog.New(slog.DiscardHandler))
		defer time.Sleep(time.Second) // the library's dead-letter throttle
		defer tree.Stop()
		test(t, tree)
	})
}

// recorder notes the numbers that it receives, and when it starts.
type recorder struct {
	numbers []int
	starts  []time.Time
	onStart func(actor.Context)
}

func (r *recorder) Receive(ctx actor.Context) {
	switch m := ctx.Message().(type) {
	case int:
		r.numbers = append(r.numbers, m)
	case *actor.Started:
		if r.starts = append(r.starts, time.Now()); r.onStart != nil {
			r.onStart(ctx)
		}
	}
}

func (r *recorder) at(path string) Spec {
	return Spec{Path: path, New: func() actor.Actor { return r }}
}

func TestARestartKeepsTheMailboxAndBacksOff(t *testing.T) {
	inBubble(t, DefaultPolicy(), func(t *testing.T, tree *Tree) {
		var r recorder
		ref := tree.Start(r.at("worker"))
		for n := range 8 {
			ref.Crash()
			ref.Post(nil, n)
		}
		time.Sleep(time.Minute)
		synctest.Wait()
		var waits []int64
		for i := range r.starts[1:] {
			waits = append(waits, r.starts[i+1].Sub(r.starts[i]).Milliseconds())
		}
		if !slices.Equal(r.numbers, []int{0, 1, 2, 3, 4, 5, 6, 7}) || !slices.Equal(waits, []int64{0, 10, 20, 40, 80, 160, 320, 500}) {
			t.Errorf("received %v, after waits of %v ms", r.numbers, waits)
		}
		if got := tree.List(func(path string) bool { return path == "worker" }); len(got) != 1 || got[0] != (Status{"worker", 8, 0, errInjected.Error()}) {
			t.Errorf("listed as %+v", got)
		}
	})
}

func TestTooManyFailuresRestartTheSupervisorAndItsOtherChildren(t *testing.T) {
	inBubble(t, Policy{MaxRestarts: 2, Period: time.Minute, MaxBackoff: time.Second}, func(t *testing.T, tree *Tree) {
		var failing, sibling, unrelated recorder
		parent := recorder{onStart: func(ctx actor.Context) {
			tree.Spawn(ctx, nil, failing.at("parent/failing"))
			tree.Spawn(ctx, nil, sibling.at("parent/sibling"))
		}}
		tree.Start(parent.at("parent"))
		tree.Start(unrelated.at("unrelated"))
		synctest.Wait()
		for _, want := range []int{1, 1, 2} {
			tree.Find("parent/failing").Crash()
			time.Sleep(2 * time.Second)
			synctest.Wait()
			if len(parent.starts) != want || len(sibling.starts) != want || len(unrelated.starts) != 1 {
				t.Fatalf("starts: parent %d, sibling %d, unrelated %d; want %d, %[4]d, 1", len(parent.starts), len(sibling.starts), len(unrelated.starts), want)
			}
		}
	})
}

func TestATemporaryActorEndsAndItsSendersFindOut(t *testing.T) {
	inBubble(t, DefaultPolicy(), func(t *testing.T, tree *Tree) {
		spec := new(recorder).at("once")
		spec.Temporary = true
		ref := tree.Start(spec)
		ref.Crash()
		<-ref.Done()
		if ref.Post(nil, 1) || tree.Find("once") != nil {
			t.Error("the actor is still there")
		}
	})
}

func TestAStallDelaysTheActorAndNotItsSender(t *testing.T) {
	inBubble(t, DefaultPolicy(), func(t *testing.T, tree *Tree) {
		var r recorder
		ref := tree.Start(r.at("worker"))
		synctest.Wait()
		ref.Stall(time.Second)
		var round Round
		ref.Post(&round, 1)
		round.Run()
		if ref.UserMessageCount() != 1 {
			t.Fatal("a stalled actor received")
		}
		time.Sleep(time.Second)
		if synctest.Wait(); len(r.numbers) != 1 {
			t.Error("the message was not received after the stall")
		}
	})
}
