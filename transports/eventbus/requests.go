package eventbus

import (
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/internal/protocol/eventbus"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// maxWaiting is how many bytes of requests may wait their turn before reading stops.
const maxWaiting = 1 << 20

// turn is a request that waits, or else the end of the connection.
type turn struct {
	request eventbus.Request
	group   *group
	size    int
	fatal   *wamp.Abort
}

// read takes over one message from the wire. Submit must follow.
func (c *conn) read(data []byte) {
	batch := c.parser.Parse(data, &c.parsed)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.usual = c.parser.Usual; batch == nil {
		c.accept(&c.parsed, nil, len(data))
	} else {
		c.acceptGroup(batch, &group{isBatch: true}, len(data))
	}
	c.parsed = eventbus.Request{}
}

func (c *conn) accept(r *eventbus.Request, g *group, size int) {
	if r.Op == eventbus.Ping {
		c.pinged.Store(int64(tree.Clock()))
	}
	if c.closed || c.ending || !c.busy && c.handle(r, g) {
		return
	}
	const bookkeeping = 256
	c.wait(turn{request: *r, group: g, size: size + bookkeeping})
}

func (c *conn) wait(t turn) {
	c.waiting = append(c.waiting, t)
	c.waitingBytes += t.size
	c.hold(forWaiting, c.waitingBytes > maxWaiting)
}

// proceed ends a busy spell.
func (c *conn) proceed() {
	for c.busy = false; len(c.waiting) > 0 && !c.busy && !c.ending; {
		next := &c.waiting[0]
		if next.fatal != nil {
			c.abort(next.fatal)
			return
		}
		if !c.handle(&next.request, next.group) {
			break
		}
		c.waitingBytes -= next.size
		if *next, c.waiting = (turn{}), c.waiting[1:]; len(c.waiting) == 0 {
			c.waiting = nil
		}
	}
	c.hold(forWaiting, c.waitingBytes > maxWaiting)
}

// refuseNext refuses the request for whose sake the connection was busy.
func (c *conn) refuseNext(refusal *eventbus.Refusal) {
	if len(c.waiting) > 0 {
		c.waiting[0].request.Refusal = refusal
	}
}

// handle acts on a request. It reports false if it has made the connection busy and
// must be given the same request again afterwards.
func (c *conn) handle(r *eventbus.Request, g *group) (done bool) {
	switch {
	case r.Refusal != nil:
		c.answer(g, eventbus.Output{Kind: eventbus.Refusing, To: r.Asker, Refusal: r.Refusal})
		return true
	case r.Op == eventbus.Ignore:
		c.answer(g, eventbus.Output{})
		return true
	case !c.authenticate(r):
		return false
	}
	switch r.Op {
	case eventbus.Send:
		return c.send(r, g)
	case eventbus.Publish:
		c.publish(r, g)
	case eventbus.Register:
		c.register(r.Asker, r.Address, g)
	case eventbus.Unregister:
		c.unregister(r.Asker, r.Address, g)
	default:
		var pong eventbus.Output
		if r.Awaits() || r.Form == eventbus.Legacy && !c.quiet {
			pong = eventbus.Output{Kind: eventbus.Pong, To: r.Asker, Message: eventbus.Message{Body: r.Body}}
		}
		c.answer(g, pong)
	}
	return true
}
