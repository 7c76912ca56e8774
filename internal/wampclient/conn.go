// Package wampclient is a small WAMP client for tests and the command line.
//
// A Conn carries single messages and reads only when asked, so a test can send anything in any
// order or play a stalled reader. A Session speaks the protocol over a Conn.
package wampclient

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"net/url"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Conn is a transport to a router. Any goroutine may send or close; one at a time may receive.
type Conn interface {
	Send(wamp.Message) error
	// SendRaw sends data, unchecked, as one message.
	SendRaw(data []byte) error
	// Receive returns the next message, and answers pings while it waits. If ctx ends first
	// nothing is lost, and it may be called again. The end of the connection is a *CloseError.
	Receive(ctx context.Context) (wamp.Message, error)
	Format() wamp.Format
	// Close ends the transport in an orderly way. It sends no GOODBYE.
	Close() error
	// Drop cuts the connection without a word, with a TCP reset.
	Drop()
}

// CloseError reports that a connection has ended.
type CloseError struct {
	// Code and Reason are those of a WebSocket close frame. Code is 0 if there was none.
	Code   int
	Reason string
	// Err is the socket's error, when there was no close frame.
	Err error
}

func (e *CloseError) Error() string {
	if e.Err != nil {
		return "connection lost: " + e.Err.Error()
	}
	return fmt.Sprintf("the router closed the connection: %d %q", e.Code, e.Reason)
}

func (e *CloseError) Unwrap() error { return e.Err }

// Options adjust Dial. The zero value speaks JSON and trusts the system's authorities.
type Options struct {
	Format wamp.Format
	TLS    *tls.Config
	// Header is added to a WebSocket handshake, and to each request of an HTTP transport.
	Header http.Header
	// MaxLength is the largest message that a RawSocket announces it will take, rounded up to a
	// power of two from 512. Zero is the protocol's limit, 16 MB.
	MaxLength int
	// DialContext, if set, opens the socket beneath TLS: to shrink its buffers, send a PROXY
	// header or keep it for writing single bytes.
	DialContext func(ctx context.Context, network, address string) (net.Conn, error)
}

// Dial connects by WebSocket (ws://, wss://) or RawSocket (tcp://host:port, tls://host:port,
// unix:///path), or by long-poll or SSE (longpoll+http://host/wamp/longpoll, with ?batched for
// batches; sse+https://host/wamp/sse). ctx bounds the connecting only.
func Dial(ctx context.Context, rawURL string, options Options) (Conn, error) {
	u, err := url.Parse(rawURL)
	if err != nil {
		return nil, errURL
	}
	switch u.Scheme {
	case "longpoll+http", "longpoll+https", "sse+http", "sse+https":
		return dialHTTP(ctx, u, options)
	}
	s, err := openSocket(ctx, u, options)
	if err != nil {
		return nil, err
	}
	stop := context.AfterFunc(ctx, s.Drop)
	switch u.Scheme {
	case "ws", "wss":
		s.framing, err = upgradeWebSocket(s, u, options)
	default:
		s.framing, err = greetRawSocket(ctx, s, options)
	}
	if !stop() {
		err = context.Cause(ctx)
	}
	if err != nil {
		s.Drop()
		return nil, fmt.Errorf("handshake: %w", err)
	}
	return s, nil
}
