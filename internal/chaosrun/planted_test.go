package chaosrun

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay/internal/chaosrun/face"
	"github.com/patchbay-router/patchbay/internal/chaosrun/lab"
	"github.com/patchbay-router/patchbay/internal/chaosrun/ledger"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// saboteur stands between a real connection and the run, and once the run has begun
// does one thing that a faulty router might.
type saboteur struct {
	face.Receiver
	client  face.Client
	kind    ledger.Kind
	armed   *atomic.Bool
	sprung  atomic.Bool
	delayed *face.Note
}

func (s *saboteur) springs(kind ledger.Kind) bool {
	return s.kind == kind && s.armed.Load() && !s.sprung.Swap(true)
}

func (s *saboteur) Answered(request uint64, answer face.Answer) {
	switch {
	case answer.Note.Number == 0 || answer.Note.Step > 0:
	case s.springs(ledger.Lost):
		return
	case s.springs(ledger.AnsweredTwice):
		s.Receiver.Answered(request, answer)
	case s.springs(ledger.Unexplained):
		answer = face.Answer{Error: wamp.ErrInternal}
	case s.springs(ledger.Corrupted):
		answer.Note.Filler = strings.ToUpper(answer.Note.Filler)
	case s.springs(ledger.Disconnected):
		s.client.Drop()
	}
	s.Receiver.Answered(request, answer)
}

func (s *saboteur) Event(note face.Note) {
	switch {
	case note.Number < 3: // these may date from before the subscription
	case s.springs(ledger.Gap):
		return
	case s.springs(ledger.Repeated):
		s.Receiver.Event(note)
	case s.kind == ledger.Reordered && s.delayed == nil:
		s.delayed = &note
		return
	case s.delayed != nil && s.delayed.Session == note.Session && s.springs(ledger.Reordered):
		defer s.Receiver.Event(*s.delayed)
	}
	s.Receiver.Event(note)
}

func (s *saboteur) Invoked(call face.Note, reply func(face.Note)) {
	if s.springs(ledger.RanTwice) {
		s.Receiver.Invoked(call, func(face.Note) {})
	}
	s.Receiver.Invoked(call, reply)
}

func (s *saboteur) face(honest face.Face) face.Face {
	planted := honest
	planted.Name = string(s.kind)
	planted.Connect = func(ctx context.Context, to face.Endpoint, receiver face.Receiver) (client face.Client, err error) {
		if s.client != nil {
			return honest.Connect(ctx, to, receiver)
		}
		s.Receiver = receiver
		s.client, err = honest.Connect(ctx, to, s)
		return s.client, err
	}
	return planted
}

// linger leaves a session, a route and a call in the router until the test ends.
func linger(ctx context.Context, t *testing.T, n *lab.Node) error {
	s, err := wampclient.Connect(ctx, "tcp://"+n.Endpoint().RawSocket, wampclient.Options{}, lab.Realm, wampclient.Login{})
	if err != nil {
		return err
	}
	t.Cleanup(s.Drop)
	invoked := make(chan error, 2)
	if _, err = s.Register(ctx, "chaos.left", nil, func(ctx context.Context, _ *wamp.Invocation) (wamp.Payload, error) {
		invoked <- nil
		<-ctx.Done()
		return wamp.Payload{}, nil
	}); err != nil {
		return err
	}
	go func() {
		_, err := s.Call(t.Context(), "chaos.left", nil, wamp.Payload{})
		invoked <- err
	}()
	return <-invoked
}

func TestARunFindsWhatIsPlanted(t *testing.T) {
	t.Parallel()
	o := testOptions(t)
	o.Patience = 1500 * time.Millisecond
	var armed atomic.Bool
	var saboteurs []*saboteur
	want := []ledger.Kind{
		ledger.Lost, ledger.AnsweredTwice, ledger.RanTwice, ledger.Unexplained, ledger.Corrupted,
		ledger.Gap, ledger.Repeated, ledger.Reordered, ledger.Disconnected,
	}
	for _, kind := range want {
		s := &saboteur{kind: kind, armed: &armed}
		honest := o.faces[0]
		honest.Routes = kind != ledger.Disconnected // or its callers would get errors too
		saboteurs, o.faces = append(saboteurs, s), append(o.faces, s.face(honest))
	}
	report, err := perform(t.Context(), o, only(func(r *run, ctx context.Context) error {
		armed.Store(true)
		if err := errors.Join(r.misbehave(ctx, "leak"), linger(ctx, t, r.lab.Nodes[0]), lab.Until(ctx, func() error {
			for _, s := range saboteurs {
				if !s.sprung.Load() {
					return fmt.Errorf("no chance to plant %s", s.kind)
				}
			}
			return nil
		})); err != nil {
			t.Error(err)
		}
		r.faces = append(r.faces, face.Face{Name: "idle"})
		return errors.New("a planted failure to recover")
	}))
	if err != nil {
		t.Fatal(err)
	}
	// A slow machine may add violations of its own, given so little patience.
	for _, kind := range append(want, ledger.NotRecovered, ledger.Leak, ledger.Disclosed, ledger.Untested) {
		if report.Violations[kind] == 0 {
			t.Errorf("no %s in:\n%v", kind, report)
		}
	}
	for _, resource := range []string{"goroutines", "descriptors", "sessions", "routes", "open calls", "heap KiB"} {
		if !strings.Contains(report.String(), " "+resource+", and had ") {
			t.Errorf("no leak of %s in:\n%v", resource, report)
		}
	}
}

func TestARunEndsWithARouterThatCrashes(t *testing.T) {
	t.Parallel()
	o := testOptions(t)
	o.Duration = time.Hour
	report, err := perform(t.Context(), o, only(func(r *run, ctx context.Context) error { return r.misbehave(ctx, "panic") }))
	if err != nil || report.Violations[ledger.Crashed] != 1 {
		t.Fatalf("%v: %v", err, report)
	}
}

func TestAnInterruptedRunStillMakesItsChecks(t *testing.T) {
	t.Parallel()
	o := testOptions(t)
	o.Duration = time.Hour
	ctx, interrupt := context.WithCancel(t.Context())
	o.Progress = func(p Progress) {
		if total := p.Total(); total.Served > 0 && total.Received > 0 {
			interrupt()
		}
	}
	report, err := perform(ctx, o, nil)
	if interrupt(); err != nil || report.Broken() > 0 || len(report.Resources) == 0 {
		t.Fatalf("%v: %v", err, report)
	}
}
