package session

import (
	"container/heap"
	"math"
	"time"

	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// openCall returns the record that a delivery belongs to, or nil if that call has
// ended. Comparing addresses keeps a late answer from a newer call with the same id.
func (m *machine) openCall(of *realm.Call) *call {
	if c := m.calls[of.Request]; c != nil && &c.Call == of {
		return c
	}
	return nil
}

func (m *machine) result(of *realm.Call, result *wamp.Result) {
	c := m.openCall(of)
	switch {
	case c == nil:
	case result.Details["ppt_scheme"] != nil && !c.opaque && !m.member.Features.CallerPassthru:
		m.abandon(c, wamp.Errorf(wamp.ErrFeatureNotSupported, "the result is a passed-through payload, which this session does not take"))
	case result.Details["progress"] == nil:
		m.finish(c, "")
		m.sendAnswer(result)
	case c.receiveProgress && !m.send(result):
		m.abandon(c, wamp.Errorf(wamp.ErrPayloadSizeExceeded, "a progressive result is larger than this session accepts"))
	default:
		m.restartDefaultTimeout(c)
	}
}

func (m *machine) finish(c *call, errorURI string) {
	delete(m.calls, c.Request)
	if c.heapIndex >= 0 {
		heap.Remove(&m.deadlines, c.heapIndex)
	}
	if len(m.calls) == 0 {
		if m.lastSeat = nil; cap(m.deadlines) > burstCalls {
			m.calls, m.deadlines = nil, nil
		}
	}
	if c.seat.Finished(); c.partsOpen {
		m.ignoreLaterParts(c.Request)
	}
	stats := m.stats()
	if stats.callEnded(m.now() - c.started); errorURI != "" {
		stats.failedCalls.Add(1)
	}
	if c.endSpan != nil {
		c.endSpan(errorURI)
	}
}

// burstCalls is the size past which a table of calls is given back once it empties.
const burstCalls = 1024

func (m *machine) fail(c *call, failure *wamp.Error) {
	m.finish(c, failure.URI)
	m.sendAnswer(failure.For(wamp.TypeCall, c.Request))
}

// abandon fails a call that its callee may still be working on.
func (m *machine) abandon(c *call, failure *wamp.Error) {
	m.fail(c, failure)
	m.interrupt(c, wamp.CancelKillNoWait, failure.URI)
}

func (m *machine) interrupt(c *call, mode wamp.CancelMode, reason string) {
	message := &wamp.Interrupt{Options: wamp.Dict{"mode": mode.String(), "reason": reason}}
	m.outbox().Add(c.seat.Member, realm.Delivery{Message: message, Call: &c.Call, Size: realm.SizeOf(wamp.Payload{}, nil)})
}

func (m *machine) cancel(message *wamp.Cancel) {
	c := m.calls[message.Request]
	if c == nil {
		return
	}
	// CANCEL has no answer of its own, so its refusal ends the call instead, unbeknown
	// to the callee: a client that cancels is waiting for an error.
	mode, err := wamp.ParseCancelOptions(message.Options)
	outcome := m.member.Authorize(realm.PermitCancel, c.procedure, wamp.MatchExact)
	switch {
	case err != nil:
		mode, outcome = wamp.CancelSkip, realm.BadOption(err)
	case !m.hub.settings.Dealer.CallCanceling:
		mode, outcome = wamp.CancelSkip, realm.FeatureOff("dealer.call_canceling")
	case outcome != nil:
		mode = wamp.CancelSkip
	case mode == wamp.CancelKill && c.seat.Member.Features.Interrupt:
		c.reroutes = math.MaxUint8
		m.interrupt(c, mode, wamp.ErrCanceled)
		return
	default:
		if outcome = wamp.Errorf(wamp.ErrCanceled, "the call was cancelled"); mode == wamp.CancelKill {
			mode = wamp.CancelSkip
		}
	}
	m.fail(c, outcome)
	m.interrupt(c, mode, wamp.ErrCanceled)
}

func (m *machine) startTimeout(c *call, from time.Duration) {
	if c.timeout <= 0 {
		return
	}
	if c.deadline = from + min(c.timeout, never); c.heapIndex < 0 {
		heap.Push(&m.deadlines, c)
	} else {
		heap.Fix(&m.deadlines, c.heapIndex)
	}
	m.wakeAt(c.deadline)
}

func (m *machine) restartDefaultTimeout(c *call) {
	if !c.callerTimeout {
		m.startTimeout(c, m.now())
	}
}

func (m *machine) expireCalls(now time.Duration) {
	for len(m.deadlines) > 0 {
		c := m.deadlines[0]
		if c.deadline > now {
			m.wakeAt(c.deadline)
			return
		}
		m.abandon(c, wamp.Errorf(wamp.ErrTimeout, "the callee did not answer within %v", c.timeout))
	}
}

// deadlineHeap orders a session's calls by deadline, so that one timer serves them all.
type deadlineHeap []*call

func (h deadlineHeap) Len() int           { return len(h) }
func (h deadlineHeap) Less(i, j int) bool { return h[i].deadline < h[j].deadline }

func (h deadlineHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].heapIndex, h[j].heapIndex = i, j
}

func (h *deadlineHeap) Push(item any) {
	c := item.(*call)
	c.heapIndex = len(*h)
	*h = append(*h, c)
}

func (h *deadlineHeap) Pop() any {
	last := len(*h) - 1
	c := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	c.heapIndex = -1
	return c
}
