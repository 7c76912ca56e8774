package wampclient

import (
	"context"
	"errors"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Call returns a procedure's result. If ctx ends first, it sends CANCEL and returns ctx's cause.
func (s *Session) Call(ctx context.Context, procedure string, options wamp.Dict, payload wamp.Payload) (*wamp.Result, error) {
	return s.CallProgress(ctx, procedure, options, payload, nil)
}

// CallProgress is Call, but asks for progressive results and hands each to progress. That runs
// on the reading goroutine, like an event handler.
func (s *Session) CallProgress(ctx context.Context, procedure string, options wamp.Dict, payload wamp.Payload, progress func(*wamp.Result)) (*wamp.Result, error) {
	r := new(request)
	if progress != nil {
		options = withDefault(options, "receive_progress", true)
		r.observe = func(m wamp.Message) {
			if result := m.(*wamp.Result); result.Details["progress"] == true && ctx.Err() == nil {
				progress(result)
			}
		}
	}
	answer, err := s.ask(ctx, r, func(id wamp.ID) wamp.Message {
		return &wamp.Call{Request: id, Options: options, Procedure: procedure, Payload: payload}
	})
	if err == nil {
		return answer.(*wamp.Result), nil
	}
	if ctx.Err() != nil && r.id != 0 {
		_ = s.conn.Send(&wamp.Cancel{Request: r.id, Options: wamp.Dict{"mode": "killnowait"}})
	}
	return nil, err
}

// Handler answers an invocation, on a goroutine of its own. Its context ends on INTERRUPT or with
// the session. A *wamp.Error is sent as it is; any other error as wamp.error.runtime_error.
type Handler func(context.Context, *wamp.Invocation) (wamp.Payload, error)

// Registration is a live registration.
type Registration struct {
	ID wamp.ID
	// Ended is closed once it is unregistered or revoked.
	Ended chan struct{}

	handle Handler
}

// Register offers a procedure.
func (s *Session) Register(ctx context.Context, procedure string, options wamp.Dict, handle Handler) (*Registration, error) {
	registration := &Registration{Ended: make(chan struct{}), handle: handle}
	observe := func(m wamp.Message) {
		registration.ID = m.(*wamp.Registered).Registration
		s.registrations[registration.ID] = registration
	}
	if _, err := s.ask(ctx, &request{observe: observe}, func(id wamp.ID) wamp.Message {
		return &wamp.Register{Request: id, Options: options, Procedure: procedure}
	}); err != nil {
		return nil, err
	}
	return registration, nil
}

func (s *Session) forgetRegistration(id wamp.ID) {
	if registration := s.registrations[id]; registration != nil {
		delete(s.registrations, id)
		close(registration.Ended)
	}
}

// Progress sends a progressive result, from the Handler of that invocation.
func (s *Session) Progress(invocation *wamp.Invocation, payload wamp.Payload) error {
	return s.conn.Send(&wamp.Yield{Request: invocation.Request, Options: wamp.Dict{"progress": true}, Payload: payload})
}

func (s *Session) invoke(invocation *wamp.Invocation) error {
	registration := s.registrations[invocation.Registration]
	if registration == nil {
		return errors.New("the router sent an INVOCATION for no registration of this session")
	}
	ctx, cancel := context.WithCancel(s.ctx)
	s.mutex.Lock()
	s.invocations[invocation.Request] = cancel
	s.mutex.Unlock()
	go func() {
		defer s.interrupt(invocation.Request)
		payload, err := registration.handle(ctx, invocation)
		var reply wamp.Message = &wamp.Yield{Request: invocation.Request, Payload: payload}
		if err != nil {
			reply = failure(ctx, err).For(wamp.TypeInvocation, invocation.Request)
		}
		if s.Err() == nil {
			_ = s.conn.Send(reply) // a broken socket ends the reader
		}
	}()
	return nil
}

func failure(ctx context.Context, err error) *wamp.Error {
	if refusal := new(wamp.Error); errors.As(err, &refusal) {
		return refusal
	}
	if ctx.Err() != nil {
		return wamp.Errorf(wamp.ErrCanceled, "%v", err)
	}
	return wamp.Errorf("wamp.error.runtime_error", "%v", err)
}

func (s *Session) interrupt(invocation wamp.ID) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if cancel := s.invocations[invocation]; cancel != nil {
		delete(s.invocations, invocation)
		cancel()
	}
}
