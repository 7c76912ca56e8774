package eventbus

import (
	"encoding/hex"
	"time"

	"github.com/patchbay-router/patchbay/internal/protocol/eventbus"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// followUps are the replies that a client awaits to replies of its own. They come as calls
// of one procedure, registered on first use; see [eventbus.FollowUp].
type followUps struct {
	procedure    string
	registration wamp.ID
	awaited      map[string]*awaitedFollowUp // by token
}

type awaitedFollowUp struct {
	eventbus.Sent
	group *group
	timer *time.Timer
}

// firstOnly keeps another session from taking the procedure over, as it could a single one.
var firstOnly = wamp.Dict{"invoke": wamp.InvokeFirst.String()}

func (c *conn) randomText() string {
	var random [16]byte
	c.fillRandom(random[:])
	return hex.EncodeToString(random[:])
}

func (c *conn) openFollowUps() {
	c.busy = true
	register := &wamp.Register{Procedure: eventbus.FollowUpPrefix + c.randomText(), Options: firstOnly}
	c.ask(register, &register.Request, func(answer wamp.Message) {
		if refusal, refused := answer.(*wamp.Error); refused {
			c.refuseNext(eventbus.RefusalOf(eventbus.Asker{}, refusal).Refusal)
		} else {
			c.followUps.procedure, c.followUps.registration = register.Procedure, answer.(*wamp.Registered).Registration
		}
		c.proceed()
	})
}

func (c *conn) awaitFollowUp(r *eventbus.Request, g *group) *eventbus.FollowUp {
	token, timeout := c.randomText(), c.bridge.replyTimeout(r.Timeout)
	put(&c.followUps.awaited, token, &awaitedFollowUp{
		Sent: eventbus.Sent{Asker: r.Asker, Address: r.Address, Timeout: timeout}, group: g,
		timer: c.after(timeout, func() {
			if f := c.endFollowUp(token); f != nil {
				c.answer(f.group, f.Failed(wamp.Errorf(wamp.ErrTimeout, "no reply came")))
			}
		}),
	})
	c.awaited++
	return &eventbus.FollowUp{Procedure: c.followUps.procedure, Token: token, Timeout: timeout}
}

func (c *conn) endFollowUp(token string) *awaitedFollowUp {
	f := c.followUps.awaited[token]
	if f != nil {
		delete(c.followUps.awaited, token)
		f.timer.Stop()
		c.awaited--
	}
	return f
}

func (c *conn) followedUp(invocation *wamp.Invocation) {
	token, failure := eventbus.Answered(invocation)
	switch f := c.endFollowUp(token); {
	case f == nil || c.gone != "":
		c.failInvocation(invocation.Request, wamp.Errorf(wamp.ErrNoSuchProcedure, "no such reply is awaited"))
	case failure != nil:
		c.tell(&wamp.Yield{Request: invocation.Request}, 0)
		c.answer(f.group, f.Failed(failure))
	default:
		c.answer(f.group, eventbus.Output{
			Kind: eventbus.Reply, To: f.Asker, Message: eventbus.Inbound(invocation.Payload, invocation.Details), ReplyAddress: c.offerReply(invocation),
		})
	}
}
