package main

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/patchbay-router/patchbay/bench/internal/wire"
)

// windowParts is how many writes make up a publisher's window.
const windowParts = 4

func planEvents(l *lab) ([]comparison, error) {
	return l.againstNATS("events", "delivery", runEvents), nil
}

// fanout keeps a publisher a bounded number of batches ahead of its slowest subscriber.
type fanout struct {
	*crew
	topics      []string
	subscribers int
	batchSize   uint64
	batches     []batch
	// room holds a token for each batch that every subscriber has received.
	room  chan struct{}
	start time.Time
}

type batch struct {
	waiting atomic.Int64 // subscribers that lack some of it
	sentAt  atomic.Int64
}

func runEvents(c *crew) (sample, error) {
	window := c.fitWindow(c.scaled("inflight", c.Window), 1)
	parts := min(windowParts, window)
	f := &fanout{
		crew: c, subscribers: c.scaled("subscribers", 100), batchSize: uint64(window / parts),
		batches: make([]batch, parts), room: make(chan struct{}, parts), start: time.Now(),
	}
	for range parts {
		f.room <- struct{}{}
	}
	for n := range c.scaled("topics", 1) {
		f.topics = append(f.topics, fmt.Sprintf("com.example.bench.topic.%d", n))
	}
	for seat := range f.subscribers {
		if err := f.startSubscriber(seat); err != nil {
			return nil, err
		}
	}
	publisher, err := c.dial(0)
	if err != nil {
		return nil, err
	}
	c.listen(publisher, wire.Unexpected, nil)
	c.send(func() error { return f.publish(publisher) })
	return c.measure()
}

func (f *fanout) batchOf(sequence uint64) *batch {
	return &f.batches[sequence/f.batchSize%uint64(len(f.batches))]
}

func (f *fanout) publish(publisher member) error {
	stamper := publisher.Stamper()
	var sequence uint64
	for retired := 0; retired < len(f.batches); {
		select {
		case <-f.room:
		case <-f.ctx.Done():
			return context.Cause(f.ctx)
		}
		if f.stopping.Load() {
			retired++
			continue
		}
		b := f.batchOf(sequence)
		b.waiting.Store(int64(f.subscribers))
		b.sentAt.Store(int64(time.Since(f.start)))
		for range f.batchSize {
			publisher.Publish(f.topics[sequence%uint64(len(f.topics))], stamper.Stamp(0, sequence))
			sequence++
		}
		if err := publisher.Flush(); err != nil {
			return err
		}
	}
	return nil
}

func (f *fanout) startSubscriber(seat int) error {
	m, err := f.dialSubscriber(seat)
	if err != nil {
		return err
	}
	for _, topic := range f.topics {
		m.Subscribe(topic, wire.Exact)
	}
	if err := f.confirm(m); err != nil {
		return err
	}
	checker := m.Checker()
	var received, counted uint64
	f.listen(m, func(event *wire.Message) error {
		if event.Kind != wire.Event {
			return wire.Unexpected(event)
		}
		received++
		return checker.Expect(event.Payload, 0, received-1)
	}, func() error {
		now := time.Since(f.start)
		f.completed.Add(int64(received - counted))
		for counted < received {
			b, end := f.batchOf(counted), min(received, (counted/f.batchSize+1)*f.batchSize)
			f.observe(now-time.Duration(b.sentAt.Load()), int(end-counted))
			if counted = end; end%f.batchSize == 0 && b.waiting.Add(-1) == 0 {
				f.room <- struct{}{}
			}
		}
		return nil
	})
	return nil
}
