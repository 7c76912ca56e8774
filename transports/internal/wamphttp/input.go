package wamphttp

import (
	"errors"
	"fmt"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/actors/tree"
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
	if !t.gate.Pass(ctx) {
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
	err := t.Protocol.split(web.Body(ctx), func(data []byte) error {
		m, err := wamp.Decode(t.Protocol.Format, data, t.server.hub.Limits.MaxDepth)
		if err != nil {
			return err
		}
		if hello, ok := m.(*wamp.Hello); ok {
			t.binding.narrow(hello.Realm)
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
