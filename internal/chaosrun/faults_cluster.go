package chaosrun

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/patchbay-router/patchbay/internal/chaosrun/face"
	"github.com/patchbay-router/patchbay/internal/chaosrun/lab"
	"github.com/patchbay-router/patchbay/internal/chaosrun/ledger"
)

const (
	longPause = 12 * time.Second
	// failoverLimit is how soon calls to a lost node must fail, and its names be free.
	failoverLimit = 10 * time.Second
)

// succession is a name that a session on one node holds, and a session on another wants.
type succession struct {
	run          *run
	name         string
	holder, heir *session
}

func (r *run) prepareSuccession(ctx context.Context, f fault) (s *succession, err error) {
	s = &succession{run: r, name: fmt.Sprint("chaos.inherited.n", int64(f.at))}
	lost, survivor := r.lab.Nodes[f.node], r.lab.Nodes[(f.node+1)%r.Nodes]
	if s.holder, err = r.connect(ctx, "holder of "+lost.Name, r.faces[0], lost, ""); err != nil {
		return nil, err
	}
	if s.heir, err = r.connect(ctx, "heir of "+survivor.Name, r.faces[0], survivor, ""); err != nil {
		s.holder.leave()
		return nil, err
	}
	if err := s.holder.ask(ctx, face.Request{Verb: face.Register, URI: s.name}, ledger.Request{}); err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func (s *succession) close() {
	s.holder.leave()
	s.heir.leave()
}

// failOver loses the holder's node during a call to it. The call must fail and the heir
// get the name, both in good time.
func (s *succession) failOver(ctx context.Context, f fault, lose func() error) error {
	const longerThanAnyFault = 60_000
	defer s.run.ledger.Break(ledger.Part(s.name)).End()
	expected, answered := ledger.Request{Needs: []ledger.Part{ledger.Part(s.name)}}, make(chan face.Answer, 1)
	s.heir.send(face.Request{Verb: face.Call, URI: s.name, Note: face.Note{Work: longerThanAnyFault}}, expected, answered)
	// Calls keep their order, so once this one is answered the other has arrived.
	if err := s.heir.ask(ctx, face.Request{Verb: face.Call, URI: s.name}, expected); err != nil {
		return err
	}
	s.holder.Doom()
	if err := lose(); err != nil {
		return err
	}
	lostAt := time.Now()
	prompt, cancel := context.WithTimeout(ctx, failoverLimit)
	defer cancel()
	select {
	case <-answered:
		s.run.recovered(f.name+": calls fail", lostAt)
	case <-prompt.Done():
		return fmt.Errorf("a call to the lost node was still open after %v", failoverLimit)
	}
	if err := lab.Until(prompt, func() error {
		return s.heir.ask(prompt, face.Request{Verb: face.Register, URI: s.name}, expected)
	}); err != nil {
		return fmt.Errorf("a name of the lost node was not free after %v: %w", failoverLimit, err)
	}
	s.run.recovered(f.name+": names free", lostAt)
	return nil
}

// conclude checks that the holder has been told, and that its node now calls the heir.
func (s *succession) conclude(ctx context.Context, f fault) error {
	defer s.run.ledger.Break(ledger.Part(s.name)).End()
	if err := s.holder.awaitEnd(ctx); err != nil {
		return fmt.Errorf("two sessions hold one name: %w", err)
	}
	return s.run.probes[f.node].reach(ctx, face.Request{Verb: face.Call, URI: s.name}, ledger.Part(s.name))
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
	if err = s.failOver(ctx, f, func() error { lost = true; return lose() }); !lost {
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

func (r *run) kill(ctx context.Context, f fault) (time.Time, error) {
	n := r.lab.Nodes[f.node]
	return r.loseNode(ctx, f, r.partsOf(n), func() error {
		for _, c := range r.on(n) {
			c.current.Load().Vanish()
		}
		allEnded := r.doomAll(ctx, n)
		n.Kill()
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
		started, err = r.restart(ctx, r.lab.Nodes[(f.node+i)%r.Nodes])
	}
	return started, err
}

func (r *run) restart(ctx context.Context, n *lab.Node) (started time.Time, err error) {
	defer r.ledger.Break(append(r.partsOf(n), linksOf(n), routeChanges)...).End()
	allEnded := r.doomAll(ctx, n)
	err = inTurn(
		func() error { return n.Stop(ctx) },
		allEnded,
		func() error { started = time.Now(); return n.Start() },
		func() error { return n.AwaitReady(ctx) },
		func() error { return r.awaitWhole(ctx) },
	)
	return started, err
}
