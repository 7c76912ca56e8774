package eventbus

import (
	secure "crypto/rand"
	"math/rand/v2"
	"time"

	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/internal/protocol/eventbus"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// replyTable holds the reply addresses that a client was given and has not used. They are
// random, and mean nothing on any other connection.
type replyTable struct {
	byAddress    map[eventbus.ReplyAddress]replyTarget
	byInvocation map[wamp.ID]eventbus.ReplyAddress
	// sweeper runs only while there are addresses.
	sweeper *time.Timer
	// lent counts the addresses that later POST requests have taken and are using.
	lent int
}

// replyTarget is where a reply goes: to an invocation of some session, or to a follow-up.
type replyTarget struct {
	session    *session.Session
	invocation wamp.ID
	followUp   *eventbus.FollowUp
	expires    time.Duration
}

// fillRandom uses a cryptographically strong generator that costs no system call.
func (c *conn) fillRandom(into []byte) {
	if c.random == nil {
		var seed [32]byte
		secure.Read(seed[:])
		c.random = rand.NewChaCha8(seed)
	}
	_, _ = c.random.Read(into) // it cannot fail
}

// offerReply returns the address that answers an invocation. If its sender awaits no
// reply, the call is complete and there is none.
func (c *conn) offerReply(invocation *wamp.Invocation) (address eventbus.ReplyAddress) {
	if invocation.Details[eventbus.OptionNoReply] == true {
		c.tell(&wamp.Yield{Request: invocation.Request}, 0)
		return address
	}
	// The caller's session times the call, and interrupts it. Expiry is for when it does not.
	life := c.bridge.replyTimeout(0)
	if invocation.Timeout > 0 {
		life = min(invocation.Timeout, never)
	}
	c.fillRandom(address[:])
	c.keepReply(address, replyTarget{session: c.session.Load(), invocation: invocation.Request, expires: tree.Clock() + life + sweepPeriod})
	put(&c.replies.byInvocation, invocation.Request, address)
	return address
}

// offerFollowUp returns the address that answers a reply, if its sender awaits that.
func (c *conn) offerFollowUp(f *eventbus.FollowUp) (address eventbus.ReplyAddress) {
	if f != nil && c.gone == "" && len(c.replies.byAddress) < c.bridge.hub.Limits.MaxCalls {
		c.fillRandom(address[:])
		c.keepReply(address, replyTarget{followUp: f, expires: tree.Clock() + c.bridge.replyTimeout(f.Timeout)})
	}
	return address
}

func (c *conn) keepReply(address eventbus.ReplyAddress, target replyTarget) {
	if put(&c.replies.byAddress, address, target); c.post != nil {
		c.bridge.posted.Store(address, c)
	}
	if c.replies.sweeper == nil {
		c.replies.sweeper = c.after(sweepPeriod, c.sweepReplies)
	}
}

func (c *conn) takeReply(address eventbus.ReplyAddress) (target replyTarget, found bool) {
	if target, found = c.replies.byAddress[address]; !found {
		return target, false
	}
	if delete(c.replies.byAddress, address); target.session == c.session.Load() {
		delete(c.replies.byInvocation, target.invocation)
	}
	if c.post != nil {
		c.bridge.posted.Delete(address)
	}
	return target, true
}

func (c *conn) sweepReplies() {
	now := tree.Clock()
	for address, target := range c.replies.byAddress {
		if target.expires > now {
			continue
		}
		if c.takeReply(address); target.session != nil {
			expired := wamp.Errorf(wamp.ErrTimeout, "the consumer did not reply in time")
			c.answerInvocation(target, expired.For(wamp.TypeInvocation, target.invocation), 0)
		}
	}
	if len(c.replies.byAddress) > 0 {
		c.replies.sweeper.Reset(sweepPeriod)
	} else {
		c.replies = replyTable{lent: c.replies.lent} // a map never gives memory back
	}
}

func (c *conn) interrupted(interrupt *wamp.Interrupt) {
	if address, found := c.replies.byInvocation[interrupt.Request]; found {
		c.takeReply(address)
		// A caller that cancelled in kill mode is waiting for this.
		c.failInvocation(interrupt.Request, wamp.Errorf(wamp.ErrCanceled, "the call was cancelled"))
	}
}

func (c *conn) answerInvocation(target replyTarget, answer wamp.Message, size int) {
	if target.session == c.session.Load() {
		c.tell(answer, size)
	} else {
		target.session.Submit(nil, session.NewInput().Add(answer, size))
	}
}

// reply handles a send to one of the client's reply addresses.
func (c *conn) reply(r *eventbus.Request, g *group, address eventbus.ReplyAddress) (done bool) {
	awaits := r.Awaits() && r.Failure == nil
	if awaits && c.replies.byAddress[address].followUp == nil && c.followUps.registration == 0 {
		c.openFollowUps()
		return false
	}
	target, _ := c.takeReply(address)
	if f := target.followUp; f != nil {
		payload, options := r.Answering(f.Token)
		c.call(r, g, f.Procedure, payload, options)
		return true
	}
	var next *eventbus.FollowUp
	if awaits {
		next = c.awaitFollowUp(r, g)
	}
	c.answerInvocation(target, r.Yield(target.invocation, next), len(r.Body.Bytes())+optionsSize(r, r.Headers))
	if !awaits {
		c.answer(g, eventbus.Confirmed(r.Asker))
	}
	return true
}
