package eventbus

import (
	"sync/atomic"
	"unicode/utf8"

	"github.com/gobwas/ws"
	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/internal/protocol/eventbus"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/internal/caller"
	"github.com/patchbay-router/patchbay/transports/websocket"
)

// style is how messages are put on a WebSocket. It is also the session's protocol name.
type style string

const (
	plain        style = "websocket"
	rawSockJS    style = "sockjs-raw"
	framedSockJS style = "sockjs-websocket"
)

func (b *Bridge) upgrade(ctx *fasthttp.RequestCtx, upgrader *websocket.Upgrader, style style) {
	credentials := caller.Read(ctx)
	admitted := b.admitRequest(ctx, credentials)
	if admitted == nil {
		return
	}
	upgrader.Upgrade(ctx, nil, func(round *tree.Round, socket *websocket.Conn, _ string) websocket.Handler {
		w := &webSocketWire{socket: socket, style: style}
		c := b.newConn(string(style), credentials, eventbus.RPC)
		switch c.wire = w; style {
		case rawSockJS:
			c.useSockJS(false, nil)
		case framedSockJS:
			w.say(eventbus.SockJSOpen)
			c.useSockJS(true, func() { w.say(eventbus.SockJSHeartbeat) })
		}
		c.open(round, admitted)
		return &webSocketReader{c, w}
	})
}

type webSocketWire struct {
	socket *websocket.Conn
	style  style
	// binary is the type of the client's latest frame.
	binary atomic.Bool
}

func (w *webSocketWire) Write(output *eventbus.Output) {
	if w.style == framedSockJS {
		w.socket.Write(ws.OpText, output.AppendSockJS)
		return
	}
	op, sockJS := ws.OpText, w.style == rawSockJS
	// Vert.x's Java client reads nothing but binary frames.
	if w.binary.Load() || sockJS && output.To.Form == eventbus.Legacy && output.Kind != eventbus.Encoded {
		op = ws.OpBinary
	}
	w.socket.Write(op, func(dst []byte) []byte { return output.Append(dst, sockJS) })
}

func (w *webSocketWire) say(frame string) {
	w.socket.Write(ws.OpText, func(dst []byte) []byte { return append(dst, frame...) })
	w.Flush()
}

func (w *webSocketWire) Flush()        { w.socket.Socket.Flush() }
func (w *webSocketWire) Buffered() int { return w.socket.Socket.Buffered() }
func (w *webSocketWire) Pause()        { w.socket.Socket.Pause() }
func (w *webSocketWire) Resume()       { w.socket.Socket.Resume() }

func (w *webSocketWire) Close(closure session.Closure) {
	if closure.Reason == "" {
		w.socket.Socket.Drop()
		return
	}
	if w.style == framedSockJS {
		w.say(eventbus.SockJSGoAway)
	}
	w.socket.Close(websocket.CloseCode(closure), closure.Reason)
}

// webSocketReader is the websocket.Handler of a connection.
type webSocketReader struct {
	*conn
	wire *webSocketWire
}

func (r *webSocketReader) Message(_ *tree.Round, data []byte, isText bool) error {
	if isText && !utf8.Valid(data) {
		return &websocket.Failure{Code: ws.StatusInvalidFramePayloadData, Text: "a text message is not UTF-8"}
	}
	if r.wire.style == framedSockJS {
		return r.readSockJS(data)
	}
	r.wire.binary.Store(!isText)
	r.read(data)
	return nil
}

func (r *webSocketReader) Failed(round *tree.Round, failure *websocket.Failure) {
	reason := wamp.ErrProtocolViolation
	if failure.Code == ws.StatusMessageTooBig {
		reason = wamp.ErrPayloadSizeExceeded
	}
	r.fail(round, reason, failure.Text)
}
