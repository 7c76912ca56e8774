package chaosrun

import (
	"context"
	"errors"
	"time"

	"github.com/patchbay-router/patchbay/internal/chaosrun/face"
	"github.com/patchbay-router/patchbay/internal/chaosrun/lab"
	"github.com/patchbay-router/patchbay/internal/chaosrun/ledger"
)

// A node counts as down after 5 s of silence.
const briefPause, longPause = 2 * time.Second, 12 * time.Second

// clusterActor picks the actor that meets other nodes, or the link to one of them.
func (r *run) clusterActor(f fault) string {
	if other := pick(f, r.lab.Nodes...); other != r.lab.Nodes[f.node] {
		return "cluster/" + other.Name
	}
	return "cluster"
}

// reachOthers has a node call a bystander on each node.
func (r *run) reachOthers(ctx context.Context, node int) error {
	reached := map[*lab.Node]bool{}
	for _, c := range r.callees {
		if c.bystander && !reached[c.node] {
			reached[c.node] = true
			if err := r.probes[node].reach(ctx, face.Request{Verb: face.Call, URI: c.procedure}); err != nil {
				return err
			}
		}
	}
	return nil
}

func (r *run) crashLink(ctx context.Context, f fault) (time.Time, error) {
	began, err := crash(ctx, r.lab.Nodes[f.node], r.clusterActor(f))
	if err != nil {
		return began, err
	}
	return began, r.reachOthers(ctx, f.node)
}

func (r *run) stallLink(ctx context.Context, f fault) (time.Time, error) {
	if err := stall(ctx, r.lab.Nodes[f.node].Admin(), r.clusterActor(f), f.length); err != nil {
		return time.Time{}, err
	}
	return time.Now(), r.reachOthers(ctx, f.node)
}

// pauseBriefly excuses nothing.
func (r *run) pauseBriefly(ctx context.Context, f fault) (time.Time, error) {
	n := r.lab.Nodes[f.node]
	if err := errors.Join(n.Pause(), lab.Sleep(ctx, briefPause), n.Resume()); err != nil {
		return time.Time{}, err
	}
	return time.Now(), r.reachOthers(ctx, f.node)
}

// loseNode takes a node from the cluster and brings it back. It must rejoin by itself.
func (r *run) loseNode(ctx context.Context, f fault, parts []ledger.Part, lose, restore func() error) (restored time.Time, err error) {
	s, err := r.prepareSuccession(ctx, f)
	if err != nil {
		return restored, err
	}
	defer s.close()
	n, lost := r.lab.Nodes[f.node], false
	defer r.ledger.Break(append(parts, linksOf(n), sharedProcedure, routeChanges)...).End()
	// A missed limit is noted and the run goes on, since the node may yet recover.
	if err = s.failOver(ctx, f, failoverLimit, func() error { lost = true; return lose() }); !lost {
		return restored, err
	}
	failedOver := err == nil
	if !failedOver {
		r.ledger.Report(ledger.NotRecovered, "%v: %v", f, err)
	}
	err = restore()
	if restored = time.Now(); err == nil {
		err = inTurn(func() error { return n.AwaitReady(ctx) }, func() error { return r.awaitWhole(ctx) })
	}
	if err == nil && failedOver {
		err = s.conclude(ctx, f)
	}
	return restored, err
}

func (r *run) killNow(n *lab.Node) {
	for _, c := range r.on(n) {
		c.current.Load().Vanish()
	}
	n.Kill()
}

func (r *run) kill(ctx context.Context, f fault) (time.Time, error) {
	n := r.lab.Nodes[f.node]
	return r.loseNode(ctx, f, r.partsOf(n), func() error {
		allEnded := r.doomAll(ctx, n)
		r.killNow(n)
		return allEnded()
	}, n.Start)
}

// lasting puts off the end of a fault until it has lasted longPause.
func lasting(ctx context.Context, begin, end func() error) (lose, restore func() error) {
	var until time.Time
	lose = func() error {
		until = time.Now().Add(longPause)
		return begin()
	}
	restore = func() error { return errors.Join(lab.Sleep(ctx, time.Until(until)), end()) }
	return lose, restore
}

// pause ends no session, though the node's own upstream requests may time out.
func (r *run) pause(ctx context.Context, f fault) (time.Time, error) {
	n := r.lab.Nodes[f.node]
	lose, restore := lasting(ctx, n.Pause, n.Resume)
	return r.loseNode(ctx, f, []ledger.Part{serviceOf(n, lab.TokenService)}, lose, restore)
}

// partition ends no session, and fails no call that stays on one side.
func (r *run) partition(ctx context.Context, f fault) (time.Time, error) {
	n := r.lab.Nodes[f.node]
	lose, restore := lasting(ctx, func() error { return n.Partition(ctx) }, func() error { return n.Heal(ctx) })
	return r.loseNode(ctx, f, nil, lose, restore)
}

// restartAll takes each node in turn, and is timed from the start of the last.
func (r *run) restartAll(ctx context.Context, f fault) (started time.Time, err error) {
	for i := 0; i < r.Nodes && err == nil; i++ {
		n := r.lab.Nodes[(f.node+i)%r.Nodes]
		started, err = r.restart(ctx, n, func() error { return n.Stop(ctx) })
	}
	return started, err
}

// killAndStart brings a node back before the others have missed it.
func (r *run) killAndStart(ctx context.Context, f fault) (time.Time, error) {
	n := r.lab.Nodes[f.node]
	return r.restart(ctx, n, func() error { r.killNow(n); return nil })
}

func (r *run) restart(ctx context.Context, n *lab.Node, stop func() error) (started time.Time, err error) {
	defer r.ledger.Break(append(r.partsOf(n), linksOf(n), routeChanges)...).End()
	allEnded := r.doomAll(ctx, n)
	err = inTurn(
		stop,
		allEnded,
		func() error { started = time.Now(); return n.Start() },
		func() error { return n.AwaitReady(ctx) },
		func() error { return r.awaitWhole(ctx) },
	)
	return started, err
}
