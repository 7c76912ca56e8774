package websocket

import (
	"github.com/gobwas/ws"
	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/internal/link"
	"github.com/patchbay-router/patchbay/transports/web"
)

// WAMP returns the handler that serves WAMP sessions.
func WAMP(u *Upgrader, hub *session.Hub) fasthttp.RequestHandler {
	subprotocols := []string{wamp.JSON.Subprotocol(), wamp.MsgPack.Subprotocol(), wamp.CBOR.Subprotocol()}
	return func(ctx *fasthttp.RequestCtx) {
		conn := web.Conn(ctx)
		options := session.Options{
			Transport: realm.Transport{Kind: "websocket", Peer: conn.Peer, TLS: conn.TLS != nil},
			Cookies:   web.TicketCookies(ctx),
		}
		u.Upgrade(ctx, subprotocols, func(round *tree.Round, c *Conn, subprotocol string) Handler {
			p := &peer{Link: link.Link{Socket: c.Socket, MaxDepth: hub.Limits.MaxDepth}, conn: c, op: ws.OpBinary}
			if p.Format, _ = wamp.ParseFormat(subprotocol); p.Format == wamp.JSON {
				p.op = ws.OpText
			}
			options.Transport.Protocol = subprotocols[p.Format]
			var start func(*tree.Round)
			p.Session, start = hub.New(p, options)
			start(round)
			return p
		})
	}
}

// peer is the Handler of a connection and the session.Peer of its session.
type peer struct {
	link.Link
	conn *Conn
	op   ws.OpCode
}

func (p *peer) Message(_ *tree.Round, data []byte, isText bool) error {
	if isText && p.Format != wamp.JSON {
		return &Failure{ws.StatusUnsupportedData, p.Format.String() + " must come in binary frames"}
	}
	return p.Decode(data)
}

func (p *peer) Failed(round *tree.Round, failure *Failure) {
	reason := wamp.ErrProtocolViolation
	if failure.Code == ws.StatusMessageTooBig {
		reason = wamp.ErrPayloadSizeExceeded
	}
	p.Refuse(round, reason, failure)
}

func (p *peer) Send(_ *tree.Round, m wamp.Message) error {
	p.conn.Write(p.op, func(dst []byte) []byte { return wamp.Append(dst, p.Format, m) })
	return nil
}

func (p *peer) Close(_ *tree.Round, closure session.Closure) {
	if closure.Reason == "" {
		p.Socket.Drop()
		return
	}
	p.conn.Close(CloseCode(closure), closure.Reason)
}

// CloseCode is the close code that fits the end of a session.
func CloseCode(closure session.Closure) ws.StatusCode {
	switch closure.Reason {
	case wamp.ErrProtocolViolation:
		return ws.StatusProtocolError
	case wamp.CloseSystemShutdown:
		return ws.StatusGoingAway
	case wamp.CloseSlowReader, wamp.CloseExpired, wamp.CloseRevoked, wamp.ErrTimeout:
		return ws.StatusPolicyViolation
	case wamp.ErrInternal:
		return ws.StatusInternalServerError
	default:
		return ws.StatusNormalClosure
	}
}
