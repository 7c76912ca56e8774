package chaosrun

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/patchbay-router/patchbay/internal/chaosrun/face"
	"github.com/patchbay-router/patchbay/internal/chaosrun/lab"
	"github.com/patchbay-router/patchbay/internal/chaosrun/ledger"
)

// session is a client's connection. It enters in the ledger all that it sends and receives.
type session struct {
	*ledger.Session
	run     *run
	face    face.Face
	client  face.Client
	sockets sockets
	// feed is the prefix of the topics that it publishes and subscribes to.
	feed string

	// sending keeps requests and events on the wire in the order of their numbers.
	sending sync.Mutex
	// reading is held to keep the session from reading.
	reading sync.Mutex
	// owing counts the invocations that it has yet to send the answers to.
	owing atomic.Int32
	// latestEvent holds a token after an event has arrived.
	latestEvent chan struct{}
	ended       chan struct{}

	mu      sync.Mutex
	waiters map[uint64]chan face.Answer
}

// topics are those of a feed. There are two, since order must hold across topics.
func topics(feed string) []string { return []string{feed + ".even", feed + ".odd"} }

func (r *run) connect(ctx context.Context, name string, f face.Face, n *lab.Node, feed string) (*session, error) {
	s := &session{
		run: r, face: f, feed: feed,
		latestEvent: make(chan struct{}, 1), ended: make(chan struct{}), waiters: map[uint64]chan face.Answer{},
	}
	endpoint := n.Endpoint()
	endpoint.Dial = s.sockets.track(endpoint.Dial)
	s.reading.Lock() // until there is a record to enter things in
	defer s.reading.Unlock()
	var err error
	if s.client, err = f.Connect(ctx, endpoint, s); err != nil {
		return nil, err
	}
	s.Session = r.ledger.Open(ledger.Client{Name: name, Face: f.Name, Feed: feed, Home: sessionsOf(n)})
	return s, nil
}

// leave ends the session on purpose.
func (s *session) leave() {
	s.Doom()
	s.client.Drop()
	<-s.ended
}

func (s *session) hasEnded() bool {
	select {
	case <-s.ended:
		return true
	default:
		return false
	}
}

func (s *session) awaitEnd(ctx context.Context) error {
	select {
	case <-s.ended:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("%v was never told that it had ended", s.Session)
	}
}

// send numbers and sends a request. A call's note is made here, to the pattern of the one given.
func (s *session) send(request face.Request, expected ledger.Request, answer chan face.Answer) uint64 {
	s.sending.Lock()
	defer s.sending.Unlock()
	expected.What, expected.Call, expected.Steps = request.URI, request.Verb == face.Call, request.Note.Steps
	request.ID = s.Ask(expected)
	if expected.Call {
		request.Note.Stamp(s.Serial, request.ID)
	}
	if answer != nil {
		s.mu.Lock()
		s.waiters[request.ID] = answer
		s.mu.Unlock()
	}
	s.write(request)
	return request.ID
}

func (s *session) cancel(call uint64) {
	s.sending.Lock()
	defer s.sending.Unlock()
	s.write(face.Request{Verb: face.Cancel, ID: call})
}

func (s *session) publish(size int) {
	s.sending.Lock()
	defer s.sending.Unlock()
	number := s.Publish()
	request := face.Request{Verb: face.Publish, URI: topics(s.feed)[number%2], Note: face.Note{Size: size}}
	if request.Note.Stamp(s.Serial, number); !s.face.Unacknowledged {
		request.ID = s.Ask(ledger.Request{What: "publish", Event: number})
	}
	s.write(request)
}

func (s *session) write(request face.Request) {
	const readerPatience = time.Second
	if err := s.client.Send(request); err != nil {
		select {
		case <-s.ended: // with the router's reason, if it gave one
		case <-time.After(readerPatience):
			s.End(fmt.Errorf("send: %w", err))
			s.client.Drop()
		}
	}
}

// ask sends a request and waits for its answer.
func (s *session) ask(ctx context.Context, request face.Request, expected ledger.Request) error {
	answered := make(chan face.Answer, 1)
	s.send(request, expected, answered)
	select {
	case answer := <-answered:
		if answer.Error != "" {
			return fmt.Errorf("%s: %s %s", request.URI, answer.Error, answer.Text)
		}
		return nil
	case <-s.ended:
		return fmt.Errorf("%s: the session ended", request.URI)
	case <-ctx.Done():
		return fmt.Errorf("%s: no answer", request.URI)
	}
}

func (s *session) subscribe(ctx context.Context) error {
	for _, topic := range topics(s.feed) {
		if err := s.ask(ctx, face.Request{Verb: face.Subscribe, URI: topic}, ledger.Request{Needs: []ledger.Part{routeChanges}}); err != nil {
			return err
		}
	}
	s.Subscribed()
	return nil
}

func (s *session) checked(note face.Note) ledger.Stamp {
	if !note.Intact() {
		s.run.ledger.Report(ledger.Corrupted, "%v got a changed payload: %.200v", s.Session, fmt.Sprintf("%+v", note))
	}
	return ledger.Stamp{Session: note.Session, Number: note.Number}
}

// Answered implements face.Receiver, as do the methods below.
func (s *session) Answered(request uint64, answer face.Answer) {
	s.reading.Lock()
	defer s.reading.Unlock()
	entry := ledger.Answer{Error: answer.Error, Text: answer.Text, Step: answer.Note.Step}
	if s.run.lab.HoldsSecret(answer.Text) {
		s.run.disclosed("an error sent to " + s.String())
		entry.Text = ""
	}
	if answer.Note != (face.Note{}) {
		entry.Echo = s.checked(answer.Note)
	}
	s.Answer(request, entry)
	s.mu.Lock()
	defer s.mu.Unlock()
	if waiter := s.waiters[request]; waiter != nil {
		delete(s.waiters, request)
		waiter <- answer
	}
}

func (s *session) Event(note face.Note) {
	s.reading.Lock()
	defer s.reading.Unlock()
	s.Receive(s.checked(note))
	select {
	case s.latestEvent <- struct{}{}:
	default:
	}
}

func (s *session) Invoked(call face.Note, reply func(face.Note)) {
	s.reading.Lock()
	defer s.reading.Unlock()
	s.Serve(s.checked(call), call.Ordered)
	s.owing.Add(1)
	time.AfterFunc(time.Duration(call.Work)*time.Millisecond, func() {
		defer s.owing.Add(-1)
		for step := call; step.Step < call.Steps; {
			step.Step++
			reply(step)
		}
		reply(call)
	})
}

func (s *session) Ended(why error) {
	s.reading.Lock()
	defer s.reading.Unlock()
	s.End(why)
	close(s.ended)
}
