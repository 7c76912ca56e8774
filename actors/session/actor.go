package session

import (
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

type phase uint8

const (
	phaseGreeting   phase = iota // awaiting HELLO
	phaseChallenged              // awaiting AUTHENTICATE
	phaseJoining                 // awaiting the realm
	phaseOpen
	phaseLeaving // out of the realm, awaiting the client's GOODBYE
	phaseClosed
)

// machine is the actor at session/<id>, supervised by "sessions". It owns the
// protocol state, the calls that its client has made and those it is serving, and it
// is the point where everything bound for the client is put in order. It is never
// restarted: if it fails, it ends alone, and its calls are answered.
type machine struct {
	Session
	realm     *realm.Realm
	opening   *opening // until the session is open
	closure   Closure
	cause     string
	phase     phase
	inProcess bool

	// input waits while awaiting is set: the realm or the Authenticator owes an answer
	// to that message, and a client's messages take effect in order.
	input    []*Input
	awaiting wamp.Message

	// backlog holds deliveries that the peer has no room for yet.
	backlog    []*realm.Batch
	delivered  int // of backlog[0]
	peerBuffer int
	queueKey   string
	// chargedBuffer is the part of the queue's count that is in the peer's buffer.
	chargedBuffer int
	// asked says that the client has asked for answers since the last flush.
	asked bool
	slow  *holdClock

	calls           map[wamp.ID]*call
	lastSeat        *realm.Seat // of the latest call, while any is open
	streak          uint32
	deadlines       deadlineHeap
	cutShort        map[wamp.ID]bool
	invocations     map[wamp.ID]*realm.Call
	lastInvocation  wamp.ID
	invocationBurst bool

	// deadline ends the current phase, if it is not 0.
	deadline time.Duration
	timer    *time.Timer
	timerAt  time.Duration

	// These last for one Receive.
	out          *realm.Outbox
	sent, events uint32
}

func (m *machine) Receive(ctx actor.Context) {
	// Deferred, so that what a crashing session has already routed still goes out.
	defer m.settle()
	switch message := ctx.Message().(type) {
	case *Input:
		m.input = append(m.input, message)
		m.readInput()
	case *realm.Batch:
		m.backlog = append(m.backlog, message)
		m.pump(m.peerBuffer)
	case *realm.Answer:
		m.answered(message)
		m.readInput()
	case *loginDone:
		m.continueLogin(message.LoginStep)
		m.readInput()
	case writable:
		// Drained carries on with the backlog.
	case tick:
		m.tick()
	case *realm.Dismissal:
		m.dismiss(message.Reason, message.Text)
		m.readInput()
	case cut:
		m.close(causeDisconnected, Closure{Text: "connection cut"})
	case *actor.Started:
		m.setDeadline(m.hub.Limits.HelloTimeout)
	case *actor.Stopping:
		m.stopped()
	}
}

func (m *machine) round() *tree.Round { return m.member.Round() }

func (m *machine) now() time.Duration { return m.round().Now() }

func (m *machine) stats() *shard {
	return &m.hub.stats[m.round().Shard()%uint32(len(m.hub.stats))]
}

func (m *machine) outbox() *realm.Outbox {
	if m.out == nil {
		m.out = realm.NewOutbox()
	}
	return m.out
}

// post sends what has been routed so far: one mailbox message per receiver.
func (m *machine) post() {
	if out := m.out; out != nil {
		m.out = nil
		out.Post(m.round(), (*sender)(&m.Session))
	}
}

func (m *machine) settle() {
	m.post()
	if m.sent > 0 {
		m.stats().messagesOut.Add(uint64(m.sent))
	}
	if m.events > 0 {
		m.stats().events.Add(uint64(m.events))
	}
	m.sent, m.events = 0, 0
}

func (m *machine) setDeadline(after time.Duration) {
	m.deadline = tree.Clock() + min(after, never)
	m.wakeAt(m.deadline)
}

// never is far enough off, and small enough to add to the clock.
const never = 100 * 365 * 24 * time.Hour

// wakeAt asks for a tick no later than at. The one timer is moved only when it must
// fire sooner, so calls with the usual timeout never touch it.
func (m *machine) wakeAt(at time.Duration) {
	if m.timerAt != 0 && m.timerAt <= at {
		return
	}
	m.timerAt = at
	if m.timer == nil {
		m.timer = time.AfterFunc(at-tree.Clock(), func() { m.member.Post(nil, tick{}) })
	} else {
		m.timer.Reset(at - tree.Clock())
	}
}

func (m *machine) stopTimer() {
	if m.timer != nil {
		m.timer.Stop()
	}
	m.timer, m.timerAt = nil, 0
}

func (m *machine) tick() {
	m.stopTimer()
	now := tree.Clock()
	if m.deadline != 0 && m.deadline <= now {
		m.deadline = 0
		m.phaseExpired()
	}
	if m.deadline != 0 {
		m.wakeAt(m.deadline)
	}
	m.expireCalls(now)
}

func (m *machine) phaseExpired() {
	switch m.phase {
	case phaseOpen:
		m.dismiss(wamp.CloseExpired, "the session's credentials have expired")
	case phaseLeaving:
		m.close(m.cause, m.closure)
	default:
		m.abort(causeLoginTimeout, wamp.Abortf(wamp.ErrTimeout, "no session was opened within %v (limits.hello_timeout)", m.hub.Limits.HelloTimeout))
	}
}
