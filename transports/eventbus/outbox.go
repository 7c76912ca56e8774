package eventbus

import (
	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/internal/protocol/eventbus"
	"github.com/patchbay-router/patchbay/transports/internal/queued"
)

// outboxWire is the wire of a client that reads HTTP responses.
type outboxWire struct {
	outbox queued.Outbox
	gate   queued.Gate
	frame  func(output *eventbus.Output, dst []byte) []byte
}

func (w *outboxWire) Write(output *eventbus.Output) {
	w.outbox.Push(tree.Clock(), func(dst []byte, _ uint64) []byte { return w.frame(output, dst) })
}

func (w *outboxWire) Flush()        { w.outbox.Flush() }
func (w *outboxWire) Buffered() int { return w.outbox.Buffered() }
func (w *outboxWire) Pause()        { w.gate.Shut() }
func (w *outboxWire) Resume()       { w.gate.Open(false) }

func (w *outboxWire) Close(closure session.Closure) {
	if w.gate.Open(true); closure.Reason == "" {
		w.outbox.Discard()
	} else {
		w.outbox.End()
	}
}
