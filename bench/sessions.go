package main

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/patchbay-router/patchbay/bench/internal/wire"
)

// How many sessions are connecting at any moment.
const (
	idleJoiners  = 16
	stormJoiners = 500
)

func planIdle(l *lab) ([]comparison, error) {
	if runtime.GOOS != "linux" || l.URL != "" && l.PID == 0 {
		return nil, skipped("reading a server's memory needs Linux and, with --url, --pid")
	}
	if l.URL != "" && l.Rounds > 1 {
		return nil, skipped("a router reuses the memory of earlier rounds: start it afresh and pass --rounds 1")
	}
	return l.againstNATS("idle", "session", runIdle), nil
}

func planJoins(l *lab) ([]comparison, error) {
	return l.againstNATS("joins", "join", runJoins), nil
}

func runIdle(c *crew) (sample, error) {
	crowd, err := newCrowd(c)
	if err != nil {
		return nil, err
	}
	before, beforeErr := c.server.usage()
	crowd.join(idleJoiners)
	c.sleep(c.Settle)
	after, afterErr := c.server.usage()
	return sample{
		resident:         float64(after.resident) / (1 << 20),
		memoryPerSession: float64(after.resident-before.resident) / (1 << 10) / float64(c.Sessions),
	}, errors.Join(c.finish(), beforeErr, afterErr)
}

func runJoins(c *crew) (sample, error) {
	crowd, err := newCrowd(c)
	if err != nil {
		return nil, err
	}
	return c.measureWhile(func() { crowd.join(stormJoiners) })
}

// crowd is many sessions, each subscribed to a topic of its own. When the round finishes each
// is sent one event, which proves that it was still there.
type crowd struct {
	*crew
	reached chan struct{}
}

func newCrowd(c *crew) (*crowd, error) {
	publisher, err := c.dial(0)
	if err != nil {
		return nil, err
	}
	crowd := &crowd{crew: c, reached: make(chan struct{}, c.Sessions)}
	c.listen(publisher, wire.Unexpected, nil)
	c.send(func() error { return crowd.rollCall(publisher) })
	return crowd, nil
}

func sessionTopic(id int) string { return fmt.Sprintf("com.example.bench.session.%d", id) }

func (c *crowd) join(joiners int) {
	var next atomic.Int64
	var group sync.WaitGroup
	for range joiners {
		group.Go(func() {
			for id := int(next.Add(1)) - 1; id < c.Sessions && c.ctx.Err() == nil; id = int(next.Add(1)) - 1 {
				c.check(c.joinOne(id))
			}
		})
	}
	group.Wait()
}

func (c *crowd) joinOne(id int) error {
	start := time.Now()
	m, err := c.dialSubscriber(id)
	if err != nil {
		return fmt.Errorf("session %d: %w", id+1, err)
	}
	m.Subscribe(sessionTopic(id), wire.Exact)
	if err := c.confirm(m); err != nil {
		return err
	}
	c.observe(time.Since(start), 1)
	c.completed.Add(1)
	reached := false
	c.listen(m, func(event *wire.Message) error {
		if event.Kind != wire.Event || reached {
			return wire.Unexpected(event)
		}
		reached = true
		c.reached <- struct{}{}
		return m.Checker().Expect(event.Payload, uint64(id), 0)
	}, nil)
	return nil
}

func (c *crowd) rollCall(publisher member) error {
	select {
	case <-c.finishing:
	case <-c.ctx.Done():
	}
	stamper := publisher.Stamper()
	for first, batch := 0, c.fitWindow(c.Window, 1); first < c.Sessions; first += batch {
		count := min(batch, c.Sessions-first)
		for id := first; id < first+count; id++ {
			publisher.Publish(sessionTopic(id), stamper.Stamp(uint64(id), 0))
		}
		if err := publisher.Flush(); err != nil {
			return err
		}
		for range count {
			select {
			case <-c.reached:
			case <-c.ctx.Done():
				return context.Cause(c.ctx)
			}
		}
	}
	return nil
}
