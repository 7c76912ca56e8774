package wamphttp

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/internal/queued"
)

const (
	// afterlife is how long a finished transport still answers /close, and repeats
	// its last messages to a client that says it missed them.
	afterlife = 30 * time.Second
	// longestWake bounds how long an ended session's last messages wait to be collected.
	longestWake = time.Hour
)

// Transport is the session.Peer of one client, and its entry in the table.
type Transport struct {
	Outbox   queued.Outbox
	Protocol *Protocol

	server  *Server
	session *session.Session
	// binding is nil unless /open came with a valid ticket cookie.
	binding *binding
	gate    queued.Gate
	// expelled keeps a limit from ending the session more than once.
	expelled atomic.Bool

	// inputMu makes checking a /send's number and submitting it one step.
	inputMu sync.Mutex
	applied uint64
}

// Send implements session.Peer.
func (t *Transport) Send(round *tree.Round, m wamp.Message) error {
	if round == nil {
		round = new(tree.Round)
	}
	t.Outbox.Push(round.Now(), func(dst []byte, number uint64) []byte {
		return t.server.wire.Frame(dst, t.Protocol, number, m)
	})
	return nil
}

// Flush implements session.Peer.
func (t *Transport) Flush(round *tree.Round) {
	if waiting, limit := t.Outbox.Flush(), t.server.limits.MaxMessages; limit > 0 && waiting > limit {
		t.Expel(round, fmt.Sprintf("more than %d messages were waiting (wamp.transport_queue.max_messages)", limit))
	}
}

// Buffered implements session.Peer.
func (t *Transport) Buffered() int { return t.Outbox.Buffered() }

// Pause implements session.Peer.
func (t *Transport) Pause() { t.gate.Shut() }

// Resume implements session.Peer.
func (t *Transport) Resume() { t.gate.Open(false) }

// Close implements session.Peer.
func (t *Transport) Close(_ *tree.Round, closure session.Closure) {
	if t.gate.Open(true); closure.Reason == "" {
		t.Outbox.Discard()
	} else {
		t.Outbox.End()
	}
}

// Writable implements queued.Owner.
func (t *Transport) Writable(round *tree.Round) { t.session.Writable(round) }

// Expel ends the session of a client that has not kept up.
func (t *Transport) Expel(round *tree.Round, why string) {
	if !t.expelled.Swap(true) {
		t.session.Dismiss(round, wamp.CloseSlowReader, why)
	}
}

// drop ends the session as a lost connection would, after what the client has sent.
func (t *Transport) drop(why string) {
	t.Outbox.Discard()
	var round tree.Round
	t.session.Disconnected(&round, why)
	round.Run()
}

// Sweep implements queued.Entry.
func (t *Transport) Sweep() (forget bool) {
	status, limits := t.Outbox.Status(), &t.server.limits
	switch {
	case status.Ended:
		keep := min(limits.TransportTTL, longestWake)
		if status.Finished {
			keep = min(keep, afterlife)
		}
		if t.session.Identity() == nil {
			keep = min(keep, t.server.hub.Limits.HelloTimeout)
		}
		if forget = status.Idle > keep; forget {
			t.Outbox.Discard()
		}
	case !status.HasReader && status.Idle > limits.TransportTTL:
		t.drop("no request came within wamp.transport_queue.transport_ttl")
		return true
	case status.Waited > limits.MessageTTL:
		t.Expel(nil, fmt.Sprintf("a message waited for more than %v (wamp.transport_queue.message_ttl)", limits.MessageTTL))
	default:
		t.checkTickets(status.HasReader)
	}
	return forget
}

// checkTickets covers the time between requests, each of which is checked as it comes.
func (t *Transport) checkTickets(hasReader bool) {
	outdated := hasReader && t.binding.outdated()
	if why := t.binding.ended(); why != nil {
		t.session.Dismiss(nil, why.Reason, why.Text)
	} else if outdated {
		t.Outbox.Dismiss()
	}
}
