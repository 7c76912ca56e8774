package chaosrun

import (
	"context"
	"fmt"
	"time"

	"github.com/patchbay-router/patchbay/internal/chaosrun/face"
	"github.com/patchbay-router/patchbay/internal/chaosrun/lab"
	"github.com/patchbay-router/patchbay/internal/chaosrun/ledger"
)

// failoverLimit is how soon calls to a lost node must fail, and its names be free.
const failoverLimit = 10 * time.Second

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
// get the name, both within the limit.
func (s *succession) failOver(ctx context.Context, f fault, limit time.Duration, lose func() error) error {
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
	prompt, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	select {
	case <-answered:
		s.run.recovered(f.name+": calls fail", lostAt)
	case <-prompt.Done():
		return fmt.Errorf("a call to the lost node was still open after %v", limit)
	}
	if err := lab.Until(prompt, func() error {
		return s.heir.ask(prompt, face.Request{Verb: face.Register, URI: s.name}, expected)
	}); err != nil {
		return fmt.Errorf("a name of the lost node was not free after %v: %w", limit, err)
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
