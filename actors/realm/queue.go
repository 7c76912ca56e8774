package realm

import (
	"sync"
	"sync/atomic"
)

// Sender is a session that can be slowed down. Every Hold is matched by a Release.
type Sender interface {
	Hold()
	Release()
}

// Queue counts the bytes that wait for one reader. It never refuses a message:
// when it is full it holds back whoever sends to it, so it overshoots by at most
// what each sender had already read.
type Queue struct {
	// Limit is set before the queue is used.
	Limit int64

	bytes   atomic.Int64
	full    atomic.Bool
	mu      sync.Mutex
	closed  bool
	holding []Sender
}

// maxSlack is how far a full queue must fall before it releases its senders:
// enough that they are not held again by their very next read.
const maxSlack = 256 << 10

// Charge adds bytes on behalf of a sender, which is nil if it cannot be slowed.
func (q *Queue) Charge(bytes int, sender Sender) {
	if q.bytes.Add(int64(bytes)) <= q.Limit {
		return
	}
	q.mu.Lock()
	if !q.closed {
		q.full.Store(true)
		if sender != nil {
			sender.Hold()
			q.holding = append(q.holding, sender)
		}
	}
	q.mu.Unlock()
	// The reader may have caught up before it could see the flag.
	q.Credit(0)
}

// Credit takes off bytes that the reader has taken.
func (q *Queue) Credit(bytes int) {
	if q.bytes.Add(int64(-bytes)) <= q.Limit-min(q.Limit/8, maxSlack) && q.full.Load() {
		q.release(false)
	}
}

// Full reports whether the queue is holding senders back.
func (q *Queue) Full() bool { return q.full.Load() }

// Bytes is the amount now waiting.
func (q *Queue) Bytes() int64 { return q.bytes.Load() }

func (q *Queue) close() { q.release(true) }

func (q *Queue) release(closing bool) {
	q.mu.Lock()
	holding := q.holding
	q.holding, q.closed = nil, q.closed || closing
	q.full.Store(false)
	q.mu.Unlock()
	for _, sender := range holding {
		sender.Release()
	}
}
