// Package websocket is the one WebSocket implementation, on gobwas/ws, and WAMP over it.
package websocket

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"

	"github.com/gobwas/ws"
	"github.com/gobwas/ws/wsflate"
	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/transports/socket"
	"github.com/patchbay-router/patchbay/transports/web"
)

// Upgrader turns HTTP requests into WebSocket connections.
type Upgrader struct {
	engine     *socket.Engine
	liveness   socket.Liveness
	maxMessage int
	// deflater is nil when compression is off.
	deflater *deflater
}

// NewUpgrader returns an Upgrader for all faces to share.
func NewUpgrader(engine *socket.Engine, settings config.WebSocket, limits config.Limits) *Upgrader {
	u := &Upgrader{engine: engine, maxMessage: limits.MaxMessageSize, liveness: socket.Liveness{Ping: settings.Ping, Idle: settings.IdleTimeout}}
	if settings.Compression {
		u.deflater = &deflater{level: settings.DeflateLevel}
	}
	return u
}

// Upgrade answers a handshake. If subprotocols are given, the client must offer one
// of them. On success open is called, after the HTTP handler has returned and before
// any message; it must copy what it needs from ctx beforehand. Upgrade reports false
// if it has refused the request. Headers already set on the response go out with it.
func (u *Upgrader) Upgrade(ctx *fasthttp.RequestCtx, subprotocols []string, open func(round *tree.Round, c *Conn, subprotocol string) Handler) bool {
	// Without context takeover, an idle connection keeps no compression state.
	deflate := wsflate.Extension{Parameters: wsflate.DefaultParameters}
	upgrader := ws.Upgrader{Protocol: func(offered []byte) bool { return slices.Contains(subprotocols, string(offered)) }}
	var extra []byte
	for name, value := range ctx.Response.Header.All() {
		extra = fmt.Appendf(extra, "%s: %s\r\n", name, value)
	}
	if upgrader.Header = ws.HandshakeHeaderBytes(extra); u.deflater != nil {
		upgrader.Negotiate = deflate.Negotiate
	}
	var response bytes.Buffer
	handshake, err := upgrader.Upgrade(struct {
		io.Reader
		io.Writer
	}{bytes.NewReader(ctx.Request.Header.Header()), &response})
	if err != nil {
		refuse(ctx, err)
		return false
	}
	if handshake.Protocol == "" && len(subprotocols) > 0 {
		web.Refuse(ctx, fasthttp.StatusBadRequest, "offer one of the WebSocket subprotocols "+strings.Join(subprotocols, ", "))
		return false
	}
	c := &Conn{upgrader: u}
	_, c.compressed = deflate.Accepted()
	conn := web.Conn(ctx)
	ctx.HijackSetNoResponse(true)
	ctx.Hijack(func(hijacked net.Conn) {
		accepted := conn.Detach()
		early := append(readAhead(hijacked), accepted.Early...)
		if c.Socket = u.engine.Adopt(accepted, &u.liveness, (*receiver)(c)); c.Socket == nil {
			return
		}
		c.Socket.Open(early, func(round *tree.Round) {
			c.Socket.Reply(response.Bytes())
			c.handler = open(round, c, handshake.Protocol)
			c.Socket.Flush()
		})
	})
	return true
}

// readAhead returns what fasthttp had read past the handshake of a detached connection.
func readAhead(hijacked net.Conn) []byte {
	early, _ := io.ReadAll(hijacked) // a detached connection ends without an error
	return early
}

func refuse(ctx *fasthttp.RequestCtx, err error) {
	status := fasthttp.StatusBadRequest
	switch {
	case errors.Is(err, ws.ErrHandshakeBadMethod):
		status = fasthttp.StatusMethodNotAllowed
	case errors.Is(err, ws.ErrHandshakeUpgradeRequired):
		status = fasthttp.StatusUpgradeRequired
		ctx.Response.Header.Set(fasthttp.HeaderSecWebSocketVersion, "13")
	}
	web.Refuse(ctx, status, fmt.Sprintf("this path serves WebSocket: %v", err))
}
