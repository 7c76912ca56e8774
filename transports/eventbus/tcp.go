package eventbus

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/internal/protocol/eventbus"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/internal/caller"
	"github.com/patchbay-router/patchbay/transports/listener"
	"github.com/patchbay-router/patchbay/transports/socket"
)

// TCP returns the function that serves a TCP, TLS or Unix listener's connections.
func (b *Bridge) TCP(engine *socket.Engine) func(*listener.Conn) {
	// The protocol has no ping from the router, so dead peers are left to TCP keep-alive.
	liveness := &socket.Liveness{Idle: never}
	return func(accepted *listener.Conn) {
		c := b.newConn("tcp", caller.Credentials{Peer: accepted.Peer, TLS: accepted.TLS != nil}, eventbus.Legacy)
		w := &tcpWire{}
		c.wire = w
		reader := &tcpReader{conn: c, wire: w, splitter: eventbus.Splitter{Limit: b.hub.Limits.MaxMessageSize}, overLimit: accepted.OverLimit}
		detached := accepted.Detach()
		if w.Conn = engine.Adopt(detached, liveness, reader); w.Conn == nil {
			return
		}
		patience := b.hub.Limits.HelloTimeout
		if reader.overLimit {
			patience = min(patience, time.Second)
		}
		w.Open(detached.Early, func(*tree.Round) { c.watch(patience, reader.checkLogin) })
	}
}

type tcpWire struct {
	*socket.Conn
	isStream atomic.Bool
}

func (w *tcpWire) Write(output *eventbus.Output) {
	w.Conn.Write(func(dst []byte) []byte {
		if w.isStream.Load() {
			return append(output.AppendLine(dst), "\r\n"...)
		}
		return output.AppendFrame(dst)
	})
}

func (w *tcpWire) Close(closure session.Closure) {
	if closure.Reason == "" {
		w.Drop()
	} else {
		w.Conn.Close()
	}
}

// tcpReader is the socket.Handler of a connection.
type tcpReader struct {
	*conn
	wire     *tcpWire
	splitter eventbus.Splitter
	// overLimit waits for the first byte, which shows how the refusal must be framed.
	overLimit, failed bool
}

const tooManyConnections = "the listener has too many connections (max_connections)"

func (r *tcpReader) Receive(round *tree.Round, data []byte) {
	for len(data) > 0 && !r.failed {
		message, rest, err := r.splitter.Next(data)
		if data = rest; r.splitter.IsStream() && !r.wire.isStream.Load() {
			r.wire.isStream.Store(true)
			r.parser.Usual = eventbus.RPC
			r.do(round, func() { r.usual = eventbus.RPC })
		}
		switch r.failed = r.overLimit || err != nil; {
		case r.overLimit:
			r.fail(round, wamp.ErrLimitExceeded, tooManyConnections)
		case err != nil:
			r.fail(round, wamp.ErrPayloadSizeExceeded, fmt.Sprintf("a message may take %d bytes (wamp.websocket.max_frame_size)", r.splitter.Limit))
		case message != nil:
			r.read(message)
		}
	}
	r.Submit(round)
}

func (*tcpReader) Ping() {}

// checkLogin ends a connection that has not logged in and needs to. Where anonymous clients
// are admitted, one may stay silent for as long as it likes.
func (r *tcpReader) checkLogin() (again time.Duration) {
	switch {
	case r.overLimit:
		r.abort(wamp.Abortf(wamp.ErrLimitExceeded, tooManyConnections))
	case r.client == nil:
		go r.requireLogin(caller.Credentials{Peer: r.from.Peer, TLS: r.from.TLS})
	}
	return 0
}

func (r *tcpReader) requireLogin(none caller.Credentials) {
	defer r.contain()
	if _, refusal := r.bridge.admit(none); refusal != nil {
		r.do(nil, func() {
			if r.client == nil {
				r.abort(wamp.Abortf(wamp.ErrTimeout, "no message logged in within %v (limits.hello_timeout)", r.bridge.hub.Limits.HelloTimeout))
			}
		})
	}
}
