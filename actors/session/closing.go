package session

import (
	"context"
	"log/slog"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// The causes under which ended sessions are counted.
const (
	causeGoodbye      = "goodbye"
	causeDisconnected = "disconnected"
	causeRefused      = "refused"
	causeLoginTimeout = "login_timeout"
	causeViolation    = "protocol_violation"
	causeSlowReader   = "slow_reader"
	causeTooLarge     = "message_too_large"
	causeDismissed    = "dismissed"
	causeShutdown     = "shutdown"
	causeCrashed      = "crashed"
)

// goodbyeWait is how long a client has to answer the router's GOODBYE.
const goodbyeWait = time.Second

func (m *machine) violate(format string, args ...any) {
	m.abort(causeViolation, wamp.Abortf(wamp.ErrProtocolViolation, format, args...))
}

func (m *machine) abort(cause string, abort *wamp.Abort) {
	if m.phase == phaseClosed {
		return
	}
	if m.phase != phaseLeaving && !m.send(abort) {
		m.send(&wamp.Abort{Reason: abort.Reason})
	}
	text, _ := abort.Details["message"].(string)
	m.close(cause, Closure{abort.Reason, text})
}

// dismiss ends the session from the router's side: what was queued goes out, then
// an error for each open call, then GOODBYE.
func (m *machine) dismiss(reason, text string) {
	cause := causeDismissed
	switch reason {
	case wamp.CloseSystemShutdown:
		cause = causeShutdown
	case wamp.CloseSlowReader:
		cause = causeSlowReader
	case wamp.ErrPayloadSizeExceeded:
		cause = causeTooLarge
	}
	if m.phase < phaseOpen {
		m.abort(cause, wamp.Abortf(reason, "%s", text))
	}
	if m.phase == phaseOpen && (cause == causeDismissed || cause == causeShutdown) {
		m.pump(2 * int(m.member.Queue.Limit))
	}
	if m.phase != phaseOpen {
		return
	}
	m.failCalls(text)
	m.leave()
	goodbye := &wamp.Goodbye{Reason: reason}
	if text != "" {
		goodbye.Details = wamp.Dict{"message": text}
	}
	if !m.send(goodbye) {
		m.send(&wamp.Goodbye{Reason: wamp.CloseKilled})
	}
	m.phase, m.awaiting, m.cause, m.closure = phaseLeaving, nil, cause, Closure{reason, text}
	if cause == causeSlowReader {
		m.close(cause, m.closure)
	} else {
		m.setDeadline(goodbyeWait)
	}
}

// failCalls answers the client's open calls, and the request it awaits, with errors.
func (m *machine) failCalls(why string) {
	ended := wamp.Errorf(wamp.ErrCanceled, "the session is ending: %.200s", why)
	for _, c := range m.calls {
		m.abandon(c, ended)
	}
	if m.awaiting != nil {
		m.refuse(m.awaiting, ended)
	}
}

// leave takes the session out of routing and settles its calls in both directions.
func (m *machine) leave() {
	m.member.Depart()
	for _, c := range m.calls {
		m.finish(c, wamp.ErrCanceled)
		m.interrupt(c, wamp.CancelKillNoWait, wamp.ErrCanceled)
	}
	// Events go out before the realm hears of the departure, so that testaments come
	// after them; errors go out after, so that a caller who retries finds the name free.
	if m.post(); m.realm != nil {
		m.realm.Post(m.round(), &realm.Leave{Member: &m.member})
		m.realm = nil
	}
	if len(m.invocations) > 0 {
		gone := wamp.Errorf(wamp.ErrCanceled, "the callee left before it answered")
		for id, c := range m.invocations {
			m.reply(c, gone.For(wamp.TypeCall, c.Request), gone.Payload, nil)
			delete(m.invocations, id)
		}
	}
	m.returnBacklog()
}

func (m *machine) returnBacklog() {
	for _, batch := range m.backlog {
		m.outbox().Return(batch.Deliveries[m.delivered:]...)
		m.delivered = 0
	}
	m.backlog = nil
}

func (m *machine) close(cause string, closure Closure) {
	if m.phase == phaseClosed {
		return
	}
	if m.phase == phaseLeaving {
		cause, closure = m.cause, m.closure
	}
	m.phase = phaseClosed
	m.stopTimer()
	m.member.PostSystemMessage(&actor.Stop{})
	for _, message := range m.member.Close() {
		if batch, ok := message.(*realm.Batch); ok {
			m.backlog = append(m.backlog, batch)
		}
	}
	m.leave()
	m.input, m.opening, m.awaiting = nil, nil, nil
	m.hub.forget(&m.Session, cause)
	m.logClosure(cause, closure)
	m.peer.Close(m.round(), closure)
}

func (m *machine) logClosure(cause string, closure Closure) {
	level := slog.LevelDebug
	if cause == causeSlowReader || cause == causeTooLarge || cause == causeViolation {
		level = slog.LevelWarn
	}
	if m.hub.Log.Enabled(context.Background(), level) {
		m.hub.Log.Log(context.Background(), level, "session closed", "session", m.id, "realm", m.member.Identity.Realm,
			"peer", m.member.Transport.Peer, "cause", cause, "reason", closure.Reason, "detail", closure.Text)
	}
}

// stopped handles a stop that the session did not ask for: it crashed, or its
// supervisor is going.
func (m *machine) stopped() {
	cause, abort := causeCrashed, wamp.Abortf(wamp.ErrInternal, "the session failed inside the router")
	if m.hub.draining.Load() {
		cause, abort = causeShutdown, wamp.Abortf(wamp.CloseSystemShutdown, "the router is shutting down")
	}
	// Whatever made the session crash may do so again; it must still be closed.
	defer m.close(cause, Closure{Reason: abort.Reason})
	if m.phase == phaseOpen {
		m.failCalls("it failed inside the router")
	}
	m.abort(cause, abort)
}

// refuseToStart ends a session that never got an actor.
func (m *machine) refuseToStart() {
	m.member.Close()
	m.hub.forget(&m.Session, causeShutdown)
	abort := wamp.Abortf(wamp.CloseSystemShutdown, "the router is shutting down")
	_ = m.peer.Send(nil, abort) // it is far below any size limit
	m.peer.Close(nil, Closure{Reason: abort.Reason})
}
