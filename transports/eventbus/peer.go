package eventbus

import (
	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// peer is a conn as its session sees it.
type peer conn

func (p *peer) Send(round *tree.Round, m wamp.Message) error {
	c := (*conn)(p)
	c.mu.Lock()
	defer c.mu.Unlock()
	switch m := m.(type) {
	case *wamp.Invocation:
		c.invoked(m)
	case *wamp.Event:
		c.published(m)
	case *wamp.Result:
		c.sendEnded(m.Request, m)
	case *wamp.Published:
		c.sendEnded(m.Request, m)
	case *wamp.Error:
		if m.RequestType == wamp.TypeCall || m.RequestType == wamp.TypePublish {
			c.sendEnded(m.Request, m)
		} else {
			c.step(m.Request, m)
		}
	case *wamp.Subscribed:
		c.step(m.Request, m)
	case *wamp.Registered:
		c.step(m.Request, m)
	case *wamp.Unsubscribed:
		c.step(m.Request, m)
		c.revoked(m.Details["subscription"])
	case *wamp.Unregistered:
		c.step(m.Request, m)
		c.revoked(m.Details["registration"])
	case *wamp.Interrupt:
		c.interrupted(m)
	case *wamp.Goodbye:
		c.ending = true
		c.tell(&wamp.Goodbye{Reason: wamp.CloseGoodbyeAndOut}, 0)
	}
	c.settle(round)
	return nil
}

func (c *conn) step(request wamp.ID, answer wamp.Message) {
	if then := c.steps[request]; then != nil {
		if delete(c.steps, request); len(c.steps) == 0 {
			c.steps = nil
		}
		then(answer)
	}
}

func (p *peer) Flush(*tree.Round) {
	p.wire.Flush()
	(*conn)(p).noteRead()
}

func (p *peer) Buffered() int {
	if p.lingering.Load() {
		return 0
	}
	return p.wire.Buffered()
}

func (p *peer) Pause()  { (*conn)(p).hold(forSession, true) }
func (p *peer) Resume() { (*conn)(p).hold(forSession, false) }

func (p *peer) Close(_ *tree.Round, closure session.Closure) {
	p.mu.Lock()
	defer p.mu.Unlock()
	(*conn)(p).close(closure)
}
