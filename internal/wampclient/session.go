package wampclient

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// ErrLeft is why a session ended after Leave or Close.
var ErrLeft = errors.New("the session has left")

// GoodbyeError is why a session ended when the router said GOODBYE.
type GoodbyeError struct{ *wamp.Goodbye }

func (e *GoodbyeError) Error() string {
	if message, ok := e.Details["message"].(string); ok {
		return "the router ended the session: " + e.Reason + ": " + message
	}
	return "the router ended the session: " + e.Reason
}

// Session is a joined session, safe for concurrent use. One goroutine reads for it all the time.
// A request that the router refuses returns the *wamp.Error.
type Session struct {
	// Welcome holds the session's id and the router's details.
	Welcome *wamp.Welcome

	conn    Conn
	ctx     context.Context
	end     context.CancelCauseFunc
	stopped chan struct{} // the reader has returned

	// sending keeps request ids in sequence on the wire.
	sending     sync.Mutex
	lastRequest wamp.ID

	mutex       sync.Mutex
	leaving     bool
	pending     map[wamp.ID]*request
	invocations map[wamp.ID]context.CancelFunc

	// Only the reader uses these.
	subscriptions map[wamp.ID]*Subscription
	registrations map[wamp.ID]*Registration
}

// Connect dials and joins.
func Connect(ctx context.Context, url string, options Options, realm string, login Login) (*Session, error) {
	conn, err := Dial(ctx, url, options)
	if err != nil {
		return nil, err
	}
	return Join(ctx, conn, realm, login)
}

// Join opens a session that owns conn, and closes conn if it cannot. ctx bounds the joining only.
func Join(ctx context.Context, conn Conn, realm string, login Login) (*Session, error) {
	welcome, err := Handshake(ctx, conn, realm, login)
	if err != nil {
		_ = conn.Close()
		return nil, err
	}
	s := &Session{
		Welcome: welcome, conn: conn, stopped: make(chan struct{}),
		pending:       map[wamp.ID]*request{},
		subscriptions: map[wamp.ID]*Subscription{},
		registrations: map[wamp.ID]*Registration{},
		invocations:   map[wamp.ID]context.CancelFunc{},
	}
	s.ctx, s.end = context.WithCancelCause(context.Background())
	go s.read()
	return s, nil
}

// ID is the session's id.
func (s *Session) ID() wamp.ID { return s.Welcome.Session }

// Done is closed when the session has ended and its last event has been handled.
func (s *Session) Done() <-chan struct{} { return s.stopped }

// Err is nil while the session lives. Then it is ErrLeft, a *GoodbyeError, a *wamp.Abort, a
// *CloseError, or what the router did against the protocol.
func (s *Session) Err() error { return context.Cause(s.ctx) }

// Leave says GOODBYE, waits for the router's and closes the connection. It does nothing to a
// session that has ended.
func (s *Session) Leave(ctx context.Context) error {
	s.mutex.Lock()
	first := !s.leaving
	s.leaving = true
	s.mutex.Unlock()
	defer context.AfterFunc(ctx, s.Drop)()
	if first && s.Err() == nil {
		_ = s.conn.Send(&wamp.Goodbye{Reason: wamp.CloseNormal}) // a broken socket ends the reader
	}
	select {
	case <-s.stopped:
		return nil
	case <-ctx.Done():
		s.Drop()
		return context.Cause(ctx)
	}
}

// Close ends the session by closing its transport, without GOODBYE.
func (s *Session) Close() error {
	s.end(ErrLeft)
	return s.conn.Close()
}

// Drop ends the session by cutting its connection.
func (s *Session) Drop() {
	s.conn.Drop()
	s.end(ErrLeft)
}

func (s *Session) read() {
	defer close(s.stopped)
	for s.Err() == nil {
		m, err := s.conn.Receive(s.ctx)
		if err == nil {
			err = s.handle(m)
		}
		if err != nil {
			s.end(err)
		}
	}
	_ = s.conn.Close()
}

