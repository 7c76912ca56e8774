// Package errand lets an actor wait for time or the network without blocking.
package errand

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/patchbay-router/patchbay/actors/tree"
)

// ID tells a current errand or alarm from one of before a restart, whose message
// may still be in the mailbox.
type ID struct{ of *byte }

func newID() ID { return ID{new(byte)} }

// Alarm is the message that SetAlarm causes.
type Alarm struct{ ID }

// Runner runs one errand and keeps one alarm for the actor that owns it.
type Runner struct {
	Mailbox *tree.Mailbox

	errand, alarm ID
	cancel        context.CancelFunc
	timer         *time.Timer
}

// Start runs work on a goroutine and posts the message it returns, unless an errand
// is under way already.
func (r *Runner) Start(timeout time.Duration, work func(context.Context, ID) (message any)) {
	if r.Busy() {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	id := newID()
	r.errand, r.cancel = id, cancel
	go func() { r.Mailbox.Post(nil, work(ctx, id)) }()
}

// Busy reports whether an errand is under way.
func (r *Runner) Busy() bool { return r.errand != ID{} }

// Returned reports whether id is the errand under way, and if so ends it.
func (r *Runner) Returned(id ID) bool {
	if id != r.errand {
		return false
	}
	r.cancel()
	r.errand = ID{}
	return true
}

// SetAlarm replaces the alarm.
func (r *Runner) SetAlarm(after time.Duration) {
	if r.timer != nil {
		r.timer.Stop()
	}
	id := newID()
	r.alarm, r.timer = id, time.AfterFunc(after, func() { r.Mailbox.Post(nil, Alarm{id}) })
}

// Rang reports whether an alarm is the one last set.
func (r *Runner) Rang(a Alarm) bool { return a.ID == r.alarm }

// Abandon cancels the errand and the alarm.
func (r *Runner) Abandon() {
	if r.cancel != nil {
		r.cancel()
	}
	if r.timer != nil {
		r.timer.Stop()
	}
}

// Backoff is the jittered wait after the nth failure in a row: about shortest at
// first, then doubling, and always between shortest and longest.
func Backoff(failures int, shortest, longest time.Duration) time.Duration {
	ceiling := min(shortest<<min(failures-1, 16)*5/4, longest)
	return ceiling - rand.N(ceiling/5)
}
