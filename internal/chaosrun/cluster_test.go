package chaosrun

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay/internal/chaosrun/face"
	"github.com/patchbay-router/patchbay/internal/chaosrun/lab"
)

func TestThreeNodesUnderAKill(t *testing.T) {
	t.Parallel()
	o := testOptions(t)
	o.Nodes, o.Patience, o.faces = 3, 90*time.Second, face.All()[:3]
	wide, _ := o.wideKinds()
	kill := wide[slices.IndexFunc(wide, func(k *kind) bool { return k.name == "kill -9, start at once" })]
	report, err := perform(t.Context(), o, []fault{
		{kind: linkKinds[0], variant: 1}, {kind: linkKinds[1], node: 1, length: 100 * time.Millisecond},
		{kind: kill, at: 500 * time.Millisecond, node: 2},
	})
	if err != nil || report.Broken() > 0 || len(report.Recoveries) != 3 {
		t.Fatalf("%v: %v", err, report)
	}
}

// One router stands for a cluster here, in which nobody notices that a node is lost.
func TestAFailoverThatDoesNotHappen(t *testing.T) {
	t.Parallel()
	checked := 0
	expect := func(err error, want string) {
		if checked++; err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	_, err := perform(t.Context(), testOptions(t), only(func(r *run, ctx context.Context) error {
		f := fault{kind: &kind{}}
		s, err := r.prepareSuccession(ctx, f)
		if err != nil {
			return err
		}
		defer s.close()
		expect(s.failOver(ctx, f, 50*time.Millisecond, func() error { return nil }), "still open")
		brief, cancel := context.WithTimeout(ctx, 50*time.Millisecond)
		defer cancel()
		expect(s.conclude(brief, f), "two sessions hold one name")
		expect(s.failOver(ctx, f, time.Second, func() error {
			s.holder.leave()
			if err := r.probes[0].reach(ctx, face.Request{Verb: face.Register, URI: s.name}); err != nil {
				return err
			}
			return lab.Until(ctx, func() error {
				if s.heir.Waiting() > 0 {
					return context.DeadlineExceeded
				}
				return nil
			})
		}), "not free")
		return nil
	}))
	if err != nil || checked != 3 {
		t.Errorf("made %d checks: %v", checked, err)
	}
}
