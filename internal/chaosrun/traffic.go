package chaosrun

import (
	"time"

	"github.com/patchbay-router/patchbay/internal/chaosrun/face"
	"github.com/patchbay-router/patchbay/internal/chaosrun/lab"
	"github.com/patchbay-router/patchbay/internal/chaosrun/ledger"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const (
	// Requests go out in bursts, so that they share reads and writes in the router.
	longestBurst = 5
	// maxWaiting slows a client to what the machine can answer.
	maxWaiting = 32
	// maxOwing spares a callee that sends one HTTP request per answer. Behind a longer
	// queue of its own, an answer could pass for a call that the router has lost.
	maxOwing = 16
)

// drive sends traffic until the session ends.
func (c *client) drive(s *session) {
	for {
		burst := 1 + c.random.IntN(longestBurst)
		select {
		case <-s.ended:
			return
		case <-time.After(time.Duration(burst) * time.Second / time.Duration(c.run.Rate)):
		}
		for ; burst > 0 && c.run.flowing.Load() && s.Waiting() < maxWaiting; burst-- {
			c.request(s)
		}
	}
}

func (c *client) request(s *session) {
	size := c.random.IntN(100)
	if c.random.IntN(100) == 0 {
		size = c.random.IntN(8 << 10)
	}
	call, expected := face.Request{Verb: face.Call, Note: face.Note{Size: size}}, ledger.Request{}
	switch draw := c.random.IntN(100); {
	case draw < 20 && c.face.Routes:
		s.publish(size)
		return
	case draw < 45:
		service := services[c.random.IntN(len(services))]
		call.URI, expected.Needs = lab.Procedure(service), []ledger.Part{serviceOf(c.node, service)}
	case draw < 55:
		call.URI, expected.Needs = sharedProcedure, []ledger.Part{sharedProcedure}
	default:
		callee := c.run.callees[c.random.IntN(len(c.run.callees))]
		if serving := callee.current.Load(); serving.owing.Load() >= maxOwing {
			return
		}
		call.URI, expected.Needs = callee.procedure, c.needs(callee)
		// Callees take their time, so that a fault finds calls in flight.
		call.Note.Ordered, call.Note.Work = c.face.Ordered, c.random.IntN(3)*c.random.IntN(40)
		if c.face.Advanced && callee.face.Advanced && draw >= 95 {
			call.Note.Steps = 3
		}
	}
	if c.face.Sessionless {
		expected.Needs = append(expected.Needs, poolOf(c.node))
	}
	// A timeout or a cancellation is made to race the result: only one may arrive.
	switch race := c.random.IntN(20); {
	case race == 0 && c.face.Advanced:
		call.Timeout, expected.Invites = time.Duration(call.Note.Work+1)*time.Millisecond, []string{wamp.ErrTimeout}
		s.send(call, expected, nil)
	case race == 1 && c.face.Advanced:
		expected.Invites = []string{wamp.ErrCanceled}
		id := s.send(call, expected, nil)
		time.AfterFunc(time.Duration(call.Note.Work)*time.Millisecond, func() { s.cancel(id) })
	default:
		s.send(call, expected, nil)
	}
}
