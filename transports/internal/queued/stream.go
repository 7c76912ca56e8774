package queued

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/transports/web"
)

// streamWindow is how much a stream may buffer. The rest waits in the journal, where
// its age and number are seen.
const streamWindow = 128 << 10

// StreamOptions are the same for all the streams of one wire.
type StreamOptions struct {
	// Replay is how many written bytes are kept for a reader that resumes.
	Replay int
	// Heartbeat is written every HeartbeatInterval, unless it is empty.
	Heartbeat         string
	HeartbeatInterval time.Duration
	// Farewell follows the session's last message.
	Farewell string
	// IdleTimeout closes a stream, counting from its start or, with ResetIdleOnSend,
	// from the last bytes sent.
	IdleTimeout     time.Duration
	ResetIdleOnSend bool
}

// attachment is a stream as the reader of an Outbox, whose mutex guards it.
type attachment struct {
	web.Stream
	outbox  *Outbox
	options *StreamOptions
	timer   *time.Timer
	// active is where IdleTimeout counts from, and beat the last heartbeat's time.
	active, beat time.Duration
	// runStart is the journal's offset at the stream's start or its last heartbeat.
	runStart int64
}

// Attach makes a stream the reader. It starts after the given position, if that is
// known, and else with the first message that no earlier reader wrote in full. The
// handler is for web.OpenStream even with ErrPosition, when the caller must close
// the stream.
func (o *Outbox) Attach(round *tree.Round, stream web.Stream, at Position, options *StreamOptions) (web.StreamHandler, error) {
	defer o.owner.Writable(round)
	o.mu.Lock()
	defer o.mu.Unlock()
	defer o.offer()
	now := tree.Clock()
	a := &attachment{Stream: stream, outbox: o, options: options, active: now, beat: now}
	if o.dismiss(); at.Known && !o.discarded && !o.journal.seek(at.Number) {
		return a, ErrPosition
	}
	o.stream, a.runStart = a, o.journal.cursorOffset
	a.timer = time.AfterFunc(a.nextCheck(now), a.check)
	return a, nil
}

// feed writes pending messages while the stream has room.
func (a *attachment) feed() {
	j := &a.outbox.journal
	for j.cursor < j.last && a.Buffered() < streamWindow {
		before := j.cursor
		if a.Write(func(dst []byte) []byte { return j.take(dst, math.MaxInt, streamWindow) }); j.cursor == before {
			return // the stream is dead, and Closed is on its way
		}
		a.Flush()
		j.trim(min(a.options.Replay, math.MaxInt/2) + a.Buffered())
		if a.options.ResetIdleOnSend {
			a.active = tree.Clock()
		}
	}
	if a.outbox.finished() && a.Buffered() == 0 {
		a.finish()
	}
}

func (a *attachment) say(text string) {
	a.Write(func(dst []byte) []byte { return append(dst, text...) })
	a.Flush()
}

func (a *attachment) finish() {
	a.say(a.options.Farewell)
	a.Close()
	a.leave()
}

// detach takes back the messages that the stream has not written in full.
func (a *attachment) detach() {
	if unsent := a.Buffered(); unsent > 0 {
		a.Abort(errors.New("the stream is no longer the session's reader"))
		a.outbox.journal.untake(min(unsent, a.sinceHeartbeat()))
	} else {
		a.Close()
	}
	a.leave()
}

// sinceHeartbeat is how many bytes of messages were written last. Anything else that
// the stream holds, headers or a heartbeat, comes before them.
func (a *attachment) sinceHeartbeat() int { return int(a.outbox.journal.cursorOffset - a.runStart) }

func (a *attachment) leave() {
	a.timer.Stop()
	a.outbox.stream, a.outbox.active = nil, tree.Clock()
}

func (a *attachment) nextCheck(now time.Duration) time.Duration {
	wait := a.options.IdleTimeout - (now - a.active)
	if a.options.Heartbeat != "" {
		wait = min(wait, a.options.HeartbeatInterval-(now-a.beat))
	}
	return wait
}

func (a *attachment) check() {
	defer func() {
		if reason := recover(); reason != nil {
			a.Abort(fmt.Errorf("the transport failed: %v", reason))
		}
	}()
	a.whileReader(nil, func() {
		now := tree.Clock()
		if now-a.active >= a.options.IdleTimeout {
			a.detach()
			return
		}
		if a.options.Heartbeat != "" && now-a.beat >= a.options.HeartbeatInterval {
			if a.beat = now; a.Buffered() == 0 {
				a.say(a.options.Heartbeat)
				if a.runStart = a.outbox.journal.cursorOffset; a.options.ResetIdleOnSend {
					a.active = now
				}
			}
		}
		a.timer.Reset(a.nextCheck(now))
	})
}

func (a *attachment) Writable(round *tree.Round) { a.whileReader(round, func() {}) }

func (a *attachment) Closed(round *tree.Round, _ error) { a.whileReader(round, a.detach) }

func (a *attachment) whileReader(round *tree.Round, change func()) {
	o := a.outbox
	defer o.owner.Writable(round)
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.stream == a {
		change()
		o.offer()
	}
}
