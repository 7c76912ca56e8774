package queued

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/transports/web"
)

// The reasons why an Outbox refuses a reader.
var (
	ErrFinished = errors.New("the session has ended and its last message was collected")
	ErrPosition = errors.New("the messages after that number are not held")
)

// Owner is the session behind an Outbox.
type Owner interface {
	// Writable says that Buffered may have fallen outside a Flush. It must not block.
	Writable(round *tree.Round)
}

// Outbox is one FIFO of messages for a client that comes and goes. It has at most one
// reader, a poll or a stream, and a new reader takes over from the old. The owner
// bounds it, by watching Buffered. It is safe for concurrent use, and only Poll blocks.
type Outbox struct {
	owner    Owner
	buffered atomic.Int64

	mu      sync.Mutex
	journal journal
	poll    *web.Parking
	stream  *attachment
	// writing is the unacknowledged poll whose response is on its way, if any.
	writing *web.Parking
	// active is the time of the last request, or of the last reader's departure.
	active           time.Duration
	ended, discarded bool
}

// Init prepares an Outbox for use.
func (o *Outbox) Init(owner Owner) { o.owner, o.active = owner, tree.Clock() }

// Push queues the message that encode appends, in its wire form. Messages are
// numbered from 1. It does nothing after End.
func (o *Outbox) Push(now time.Duration, encode func(dst []byte, number uint64) []byte) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if !o.ended {
		before := o.journal.size
		o.journal.push(now, encode)
		o.buffered.Add(o.journal.size - before)
	}
}

// Flush offers the queued messages to the reader, and returns how many still wait.
func (o *Outbox) Flush() (waiting int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.offer()
	waiting, _ = o.journal.pending()
	return waiting
}

// offer follows every change.
func (o *Outbox) offer() {
	if o.stream != nil {
		o.stream.feed()
	}
	messages, bytes := o.journal.pending()
	if o.poll != nil && (messages > 0 || o.ended) {
		o.poll.Wake()
	}
	if o.stream != nil {
		bytes += o.stream.Buffered()
	}
	o.buffered.Store(int64(bytes))
}

// Buffered is how many bytes the client has yet to take.
func (o *Outbox) Buffered() int { return int(o.buffered.Load()) }

// Touch counts a request as activity.
func (o *Outbox) Touch() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.active = tree.Clock()
}

// End says that no more messages will come. Those queued can still be collected.
func (o *Outbox) End() {
	o.mu.Lock()
	defer o.mu.Unlock()
	if !o.ended {
		o.ended, o.active = true, tree.Clock()
	}
	o.offer()
}

// Discard is End with nothing left to collect.
func (o *Outbox) Discard() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.ended, o.discarded, o.writing = true, true, nil
	o.journal.clear()
	if a := o.stream; a != nil {
		a.finish()
	}
	o.offer()
}

// Dismiss sends the current reader away. The messages stay.
func (o *Outbox) Dismiss() {
	o.mu.Lock()
	o.dismiss()
	o.offer()
	o.mu.Unlock()
	o.owner.Writable(nil)
}

func (o *Outbox) dismiss() {
	if o.poll != nil {
		o.poll.Wake()
		o.poll = nil
	}
	if o.stream != nil {
		o.stream.detach()
	}
}

// Status is what a session's time limits depend on.
type Status struct {
	// Idle is the time since the last request, the last reader's departure, or End.
	Idle time.Duration
	// Waited is the age of the oldest message that no reader has taken.
	Waited    time.Duration
	HasReader bool
	Ended     bool
	// Finished says that it has ended and every message was handed out.
	Finished bool
}

// Status describes the Outbox now.
func (o *Outbox) Status() Status {
	o.mu.Lock()
	defer o.mu.Unlock()
	now := tree.Clock()
	status := Status{Idle: now - o.active, HasReader: o.poll != nil || o.stream != nil, Ended: o.ended, Finished: o.finished()}
	if o.journal.cursor < o.journal.last {
		status.Waited = now - o.journal.oldest()
	}
	return status
}

func (o *Outbox) finished() bool { return o.ended && o.journal.cursor == o.journal.last }

// Position is the number of the last message that a client says it has.
type Position struct {
	Number uint64
	// Known is false for a client that does not say.
	Known bool
}

// Spent reports that the session has ended with nothing left for a reader at that position.
func (o *Outbox) Spent(at Position) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if at.Known {
		return o.discarded || o.ended && at.Number == o.journal.last
	}
	return o.finished() && o.writing == nil
}
