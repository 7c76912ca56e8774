package caller

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/patchbay-router/patchbay/actors/local"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// lease is a session, and what one request at a time needs to use it.
type lease struct {
	client  *local.Client
	round   tree.Round
	options wamp.Dict
	reply   local.Reply
	used    int

	// wake follows each answer, and each ring of the alarm.
	wake   chan struct{}
	answer chan wamp.Message
	// alarm is moved only when it must ring sooner than at alarmAt, so most requests
	// never touch it.
	alarm   *time.Timer
	alarmAt time.Time
	rang    atomic.Bool
}

func newLease() *lease {
	l := &lease{options: wamp.Dict{}, wake: make(chan struct{}, 1), answer: make(chan wamp.Message, 1)}
	l.reply = func(_ *tree.Round, answer wamp.Message) {
		select {
		case l.answer <- answer:
		default:
		}
		l.signal()
	}
	return l
}

func (l *lease) signal() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

func (l *lease) await(ctx context.Context, until time.Time) (wamp.Message, error) {
	for {
		select {
		case answer := <-l.answer:
			return answer, nil
		default:
		}
		if l.rang.Swap(false) || l.alarm == nil || until.Before(l.alarmAt) {
			if !l.setAlarm(until) {
				return nil, context.DeadlineExceeded
			}
		}
		select {
		case <-l.wake:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// setAlarm reports false if the time has passed.
func (l *lease) setAlarm(at time.Time) bool {
	left := time.Until(at)
	switch l.alarmAt = at; {
	case left <= 0:
		return false
	case l.alarm == nil:
		l.alarm = time.AfterFunc(left, func() {
			l.rang.Store(true)
			l.signal()
		})
	default:
		l.alarm.Reset(left)
	}
	return true
}

func (l *lease) close() {
	if l.client.Close(nil); l.alarm != nil {
		l.alarm.Stop()
	}
}
