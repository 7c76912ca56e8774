package main

import (
	"context"
	"time"

	"github.com/patchbay-router/patchbay/bench/internal/wire"
)

func planRate(l *lab) ([]comparison, error) {
	return l.againstNATS("rate", "call", runRate), nil
}

// runRate offers calls on a timetable and counts each one's latency from the moment it was due,
// not from when it was sent. A stall therefore shows in every call that it delayed.
func runRate(c *crew) (sample, error) {
	shape := c.pipelinedCalls()
	callers, err := shape.connect(c)
	if err != nil {
		return nil, err
	}
	start := time.Now()
	due := func(slot uint64) time.Time {
		return start.Add(time.Duration(float64(slot) / float64(c.Rate) * float64(time.Second)))
	}
	// Each caller's channel holds the due times of its calls in flight, and bounds them.
	inFlight := make([]chan time.Time, len(callers))
	for id, caller := range callers {
		inFlight[id] = make(chan time.Time, c.fitWindow(1000, shape.callers/shape.callees))
		c.listen(caller, caller.acceptDue(c, inFlight[id]), nil)
	}
	c.send(func() error {
		for slot := uint64(0); !c.stopping.Load(); slot++ {
			for wait := time.Until(due(slot)); wait > 0; wait = time.Until(due(slot)) {
				nap(wait)
			}
			id := slot % uint64(len(callers))
			if err := c.enqueue(inFlight[id], due(slot)); err != nil {
				return err
			}
			callers[id].call()
			if err := callers[id].Flush(); err != nil {
				return err
			}
		}
		for _, calls := range inFlight {
			for len(calls) > 0 && c.ctx.Err() == nil {
				c.sleep(time.Millisecond)
			}
		}
		return nil
	})
	return c.measure()
}

func (c *crew) enqueue(inFlight chan<- time.Time, due time.Time) error {
	select {
	case inFlight <- due:
		return nil
	case <-c.ctx.Done():
		return context.Cause(c.ctx)
	}
}

func (c *caller) acceptDue(crew *crew, inFlight <-chan time.Time) wire.Handler {
	return func(result *wire.Message) error {
		select {
		case due := <-inFlight:
			crew.observe(time.Since(due), 1)
			crew.completed.Add(1)
			return c.accept(result)
		default:
			return wire.Unexpected(result)
		}
	}
}
