package main

import (
	"fmt"
	"time"

	"github.com/patchbay-router/patchbay/bench/internal/payload"
	"github.com/patchbay-router/patchbay/bench/internal/wire"
)

// callShape is a load of calls. Each caller keeps to one callee, which makes order checkable.
type callShape struct {
	callers, callees int
	// inFlight is per caller, procedures per callee.
	inFlight, procedures int
}

func (o *options) pipelinedCalls() callShape {
	shape := callShape{callers: o.scaled("sessions", 16), callees: o.scaled("sessions", 4), procedures: o.scaled("topics", 1)}
	shape.inFlight = o.fitWindow(o.scaled("inflight", 16), shape.callers/shape.callees)
	return shape
}

func planCalls(l *lab) ([]comparison, error) {
	return l.againstNATS("calls", "call", l.pipelinedCalls().run), nil
}

func planLatency(l *lab) ([]comparison, error) {
	return l.againstNATS("latency", "call", callShape{callers: 1, callees: 1, inFlight: 1, procedures: 1}.run), nil
}

func (shape callShape) run(c *crew) (sample, error) {
	callers, err := shape.connect(c)
	if err != nil {
		return nil, err
	}
	for _, caller := range callers {
		c.send(func() error { return caller.keepInFlight(c, shape.inFlight) })
	}
	return c.measure()
}

// connect starts the callees and returns the callers.
func (shape callShape) connect(c *crew) ([]*caller, error) {
	procedures := make([][]string, shape.callees)
	for callee := range procedures {
		for n := range shape.procedures {
			procedures[callee] = append(procedures[callee], fmt.Sprintf("com.example.bench.call.%d", callee*shape.procedures+n))
		}
		if err := shape.startCallee(c, callee, procedures[callee]); err != nil {
			return nil, err
		}
	}
	callers := make([]*caller, shape.callers)
	for id := range callers {
		callee := id % shape.callees
		m, err := c.dial(callee + 1 + id/shape.callees%2) // never its callee's serializer, when mixed
		if err != nil {
			return nil, err
		}
		callers[id] = &caller{Client: m.Client, id: uint64(id), procedures: procedures[callee], stamper: m.Stamper(), checker: m.Checker()}
	}
	return callers, nil
}

// startCallee answers each call with its own payload, once that is verified.
func (shape callShape) startCallee(c *crew, id int, procedures []string) error {
	m, err := c.dial(id)
	if err != nil {
		return err
	}
	for _, procedure := range procedures {
		m.Register(procedure, wire.Exact)
	}
	if err := c.confirm(m); err != nil {
		return err
	}
	stamper, checker := m.Stamper(), m.Checker()
	seen := make([]uint64, shape.callers)
	c.listen(m, func(invocation *wire.Message) error {
		caller, sequence, err := checker.Read(invocation.Payload)
		if err != nil {
			return err
		}
		if invocation.Kind != wire.Invocation || caller >= uint64(shape.callers) || int(caller)%shape.callees != id {
			return wire.Unexpected(invocation)
		}
		seen[caller]++
		m.Reply(invocation, stamper.Stamp(caller, sequence))
		return payload.InOrder(sequence, seen[caller])
	}, m.Flush)
	return nil
}

type caller struct {
	wire.Client
	id         uint64
	procedures []string
	stamper    *payload.Stamper
	checker    *payload.Checker
	// Calls are numbered from 1, so these are also the numbers of the latest.
	sent, answered uint64
}

func (c *caller) call() {
	c.sent++
	c.Call(c.procedures[c.sent%uint64(len(c.procedures))], c.stamper.Stamp(c.id, c.sent))
}

func (c *caller) accept(result *wire.Message) error {
	if result.Kind != wire.Result {
		return wire.Unexpected(result)
	}
	c.answered++
	if err := payload.InOrder(result.ID, c.answered); err != nil {
		return err
	}
	return c.checker.Expect(result.Payload, c.id, c.answered)
}

// keepInFlight replaces the calls that each read answered, in one write.
func (c *caller) keepInFlight(crew *crew, inFlight int) error {
	window := uint64(inFlight)
	sentAt := make([]time.Time, window)
	accept := c.accept
	for now := time.Now(); ; {
		for c.sent-c.answered < window && !crew.stopping.Load() {
			sentAt[c.sent%window] = now
			c.call()
		}
		if c.sent <= c.answered {
			return c.Sync(wire.Unexpected)
		}
		if err := c.Flush(); err != nil {
			return err
		}
		before := c.answered
		if err := c.Poll(accept); err != nil {
			return err
		}
		now = time.Now()
		for n := before; n < c.answered; n++ {
			crew.observe(now.Sub(sentAt[n%window]), 1)
		}
		crew.completed.Add(int64(c.answered - before))
	}
}
