// Package session is the one way into a realm. Every face, and every client inside
// the process, opens a [Session] on the [Hub], submits WAMP messages to it and
// receives the answers through its [Peer].
package session

import (
	"sync"
	"sync/atomic"

	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// maxPendingInput is how much a client may send ahead of its session, which falls
// behind only while it waits for its realm or is stalled.
const maxPendingInput = 1 << 20

// Session is a face's handle on a session actor. It is safe for concurrent use, and
// no method blocks. Methods that take a round accept nil; see [tree.Round].
type Session struct {
	member realm.Member
	hub    *Hub
	peer   Peer
	id     wamp.ID

	joined         atomic.Bool
	awaitsWritable atomic.Bool
	pendingInput   atomic.Int64

	holdMu sync.Mutex
	holds  int32
	// inputHeld says that one of the holds is for pendingInput.
	inputHeld bool
}

// ID is the session's WAMP id, known before it joins.
func (s *Session) ID() wamp.ID { return s.id }

// Identity says who the session is, or is nil until it has been welcomed.
func (s *Session) Identity() *wamp.Identity {
	if !s.joined.Load() {
		return nil
	}
	return &s.member.Identity
}

// Transport describes the session's connection.
func (s *Session) Transport() realm.Transport { return s.member.Transport }

// Queued is the number of bytes waiting for the client.
func (s *Session) Queued() int64 { return s.member.Queue.Bytes() }

// Submit hands the session messages from its client. It reports false if the
// session has ended.
func (s *Session) Submit(round *tree.Round, in *Input) bool {
	s.countInput(in.bytes)
	return s.member.Post(round, in)
}

// Abort ends the session with an ABORT, after the messages submitted so far. It is
// for input that a face could not decode or accept.
func (s *Session) Abort(round *tree.Round, abort *wamp.Abort) {
	s.member.Post(round, &Input{violation: abort})
}

// Disconnected ends the session, after the messages submitted so far, because its
// connection is gone.
func (s *Session) Disconnected(round *tree.Round, why string) {
	s.member.Post(round, &Input{lost: true, lostText: why})
}

// Dismiss ends the session with a GOODBYE.
func (s *Session) Dismiss(round *tree.Round, reason, text string) {
	s.member.Post(round, &realm.Dismissal{Reason: reason, Text: text})
}

// Cut drops the connection with no farewell, as a network would.
func (s *Session) Cut() { s.member.Post(nil, cut{}) }

// Writable tells the session that its peer's Buffered has fallen. It is cheap.
func (s *Session) Writable(round *tree.Round) {
	if s.awaitsWritable.Load() && s.awaitsWritable.Swap(false) {
		s.member.Post(round, writable{})
	}
}

func (s *Session) countInput(bytes int) {
	after := s.pendingInput.Add(int64(bytes))
	if before := after - int64(bytes); (before > maxPendingInput) == (after > maxPendingInput) {
		return
	}
	s.holdMu.Lock()
	defer s.holdMu.Unlock()
	if over := s.pendingInput.Load() > maxPendingInput; over != s.inputHeld {
		s.inputHeld = over
		s.changeHolds(over)
	}
}

func (s *Session) changeHolds(more bool) {
	if more {
		if s.holds++; s.holds == 1 {
			s.peer.Pause()
		}
	} else if s.holds--; s.holds == 0 {
		s.peer.Resume()
	}
}

// sender is a Session as a full queue sees it.
type sender Session

func (s *sender) Hold()    { s.change(true) }
func (s *sender) Release() { s.change(false) }

func (s *sender) change(more bool) {
	s.holdMu.Lock()
	defer s.holdMu.Unlock()
	(*Session)(s).changeHolds(more)
}
