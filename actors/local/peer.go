package local

import (
	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// peer is a Client as its session sees it.
type peer Client

func (p *peer) Send(round *tree.Round, m wamp.Message) error {
	switch m := m.(type) {
	case *wamp.Invocation:
		p.procedures[m.Registration](round, m)
	case *wamp.Event:
		p.topics[m.Subscription](round, m)
	case *wamp.Result:
		p.answer(round, m.Request, m, m.Details["progress"] == nil)
	case *wamp.Error:
		p.answer(round, m.Request, m, true)
	case *wamp.Published:
		p.answer(round, m.Request, m, true)
	case *wamp.Subscribed:
		p.answer(round, m.Request, m, true)
	case *wamp.Registered:
		p.answer(round, m.Request, m, true)
	case *wamp.Unsubscribed:
		p.withdrawn(round, m.Request, m, m.Details["subscription"])
	case *wamp.Unregistered:
		p.withdrawn(round, m.Request, m, m.Details["registration"])
	case *wamp.Interrupt:
		if p.options.OnInterrupt != nil {
			p.options.OnInterrupt(round, m.Request)
		}
	case *wamp.Goodbye:
		(*Client)(p).Close(round)
	}
	return nil
}

func (p *peer) answer(round *tree.Round, request wamp.ID, m wamp.Message, final bool) {
	p.mu.Lock()
	reply := p.requests[request]
	if final {
		delete(p.requests, request)
	}
	p.mu.Unlock()
	if reply != nil {
		reply(round, m)
	}
}

func (p *peer) withdrawn(round *tree.Round, request wamp.ID, m wamp.Message, revoked wamp.Value) {
	id, wasRevoked := wamp.AsID(revoked)
	if !wasRevoked {
		p.answer(round, request, m, true)
		return
	}
	if (*Client)(p).forget(id); p.options.OnRevoked != nil {
		p.options.OnRevoked(round, id)
	}
}

func (p *peer) Flush(round *tree.Round) {
	if p.options.Wire != nil {
		p.options.Wire.Flush(round)
	}
}

func (p *peer) Buffered() int {
	if p.options.Wire != nil {
		return p.options.Wire.Buffered()
	}
	return 0
}

func (p *peer) Pause() {
	p.mu.Lock()
	p.resumed = make(chan struct{})
	p.mu.Unlock()
	if p.options.Wire != nil {
		p.options.Wire.Pause()
	}
}

func (p *peer) Resume() {
	p.wake()
	if p.options.Wire != nil {
		p.options.Wire.Resume()
	}
}

func (p *peer) wake() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.resumed != nil {
		close(p.resumed)
		p.resumed = nil
	}
}

func (p *peer) Close(round *tree.Round, closure session.Closure) {
	p.mu.Lock()
	open := p.requests
	p.requests, p.closure = nil, &closure
	p.mu.Unlock()
	p.wake()
	for request, reply := range open {
		reply(round, ended(closure).For(wamp.TypeCall, request))
	}
	if p.options.OnClose != nil {
		p.options.OnClose(round, closure)
	}
}
