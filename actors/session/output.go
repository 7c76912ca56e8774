package session

import (
	"fmt"
	"slices"

	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// send reports false if the message is larger than the client accepts.
func (m *machine) send(message wamp.Message) bool {
	m.sent++
	return m.peer.Send(m.round(), message) == nil
}

// sendAnswer replaces a RESULT or ERROR that is too large with an error that says so.
func (m *machine) sendAnswer(message wamp.Message) {
	if m.send(message) {
		return
	}
	tooLarge := wamp.Errorf(wamp.ErrPayloadSizeExceeded, "the answer is larger than this session accepts")
	switch message := message.(type) {
	case *wamp.Result:
		m.send(tooLarge.For(wamp.TypeCall, message.Request))
	case *wamp.Error:
		m.send(tooLarge.For(message.RequestType, message.Request))
	}
}

// pump moves deliveries from the backlog to the peer until that holds room bytes,
// and reports whether it moved any.
func (m *machine) pump(room int) bool {
	credit := 0
	for len(m.backlog) > 0 && m.phase == phaseOpen {
		batch := m.backlog[0]
		if m.delivered == len(batch.Deliveries) {
			m.backlog, m.delivered = shift(m.backlog), 0
			batch.Recycle()
			continue
		}
		d := &batch.Deliveries[m.delivered]
		if m.peer.Buffered() >= room || m.precedesAnswer(d) {
			break
		}
		m.delivered++
		credit += d.Size
		m.deliver(d)
	}
	if m.phase > phaseOpen {
		m.returnBacklog()
	}
	m.member.Queue.Credit(credit)
	return credit > 0
}

// precedesAnswer reports a delivery to a seat that is live in the tables but not yet
// confirmed to the client. It and all behind it wait for that SUBSCRIBED or REGISTERED.
func (m *machine) precedesAnswer(d *realm.Delivery) bool {
	return m.awaiting != nil && d.Seat != nil && d.Seat.State == realm.SeatPending
}

// putFirst queues retained events ahead of the live ones for the same seat.
func (m *machine) putFirst(retained *realm.Batch) {
	for _, d := range retained.Deliveries {
		m.member.Queue.Charge(d.Size, nil)
	}
	if m.delivered > 0 {
		m.backlog[0].Deliveries = slices.Delete(m.backlog[0].Deliveries, 0, m.delivered)
		m.delivered = 0
	}
	m.backlog = slices.Insert(m.backlog, 0, retained)
}

func (m *machine) deliver(d *realm.Delivery) {
	switch message := d.Message.(type) {
	case *wamp.Event:
		if d.Seat.State != realm.SeatActive {
			return
		}
		if m.events++; !m.send(message) {
			// Skipping it would leave a gap.
			m.dismiss(wamp.ErrPayloadSizeExceeded, "an event is larger than this session accepts")
		}
	case *wamp.Invocation:
		if d.Seat == nil {
			m.reroute(d.Call, message)
		} else {
			m.invoke(d, message)
		}
	case *wamp.Result:
		m.result(d.Call, message)
	case *wamp.Error:
		if c := m.openCall(d.Call); c != nil {
			m.fail(c, message)
		}
	case *wamp.Interrupt:
		m.interrupted(d.Call, message)
	case *wamp.Published:
		m.send(message)
	case *wamp.Unsubscribed:
		m.revoked(d, m.member.Features.SubscriptionRevocation && m.hub.settings.Broker.SubscriptionRevocation)
	case *wamp.Unregistered:
		m.revoked(d, m.member.Features.RegistrationRevocation && m.hub.settings.Dealer.RegistrationRevocation)
	}
}

func (m *machine) revoked(d *realm.Delivery, clientUnderstands bool) {
	d.Seat.State = realm.SeatEnded
	if m.hub.Log.Info("revoked", "session", m.id, "uri", d.Seat.Route.URI, "client_told", clientUnderstands); clientUnderstands {
		m.send(d.Message)
	}
}

// Drained implements tree.Drainer: one write for all that the mailbox held.
func (m *machine) Drained() {
	if m.phase == phaseClosed {
		return
	}
	defer m.settle()
	buffered := m.flush()
	// A client that asks without reading the answers fills its own queue, and is
	// held back like any other sender. One that only yields must be left to do so.
	var self realm.Sender
	if m.asked {
		self, m.asked = (*sender)(&m.Session), false
	}
	if buffered > 0 || m.chargedBuffer > 0 {
		m.member.Queue.Charge(buffered-m.chargedBuffer, self)
		m.member.Queue.Credit(0)
		m.chargedBuffer = buffered
	}
	// A queue that is full only because the router is behind is not the reader's fault.
	m.watchReader(buffered > 0 && m.member.Queue.Full())
}

// flush writes until the backlog is empty or the peer is full, and in that case
// returns what the peer holds.
func (m *machine) flush() (buffered int) {
	for m.phase != phaseClosed {
		m.peer.Flush(m.round())
		if m.peer.Buffered() >= m.peerBuffer {
			m.awaitsWritable.Store(true)
			if buffered = m.peer.Buffered(); buffered >= m.peerBuffer {
				return buffered
			}
		}
		if len(m.backlog) == 0 {
			return 0
		}
		if !m.pump(m.peerBuffer) {
			return 0 // the backlog waits for the realm's answer
		}
	}
	return 0
}

func (m *machine) watchReader(holdsSenders bool) {
	budget := m.hub.Limits.SlowReaderHold
	if m.slow == nil && (!holdsSenders || budget >= never) {
		return
	}
	if m.slow == nil {
		m.slow = &holdClock{}
	}
	now := m.now()
	switch left := budget - m.slow.observe(now, holdsSenders, max(holdWindow, budget)); {
	case holdsSenders && left <= 0:
		m.dismiss(wamp.CloseSlowReader, fmt.Sprintf(
			"its queue of %d bytes (%s) held senders back for %v (limits.slow_reader_hold)", m.member.Queue.Limit, m.queueKey, budget))
		m.close(causeSlowReader, m.closure)
	case holdsSenders:
		m.wakeAt(now + left)
	case len(m.slow.spans) == 0:
		m.slow = nil
	}
}
