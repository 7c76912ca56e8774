package wampclient

import (
	"context"
	"errors"
	"fmt"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const (
	rawMagic      = 0x7f
	rawHeaderSize = 4
	// A peer announces its longest message as rawMinLength << exponent.
	rawMinLength   = 512
	rawMaxExponent = 15

	rawMessage = 0
	rawPing    = 1
	rawPong    = 2
	// rawHighBit, in a frame's first byte, is bit 24 of its length.
	rawHighBit = 0x08
)

type rawSocket struct{ receiveLimit int }

func greetRawSocket(ctx context.Context, s *socket, options Options) (framing, error) {
	exponent := byte(rawMaxExponent)
	for options.MaxLength > 0 && exponent > 0 && rawMinLength<<(exponent-1) >= options.MaxLength {
		exponent--
	}
	serializer := map[wamp.Format]byte{wamp.JSON: 1, wamp.MsgPack: 2, wamp.CBOR: 3}[options.Format]
	if _, err := s.conn.Write([]byte{rawMagic, exponent<<4 | serializer, 0, 0}); err != nil {
		return nil, err
	}
	reply, err := s.take(ctx, 0, rawHeaderSize)
	switch {
	case err != nil:
		return nil, err
	case reply[0] != rawMagic:
		return nil, errors.New("the server does not speak RawSocket")
	case reply[1]&0x0f == 0:
		reason := map[byte]string{
			1: "serializer unsupported", 2: "maximum message length unacceptable",
			3: "use of reserved bits", 4: "maximum connection count reached",
		}[reply[1]>>4]
		return nil, fmt.Errorf("the router refused with RawSocket error %d: %s", reply[1]>>4, reason)
	case reply[1]&0x0f != serializer:
		return nil, errors.New("the router chose another serializer")
	}
	return rawSocket{receiveLimit: rawMinLength << exponent}, nil
}

func rawFrame(kind byte, body []byte) []byte {
	n := len(body)
	return append([]byte{kind | byte(n>>24)*rawHighBit, byte(n >> 16), byte(n >> 8), byte(n)}, body...)
}

// frame ignores the router's announced limit, so that a test can exceed it.
func (rawSocket) frame(message []byte) ([]byte, error) {
	if len(message) > rawMinLength<<rawMaxExponent {
		return nil, fmt.Errorf("a RawSocket frame cannot hold %d bytes", len(message))
	}
	return rawFrame(rawMessage, message), nil
}

func (rawSocket) farewell() []byte { return nil }

func (r rawSocket) next(ctx context.Context, s *socket) ([]byte, error) {
	for {
		header, err := s.peek(ctx, rawHeaderSize)
		if err != nil {
			return nil, err
		}
		kind := header[0] &^ rawHighBit
		length := int(header[0]&rawHighBit)<<21 | int(header[1])<<16 | int(header[2])<<8 | int(header[3])
		if kind > rawPong {
			return nil, fmt.Errorf("the router sent a RawSocket frame of type %d", kind)
		}
		if length > r.receiveLimit {
			return nil, fmt.Errorf("the router sent %d bytes, above the announced %d", length, r.receiveLimit)
		}
		body, err := s.take(ctx, rawHeaderSize, length)
		if err != nil || kind == rawMessage {
			return body, err
		}
		if kind == rawPing {
			s.pong(rawFrame(rawPong, body))
		}
	}
}
