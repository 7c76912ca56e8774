// Package wire holds the load clients: WAMP and NATS on one WebSocket implementation.
//
// They share the machine with the server they measure, so they parse envelopes only, allocate
// nothing per message and never write until told to. They use none of the router's code, so a
// fault in its codecs cannot cancel itself out.
package wire

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"

	"github.com/patchbay-router/patchbay/bench/internal/payload"
)

// Kind says why a message was delivered.
type Kind string

// The kinds of delivery.
const (
	Event      Kind = "event"
	Invocation Kind = "invocation"
	Result     Kind = "result"
)

// Message is one delivery. It and its bytes are valid until the handler returns.
type Message struct {
	Kind Kind
	// ID is the number of the call that a result answers, or the router's id for an invocation.
	ID      uint64
	Payload []byte
	replyTo []byte
}

// Handler receives deliveries.
type Handler func(*Message) error

// Match is a WAMP match policy. NATS clients support Exact alone.
type Match string

// The match policies.
const (
	Exact    Match = "exact"
	Prefix   Match = "prefix"
	Wildcard Match = "wildcard"
)

// Client is one connection. Whatever sends is queued until Flush. One goroutine may send while
// another polls; Sync needs both sides.
type Client interface {
	Subscribe(topic string, match Match)
	Register(procedure string, match Match)
	Publish(topic string, payload []byte)
	// Call numbers calls from 1, on a client that has made no other kind of request.
	Call(procedure string, payload []byte)
	Reply(invocation *Message, payload []byte)
	// Flush sends all that is queued in one write.
	Flush() error
	// Poll reads once and handles every complete message that the read returned.
	Poll(Handler) error
	// Sync makes a round trip that confirms all earlier requests, handling what arrives meanwhile.
	Sync(Handler) error
	// Interrupt makes the current or next Poll return ErrInterrupted.
	Interrupt()
	// Close cuts the connection.
	Close()
}

// ErrInterrupted is what Poll returns after Interrupt.
var ErrInterrupted = errors.New("interrupted")

// ErrRefused wraps an error that the server sent.
var ErrRefused = errors.New("the server refused")

// Endpoint says where and how to connect.
type Endpoint struct {
	URL string
	TLS *tls.Config
	// NATS selects the NATS protocol, to which the fields below do not apply.
	NATS bool
	// EventBus likewise selects the event-bus bridge over framed TCP. URL is then host:port.
	EventBus bool
	Realm    string
	// AuthID logs in by the trust method; empty joins anonymously.
	AuthID string
	// Keywords sends each payload as keyword arguments, not as the one positional argument.
	Keywords bool
	// HTTP, if set, replaces WebSocket with that transport on the same listener.
	HTTP HTTPTransport
}

// Dial connects and completes the protocol's greeting.
func (e Endpoint) Dial(ctx context.Context, format payload.Format) (Client, error) {
	if e.EventBus {
		return dialEventBus(ctx, e.URL)
	}
	if e.HTTP != "" {
		return joinOverHTTP(ctx, e)
	}
	subprotocol := "wamp.2." + string(format)
	if e.NATS {
		subprotocol = ""
	}
	socket, err := dialSocket(ctx, e, subprotocol, !e.NATS && format == payload.JSON)
	if err != nil {
		return nil, fmt.Errorf("connect to %s: %w", e.URL, err)
	}
	defer context.AfterFunc(ctx, socket.Close)()
	var client Client
	if e.NATS {
		client, err = greetNATS(socket)
	} else {
		client, err = joinWAMP(socket, e, format)
	}
	if err != nil {
		socket.Close()
		return nil, fmt.Errorf("join at %s: %w", e.URL, err)
	}
	return client, nil
}

// Unexpected is the Handler of a client that should receive nothing.
func Unexpected(m *Message) error {
	return fmt.Errorf("%w: unexpected %s %.150q", payload.ErrViolation, m.Kind, m.Payload)
}

func malformed(message []byte) error {
	return fmt.Errorf("malformed message from the server: %.200q", message)
}
