package queued

import (
	"math"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/transports/web"
)

// PollOptions describe one poll.
type PollOptions struct {
	// Hold is how long to wait for a message.
	Hold time.Duration
	// Batch takes all pending messages and not just the first.
	Batch bool
	// Acknowledged, if known, releases the messages up to it, and those that this poll
	// takes are kept for the next to acknowledge. Otherwise they are kept only until
	// the response has been written.
	Acknowledged Position
}

// Poll waits for messages and makes them the response's body. It returns the number
// of the last one, or 0 if the poll timed out, was superseded or was abandoned.
func (o *Outbox) Poll(ctx *fasthttp.RequestCtx, options PollOptions) (last uint64, err error) {
	var round tree.Round
	defer round.Run()
	defer o.owner.Writable(&round)
	o.mu.Lock()
	defer o.mu.Unlock()
	if at := options.Acknowledged; at.Known {
		if !o.journal.seek(at.Number) {
			return 0, ErrPosition
		}
		o.journal.release(at.Number)
		o.writing = nil
	}
	o.dismiss()
	parking := web.Park(ctx)
	o.poll = parking
	ready := o.await(parking, options.Hold)
	if o.poll == parking {
		o.poll, o.active = nil, tree.Clock()
	}
	defer o.offer()
	switch {
	case !ready || o.discarded:
		return 0, nil
	case o.finished():
		return 0, ErrFinished
	}
	count, before := 1, o.journal.cursor
	if options.Batch {
		count = math.MaxInt
	}
	ctx.Response.SwapBody(o.journal.take(ctx.Response.SwapBody(nil)[:0], count, math.MaxInt))
	if !options.Acknowledged.Known {
		o.writing = parking
		web.AfterResponse(ctx, func(written bool) { o.settle(parking, before, written) })
	}
	return o.journal.cursor, nil
}

// await reports whether the poll is still the reader, with a message or the end to
// report. It waits out an earlier response, which if it fails must be repeated first.
func (o *Outbox) await(parking *web.Parking, hold time.Duration) bool {
	began := tree.Clock()
	for o.writing != nil || o.journal.cursor == o.journal.last && !o.ended {
		o.mu.Unlock()
		outcome := parking.Wait(hold - (tree.Clock() - began))
		if o.mu.Lock(); outcome != web.Woken || o.poll != parking {
			return false
		}
	}
	return true
}

func (o *Outbox) settle(response *web.Parking, before uint64, written bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.writing != response {
		return
	}
	if o.writing = nil; written {
		o.journal.release(o.journal.cursor)
	} else {
		o.journal.seek(before)
	}
	o.offer()
}
