package tree

import (
	"math/rand/v2"
	"time"
)

const (
	// roundBudget is how long a goroutine works for other actors before it leaves
	// the rest to a new one and returns to its own sockets.
	roundBudget = 2 * time.Millisecond
	// runsPerClockCheck keeps reading the clock off the cost of a message.
	runsPerClockCheck = 32
	// wideRound is the number of waiting actors worth sharing with another core.
	wideRound = 512
)

// Round is the dispatcher of the hot path: it runs actors on the goroutine that
// posted to them, with no hand-off. Posting only notes who must run; Run comes
// after the poster has handled all it has read. An actor that several senders
// posted to in one round therefore runs, and writes to its socket, once.
//
// A Round belongs to one goroutine. The zero Round is ready for use, and whoever
// posts with one must call Run. Posting with a nil Round wakes the actor on a
// goroutine of its own instead.
type Round struct {
	waiting []*Mailbox
	now     time.Duration
	shard   uint32
}

// epoch is the zero of Clock.
var epoch = time.Now()

// Clock reads monotonic time, which is cheaper than time.Now.
func Clock() time.Duration { return time.Since(epoch) + 1 }

// Now is Clock, read once for several actors. It may lag by a few milliseconds.
func (r *Round) Now() time.Duration {
	if r.now == 0 {
		r.now = Clock()
	}
	return r.now
}

// Shard is a number that stays the same for this Round, with which counters can
// be spread so that cores do not contend for them.
func (r *Round) Shard() uint32 {
	if r.shard == 0 {
		r.shard = rand.Uint32() | 1<<31
	}
	return r.shard
}

// Run runs the actors that were posted to, and those that they post to in turn.
func (r *Round) Run() {
	var started time.Duration
	for next := 0; next < len(r.waiting); next++ {
		if left := len(r.waiting) - next; left > wideRound {
			r.handOff(next + left/2)
		}
		if next%runsPerClockCheck == runsPerClockCheck-1 {
			if r.now = Clock(); started == 0 {
				started = r.now
			} else if r.now-started > roundBudget {
				r.handOff(next)
				break
			}
		}
		mailbox := r.waiting[next]
		r.waiting[next] = nil
		mailbox.run(r)
	}
	r.waiting, r.now = r.waiting[:0], 0
}

// handOff gives the actors waiting from that index on to a new goroutine.
func (r *Round) handOff(from int) {
	other := &Round{waiting: append([]*Mailbox(nil), r.waiting[from:]...)}
	clear(r.waiting[from:])
	r.waiting = r.waiting[:from]
	go other.Run()
}

func (r *Round) schedule(m *Mailbox) {
	if r == nil {
		go (&Round{waiting: []*Mailbox{m}}).Run()
		return
	}
	r.waiting = append(r.waiting, m)
}
