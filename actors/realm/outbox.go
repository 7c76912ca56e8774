package realm

import (
	"sync"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Call ties together the deliveries of one call to one callee.
type Call struct {
	Caller *Member
	// Request is the caller's id for the call.
	Request wamp.ID
	// Invocation is the callee's id for it, and belongs to the callee's actor.
	Invocation wamp.ID
}

// Delivery is one message on its way from one member to another:
//
//	Event                        with the subscriber's Seat
//	Invocation                   with the callee's Seat and the Call
//	Invocation                   with only the Call: returned to its caller undelivered
//	Result, Error, Interrupt     with the Call
//	Unsubscribed, Unregistered   with the Seat that was revoked
//	Published                    when other nodes have the event
//	Relay                        to a Node
//
// The receiver may complete any message but an Event or a Relay, which receivers share.
type Delivery struct {
	Message wamp.Message
	Seat    *Seat
	Call    *Call
	// Size is what the delivery counts for in the receiver's queue.
	Size int
}

// SizeOf is the Size of a delivery that carries this payload and these details.
func SizeOf(payload wamp.Payload, details wamp.Dict) int {
	const envelope = 64
	if len(details) == 0 {
		return envelope + payload.Size()
	}
	return envelope + payload.Size() + wamp.Footprint(details)
}

// Batch is the mailbox message that carries all that one sender has for one
// receiver after one read. The receiver recycles it.
type Batch struct {
	Deliveries []Delivery
	to         *Member
	bytes      int
}

var batches = sync.Pool{New: func() any { return new(Batch) }}

// Recycle ends the use of a batch.
func (b *Batch) Recycle() {
	clear(b.Deliveries)
	*b = Batch{Deliveries: b.Deliveries[:0]}
	batches.Put(b)
}

// Outbox sorts what one actor sends during one Receive by receiver. It is borrowed
// for that long only, so an idle session has none.
type Outbox struct {
	batches []*Batch
	// index is built only when there are too many batches to search.
	index map[*Member]int
	last  int
}

const searchableBatches = 16

var outboxes = sync.Pool{New: func() any { return &Outbox{index: map[*Member]int{}} }}

// NewOutbox borrows an outbox until its Post.
func NewOutbox() *Outbox { return outboxes.Get().(*Outbox) }

// Add queues a delivery for a member.
func (o *Outbox) Add(to *Member, d Delivery) {
	if to.Home != nil {
		to = &to.Home.Member
	}
	b := o.batchFor(to)
	b.Deliveries = append(b.Deliveries, d)
	b.bytes += d.Size
}

func (o *Outbox) batchFor(to *Member) *Batch {
	// Calls tend to repeat a receiver; events visit the same ones in the same order.
	if next := o.last + 1; next < len(o.batches) && o.batches[next].to == to {
		o.last = next
	} else if o.last >= len(o.batches) || o.batches[o.last].to != to {
		o.last = o.find(to)
	}
	return o.batches[o.last]
}

func (o *Outbox) find(to *Member) int {
	for i, b := range o.batches[:min(len(o.batches), searchableBatches)] {
		if b.to == to {
			return i
		}
	}
	if len(o.batches) >= searchableBatches {
		if i, ok := o.index[to]; ok {
			return i
		}
		o.index[to] = len(o.batches)
	}
	b := batches.Get().(*Batch)
	b.to = to
	o.batches = append(o.batches, b)
	return len(o.batches) - 1
}

// Return settles deliveries that their receiver will never take. Invocations go
// back to their callers, which then look for another callee or fail the call.
func (o *Outbox) Return(deliveries ...Delivery) {
	for _, d := range deliveries {
		switch m := d.Message.(type) {
		case *wamp.Invocation:
			if d.Seat != nil {
				d.Seat = nil
				o.Add(d.Call.Caller, d)
			}
		case *Relay:
			m.Receipt.Sign(nil)
		}
	}
}

// Post hands each receiver its batch and gives the outbox back. A receiver whose
// queue is full holds the sender, which may be nil.
func (o *Outbox) Post(round *tree.Round, sender Sender) {
	var refused []*Batch
	for _, b := range o.batches {
		if b.to.Queue.Charge(b.bytes, sender); !b.to.Post(round, b) {
			refused = append(refused, b)
		}
	}
	clear(o.batches)
	clear(o.index)
	o.batches, o.last = o.batches[:0], 0
	if refused == nil {
		outboxes.Put(o)
		return
	}
	for _, b := range refused {
		o.Return(b.Deliveries...)
		b.Recycle()
	}
	o.Post(round, sender)
}
