package eventbus

import (
	"fmt"

	"github.com/patchbay-router/patchbay/internal/protocol/eventbus"
)

// group is the requests that get one answer between them: a batch, or the body of a POST.
type group struct {
	isBatch bool
	open    int
	answers []byte
}

func (c *conn) acceptGroup(requests []eventbus.Request, g *group, size int) {
	if c.collected > c.bridge.hub.Limits.OutboundQueue {
		c.write(c.tooMuchCollected(eventbus.Asker{Form: eventbus.RPC}))
		return
	}
	g.open = len(requests)
	for i := range requests {
		c.accept(&requests[i], g, size/len(requests))
	}
}

func (c *conn) tooMuchCollected(to eventbus.Asker) eventbus.Output {
	return eventbus.Refused(to, eventbus.Unavailable, fmt.Sprintf(
		"the answers to unfinished batches may take %d bytes (limits.outbound_queue)", c.bridge.hub.Limits.OutboundQueue))
}

// answer ends a request. It is called exactly once for each, with Nothing if none is due.
func (c *conn) answer(g *group, answer eventbus.Output) {
	if g == nil {
		c.write(answer)
		return
	}
	if answer.Kind != eventbus.Nothing {
		if c.collected > c.bridge.hub.Limits.OutboundQueue {
			answer = c.tooMuchCollected(answer.To)
		}
		before := len(g.answers)
		g.answers = answer.Append(append(g.answers, ','), false)
		c.collected += len(g.answers) - before
	}
	if g.open--; g.open > 0 {
		return
	}
	c.collected -= len(g.answers)
	var whole eventbus.Output
	switch {
	case len(g.answers) == 0:
	case g.isBatch:
		g.answers[0] = '['
		whole = eventbus.Output{Kind: eventbus.Encoded, Bytes: append(g.answers, ']')}
	default:
		whole = eventbus.Output{Kind: eventbus.Encoded, Bytes: g.answers[1:]}
	}
	if c.post != nil {
		c.post.answered(whole, len(c.consumers) > 0)
	} else {
		c.write(whole)
	}
}

func (c *conn) refuse(g *group, to eventbus.Asker, reason eventbus.Reason) {
	c.answer(g, eventbus.Refused(to, reason, ""))
}

func (c *conn) write(output eventbus.Output) {
	if output.Kind == eventbus.Nothing || c.gone != "" {
		return
	}
	// A field, because a variable passed to the wire would be allocated for each message.
	c.output, c.wrote = output, true
	c.wire.Write(&c.output)
	c.output = eventbus.Output{}
}
