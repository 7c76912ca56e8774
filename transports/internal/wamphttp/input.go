package wamphttp

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/internal/queued"
	"github.com/patchbay-router/patchbay/transports/web"
)

func (t *Transport) hasApplied(at queued.Position) bool {
	t.inputMu.Lock()
	defer t.inputMu.Unlock()
	return at.Known && at.Number <= t.applied
}

// accept serves /send. It sets the response only if it refuses.
func (t *Transport) accept(ctx *fasthttp.RequestCtx, at queued.Position) {
	if !t.gate.pass(ctx) {
		// Only a client that has closed its sending side can still read this.
		Refuse(ctx, fasthttp.StatusBadRequest, "message_error")
		return
	}
	var round tree.Round
	defer round.Run()
	t.inputMu.Lock()
	defer t.inputMu.Unlock()
	switch {
	case !at.Known:
	case at.Number <= t.applied:
		return
	case at.Number == t.applied+1:
		t.applied++
	default:
		RefuseOutOfSequence(ctx)
		return
	}
	input := session.NewInput()
	// Messages point into the body, whose buffer fasthttp reuses.
	err := t.Protocol.split(bytes.Clone(ctx.PostBody()), func(data []byte) error {
		m, err := wamp.Decode(t.Protocol.Format, data, t.server.hub.Limits.MaxDepth)
		if err != nil {
			return err
		}
		if hello, ok := m.(*wamp.Hello); ok {
			t.binding.narrow(hello)
		}
		input.Add(m, len(data))
		return nil
	})
	t.session.Submit(&round, input)
	if errors.Is(err, wamp.ErrTooDeep) {
		err = fmt.Errorf("%w (limits.max_depth)", err)
	}
	if err != nil {
		t.session.Abort(&round, wamp.Abortf(wamp.ErrProtocolViolation, "%v", err))
	}
}

// gate slows a sender by leaving its /send requests unanswered, as a socket's sender
// is slowed by not being read.
type gate struct {
	mu             sync.Mutex
	isShut, broken bool
	waiting        []*web.Parking
}

func (g *gate) shut() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.isShut = !g.broken
}

func (g *gate) open(forGood bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.isShut, g.broken = false, g.broken || forGood
	for _, parking := range g.waiting {
		parking.Wake()
	}
}

// pass waits until the gate is open, and reports false if the client leaves first.
func (g *gate) pass(ctx *fasthttp.RequestCtx) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if !g.isShut {
		return true
	}
	parking := web.Park(ctx)
	g.waiting = append(g.waiting, parking)
	outcome := web.Woken
	for g.isShut && outcome != web.Left {
		g.mu.Unlock()
		outcome = parking.Wait(config.Infinity)
		g.mu.Lock()
	}
	g.waiting = slices.DeleteFunc(g.waiting, func(p *web.Parking) bool { return p == parking })
	return outcome != web.Left
}