func (s *Session) handle(m wamp.Message) error {
	switch m := m.(type) {
	case *wamp.Event:
		return s.deliver(m)
	case *wamp.Invocation:
		return s.invoke(m)
	case *wamp.Interrupt:
		s.interrupt(m.Request)
	case *wamp.Result:
		return s.answer(wamp.TypeCall, m.Request, m)
	case *wamp.Error:
		return s.answer(m.RequestType, m.Request, m)
	case *wamp.Published:
		return s.answer(wamp.TypePublish, m.Request, m)
	case *wamp.Subscribed:
		return s.answer(wamp.TypeSubscribe, m.Request, m)
	case *wamp.Registered:
		return s.answer(wamp.TypeRegister, m.Request, m)
	case *wamp.Unsubscribed:
		if m.Request != 0 {
			return s.answer(wamp.TypeUnsubscribe, m.Request, m)
		}
		id, _ := wamp.AsID(m.Details["subscription"])
		s.forgetSubscription(id)
	case *wamp.Unregistered:
		if m.Request != 0 {
			return s.answer(wamp.TypeUnregister, m.Request, m)
		}
		id, _ := wamp.AsID(m.Details["registration"])
		s.forgetRegistration(id)
	case *wamp.Goodbye:
		return s.goodbye(m)
	case *wamp.Abort:
		return m
	default:
		return fmt.Errorf("the router sent %s in an open session", m.Type())
	}
	return nil
}

func (s *Session) goodbye(m *wamp.Goodbye) error {
	s.mutex.Lock()
	asked := s.leaving
	s.leaving = true
	s.mutex.Unlock()
	if asked {
		return ErrLeft
	}
	_ = s.conn.Send(&wamp.Goodbye{Reason: wamp.CloseGoodbyeAndOut})
	return &GoodbyeError{m}
}

// request is one that awaits its answer.
type request struct {
	// observe, if set, sees each answer but an ERROR on the reading goroutine, before the next message.
	observe func(wamp.Message)
	kind    wamp.Type
	id      wamp.ID
	answer  chan wamp.Message
}

// send gives a message the next request id. If r is not nil, it will get the answer.
func (s *Session) send(r *request, build func(wamp.ID) wamp.Message) error {
	if err := s.Err(); err != nil {
		return err
	}
	s.sending.Lock()
	defer s.sending.Unlock()
	s.lastRequest = s.lastRequest.Next()
	m := build(s.lastRequest)
	if r != nil {
		r.kind, r.id, r.answer = m.Type(), s.lastRequest, make(chan wamp.Message, 1)
		s.mutex.Lock()
		s.pending[r.id] = r
		s.mutex.Unlock()
	}
	return s.conn.Send(m)
}

// ask sends a request and waits for its final answer.
func (s *Session) ask(ctx context.Context, r *request, build func(wamp.ID) wamp.Message) (wamp.Message, error) {
	if err := context.Cause(ctx); err != nil {
		return nil, err
	}
	if err := s.send(r, build); err != nil {
		return nil, s.explain(ctx, err)
	}
	var answer wamp.Message
	select {
	case answer = <-r.answer:
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	case <-s.ctx.Done():
		select {
		case answer = <-r.answer: // it came just before the end
		default:
			return nil, s.Err()
		}
	}
	if refusal, ok := answer.(*wamp.Error); ok {
		return nil, refusal
	}
	return answer, nil
}

// explain prefers the router's reason for ending the session to the failed write that followed.
func (s *Session) explain(ctx context.Context, sendErr error) error {
	ctx, cancel := context.WithTimeout(ctx, closeTimeout)
	defer cancel()
	select {
	case <-s.ctx.Done():
		return s.Err()
	case <-ctx.Done():
		return sendErr
	}
}

// answer fails on one that nothing awaits, so every test checks that a request ends only once.
func (s *Session) answer(kind wamp.Type, id wamp.ID, m wamp.Message) error {
	result, isResult := m.(*wamp.Result)
	final := !isResult || result.Details["progress"] != true
	s.mutex.Lock()
	r := s.pending[id]
	if final {
		delete(s.pending, id)
	}
	s.mutex.Unlock()
	if r == nil || r.kind != kind {
		return fmt.Errorf("the router sent %s for %s %d, which awaits none", m.Type(), kind, id)
	}
	if r.observe != nil && m.Type() != wamp.TypeError {
		r.observe(m)
	}
	if final {
		r.answer <- m
	}
	return nil
}
