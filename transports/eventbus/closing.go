package eventbus

import (
	"fmt"
	"strings"
	"time"

	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/internal/protocol/eventbus"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Closed hears that the client is gone. What it sent before still takes effect.
func (c *conn) Closed(round *tree.Round, why error) {
	c.do(round, func() {
		if c.gone == "" {
			c.gone = fmt.Sprint(why)
		}
	})
}

// linger reports whether the session must outlive its client. Ending it would cancel the
// calls that stand for sends with no reply, and the reply addresses that a POST was given.
func (c *conn) linger(round *tree.Round) bool {
	owes := len(c.replies.byAddress) > 0 || c.replies.lent > 0
	if c.post == nil && (owes || len(c.consumers) > 0) || !owes && c.unawaited == 0 {
		return false
	}
	if !c.lingering.Swap(true) {
		for _, consumer := range c.consumers {
			c.withdraw(consumer, func() {})
		}
		c.session.Load().Writable(round)
	}
	return true
}

func (c *conn) disconnect(round *tree.Round) {
	c.ending = true
	if s := c.session.Load(); s != nil {
		s.Disconnected(round, c.gone)
	} else {
		c.close(session.Closure{})
	}
}

// fail ends the connection after the requests read so far, for input that leaves no way
// to find the next message.
func (c *conn) fail(round *tree.Round, reason, text string) {
	c.do(round, func() {
		if abort := wamp.Abortf(reason, "%s", text); c.busy {
			c.wait(turn{fatal: abort})
		} else {
			c.abort(abort)
		}
	})
}

func (c *conn) abort(abort *wamp.Abort) {
	if c.ending || c.closed {
		return
	}
	c.ending = true
	if s := c.session.Load(); s != nil {
		c.submit(nil)
		s.Abort(nil, abort)
	} else {
		text, _ := abort.Details["message"].(string)
		c.close(session.Closure{Reason: abort.Reason, Text: text})
	}
}

// close follows the end of the session. Every send that is still open gets its answer.
func (c *conn) close(closure session.Closure) {
	if c.closed {
		return
	}
	c.closed = true
	why := strings.TrimSuffix(closure.Reason+": "+closure.Text, ": ")
	ended := wamp.Errorf(wamp.ErrCanceled, "the session has ended: %s", why)
	for request, s := range c.sends {
		if s.awaited {
			c.sendEnded(request, ended)
		}
	}
	for token := range c.followUps.awaited {
		f := c.endFollowUp(token)
		c.answer(f.group, f.Failed(ended))
	}
	for address := range c.replies.byAddress {
		c.takeReply(address)
	}
	for _, timer := range []*time.Timer{c.watchdog, c.replies.sweeper} {
		if timer != nil {
			timer.Stop()
		}
	}
	farewell := eventbus.Refused(eventbus.Asker{Form: c.usual}, eventbus.SessionClosed, why)
	if closure.Reason == wamp.ErrPayloadSizeExceeded {
		farewell.Refusal = &eventbus.Refusal{Reason: eventbus.TooLarge, Detail: closure.Text}
	}
	if closure.Reason != "" {
		c.write(farewell)
	}
	if c.post != nil {
		c.post.answered(farewell, false)
	}
	c.input, c.wrote, c.waiting, c.steps, c.sends, c.consumers, c.seats = nil, false, nil, nil, nil, nil, nil
	c.wire.Close(closure)
}

// watch calls check under the mutex after a while, and again after whatever time it
// returns, until that is 0 or the connection ends.
func (c *conn) watch(after time.Duration, check func() (again time.Duration)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return
	}
	c.watchdog = c.after(after, func() {
		if again := check(); again > 0 {
			c.watchdog.Reset(again)
		}
	})
}

// after runs a change later, unless the connection has ended by then.
func (c *conn) after(delay time.Duration, change func()) *time.Timer {
	return time.AfterFunc(delay, func() {
		defer c.contain()
		c.do(nil, func() {
			if !c.closed {
				change()
			}
		})
	})
}
