// Package rawsocket serves WAMP's RawSocket transport over TCP, TLS and Unix sockets.
package rawsocket

import (
	"io"
	"time"

	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/internal/link"
	"github.com/patchbay-router/patchbay/transports/listener"
	"github.com/patchbay-router/patchbay/transports/socket"
)

const (
	magic = 0x7f
	// A handshake announces a size limit as a power of two, from 2^9 to 2^24.
	smallestLimit, largestExponent = 1 << 9, 15

	refusedSerializer   = 1
	refusedReservedBits = 3
	refusedConnections  = 4
)

// Handler returns the function that serves a listener's connections.
func Handler(engine *socket.Engine, hub *session.Hub, settings config.RawSocketListener) func(*listener.Conn) {
	liveness := &socket.Liveness{Ping: settings.Ping, Idle: settings.IdleTimeout}
	return func(c *listener.Conn) {
		var hello [4]byte
		err := c.SetDeadline(time.Now().Add(hub.Limits.HelloTimeout))
		if err == nil {
			_, err = io.ReadFull(c, hello[:1])
		}
		// Anything else, such as an HTTP request, is not owed a RawSocket answer.
		if err != nil || hello[0] != magic {
			c.Close()
			return
		}
		if _, err := io.ReadFull(c, hello[1:]); err != nil {
			c.Close()
			return
		}
		answer, p := negotiate(hello, c.OverLimit, hub.Limits)
		if _, err := c.Write(answer[:]); err != nil || p == nil {
			c.Close()
			return
		}
		accepted := c.Detach()
		if p.Socket = engine.Adopt(accepted, liveness, p); p.Socket == nil {
			return
		}
		p.Socket.Open(accepted.Early, func(round *tree.Round) {
			var start func(*tree.Round)
			p.Session, start = hub.New(p, session.Options{
				Transport: realm.Transport{Kind: "rawsocket", Protocol: p.Format.Subprotocol(), Peer: c.Peer, TLS: c.TLS != nil},
			})
			start(round)
		})
	}
}

// negotiate answers a client's handshake. The peer is nil if it is refused.
func negotiate(hello [4]byte, overLimit bool, limits config.Limits) (answer [4]byte, p *peer) {
	refuse := func(code byte) ([4]byte, *peer) { return [4]byte{magic, code << 4}, nil }
	serializer := hello[1] & 0xf
	switch {
	case hello[2] != 0 || hello[3] != 0:
		return refuse(refusedReservedBits)
	case serializer < 1 || serializer > 3:
		return refuse(refusedSerializer)
	case overLimit:
		return refuse(refusedConnections)
	}
	var exponent byte
	for exponent < largestExponent && smallestLimit<<(exponent+1) <= limits.MaxMessageSize {
		exponent++
	}
	format := [...]wamp.Format{1: wamp.JSON, 2: wamp.MsgPack, 3: wamp.CBOR}[serializer]
	return [4]byte{magic, exponent<<4 | serializer}, &peer{
		Link:        link.Link{Format: format, MaxDepth: limits.MaxDepth},
		frameReader: frameReader{maxIn: limits.MaxMessageSize}, maxOut: min(smallestLimit<<(hello[1]>>4), maxFrame),
	}
}
