package tree

import (
	"runtime/debug"
	"sync"
	"time"

	"github.com/asynkron/protoactor-go/actor"
)

// messagesPerTurn bounds how long one busy actor keeps a round from the others.
const messagesPerTurn = 64

// Mailbox is an actor's address and its Proto.Actor mailbox. It differs from the
// library's in three ways: the sender chooses where the actor runs (see [Round]);
// it accepts messages before the actor is spawned; and it can be closed, so that a
// sender learns that nobody will answer. It has no bound of its own: senders apply
// backpressure before they post. The zero Mailbox is ready for use.
type Mailbox struct {
	mu           sync.Mutex
	user, system fifo
	invoker      actor.MessageInvoker
	drainer      Drainer
	// round is set while the actor runs, and is used by it alone.
	round                      *Round
	stalls                     int32
	started, running, stopping bool
	suspended, closed, handled bool
}

// Drainer is an actor that wants to know when it has caught up with its mailbox,
// which is the moment to write out what it has buffered.
type Drainer interface{ Drained() }

// Post queues a message and reports whether the mailbox was still open.
func (m *Mailbox) Post(round *Round, message any) bool {
	m.mu.Lock()
	if m.closed {
		m.mu.Unlock()
		return false
	}
	m.user.push(message)
	m.wakeAndUnlock(round)
	return true
}

// Round is the round in which the actor is running. Only the actor may ask.
func (m *Mailbox) Round() *Round { return m.round }

// Close refuses further messages and returns those that were never received.
func (m *Mailbox) Close() (unreceived []any) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.closed = true
	for m.user.len() > 0 {
		unreceived = append(unreceived, m.user.pop())
	}
	return unreceived
}

// Stall leaves the actor's messages waiting for a while, without blocking anyone.
func (m *Mailbox) Stall(d time.Duration) {
	m.mu.Lock()
	m.stalls++
	m.mu.Unlock()
	time.AfterFunc(d, func() {
		m.mu.Lock()
		m.stalls--
		m.wakeAndUnlock(nil)
	})
}

func (m *Mailbox) userRunnable() bool {
	return m.user.len() > 0 && !m.suspended && !m.stopping && m.stalls == 0
}

func (m *Mailbox) wakeAndUnlock(round *Round) {
	wake := m.started && !m.running && (m.system.len() > 0 || m.userRunnable())
	m.running = m.running || wake
	m.mu.Unlock()
	if wake {
		round.schedule(m)
	}
}

func (m *Mailbox) run(round *Round) {
	m.round = round
	for !m.turn() {
	}
	m.round = nil
	m.mu.Lock()
	m.running = false
	m.wakeAndUnlock(round)
}

// turn delivers some messages. It reports false if the actor panicked.
func (m *Mailbox) turn() (finished bool) {
	var message any
	defer func() {
		if reason := recover(); reason != nil {
			m.invoker.EscalateFailure(&actorPanic{reason: reason, stack: debug.Stack()}, message)
		}
	}()
	for range messagesPerTurn {
		var isSystem bool
		if message, isSystem = m.take(); message == nil {
			break
		}
		if isSystem {
			m.invoker.InvokeSystemMessage(message)
		} else {
			m.invoker.InvokeUserMessage(message)
		}
	}
	if message = nil; m.drainer != nil && m.handled {
		m.handled = false
		m.drainer.Drained()
	}
	return true
}

func (m *Mailbox) take() (message any, isSystem bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for m.system.len() > 0 {
		switch message = m.system.pop(); message.(type) {
		case *actor.SuspendMailbox:
			m.suspended, m.handled = true, false
		case *actor.ResumeMailbox:
			m.suspended = false
		case *actor.Stop:
			m.stopping = true
			return message, true
		case *actor.Restart:
			// Proto.Actor would revive an actor whose backoff ends while it stops.
			if !m.stopping {
				return message, true
			}
		default:
			return message, true
		}
	}
	if !m.userRunnable() {
		return nil, false
	}
	m.handled = true
	return m.user.pop(), false
}

// PostUserMessage implements actor.Mailbox, for senders that hold only a PID.
func (m *Mailbox) PostUserMessage(message any) { m.Post(nil, message) }

// PostSystemMessage implements actor.Mailbox.
func (m *Mailbox) PostSystemMessage(message any) {
	m.mu.Lock()
	m.system.push(message)
	m.wakeAndUnlock(nil)
}

// RegisterHandlers implements actor.Mailbox. Rounds take the dispatcher's place.
func (m *Mailbox) RegisterHandlers(invoker actor.MessageInvoker, _ actor.Dispatcher) {
	m.invoker = invoker
}

// Start implements actor.Mailbox. The actor runs only once [Tree] has listed it.
func (m *Mailbox) Start() {}

func (m *Mailbox) begin(round *Round) {
	m.mu.Lock()
	m.started = true
	m.wakeAndUnlock(round)
}

// UserMessageCount implements actor.Mailbox.
func (m *Mailbox) UserMessageCount() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.user.len()
}

// fifo is a queue that gives its memory back after a burst.
type fifo struct {
	items []any
	head  int
}

func (q *fifo) len() int { return len(q.items) - q.head }

func (q *fifo) push(item any) {
	if q.head > 0 && len(q.items) == cap(q.items) && q.head >= len(q.items)/2 {
		kept := copy(q.items, q.items[q.head:])
		clear(q.items[kept:])
		q.items, q.head = q.items[:kept], 0
	}
	q.items = append(q.items, item)
}

func (q *fifo) pop() any {
	item := q.items[q.head]
	q.items[q.head] = nil
	if q.head++; q.head == len(q.items) {
		if q.items, q.head = q.items[:0], 0; cap(q.items) > messagesPerTurn {
			q.items = nil
		}
	}
	return item
}
