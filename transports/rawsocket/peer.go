package rawsocket

import (
	"encoding/binary"
	"fmt"

	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/internal/link"
	"github.com/patchbay-router/patchbay/transports/socket"
)

const (
	frameMessage = iota
	framePing
	framePong

	headerSize = 4
	// maxFrame is what three bytes can say. Not every client knows the extra length
	// bit for 2^24, so it is read but never written.
	maxFrame       = 1<<24 - 1
	extraLengthBit = 0x08
)

// peer is the socket.Handler of a connection and the session.Peer of its session.
type peer struct {
	link.Link
	maxIn, maxOut int

	header     [headerSize]byte
	headerRead int
	payload    []byte
	failed     bool
}

func (p *peer) Receive(round *tree.Round, data []byte) {
	for len(data) > 0 && !p.failed {
		n := copy(p.header[p.headerRead:], data)
		if p.headerRead, data = p.headerRead+n, data[n:]; p.headerRead < headerSize {
			break
		}
		kind := p.header[0] &^ extraLengthBit
		size := int(p.header[0]&extraLengthBit)<<21 | int(binary.BigEndian.Uint32(p.header[:])&maxFrame)
		if kind > framePong {
			p.fail(round, wamp.ErrProtocolViolation, fmt.Errorf("invalid RawSocket frame type %d", kind))
			break
		}
		if size > p.maxIn {
			p.fail(round, wamp.ErrPayloadSizeExceeded, fmt.Errorf("a message may take %d bytes (wamp.websocket.max_frame_size)", p.maxIn))
			break
		}
		n = min(len(data), size-len(p.payload))
		if p.payload, data = socket.Collect(p.payload, data[:n], size), data[n:]; len(p.payload) == size {
			payload := p.payload
			p.payload, p.headerRead = nil, 0
			p.frame(round, kind, payload)
		}
	}
	p.Submit(round)
}

func (p *peer) frame(round *tree.Round, kind byte, payload []byte) {
	switch kind {
	case frameMessage:
		if err := p.Decode(payload); err != nil {
			p.fail(round, wamp.ErrProtocolViolation, err)
		}
	case framePing:
		pong := p.header
		pong[0] += framePong - framePing
		p.Socket.Reply(pong[:], payload)
		p.Socket.Flush()
	}
}

func (p *peer) fail(round *tree.Round, reason string, err error) {
	p.failed, p.payload = true, nil
	p.Refuse(round, reason, err)
}

func (p *peer) Ping() { p.Socket.Reply([]byte{framePing, 0, 0, 0}) }

func (p *peer) Send(_ *tree.Round, m wamp.Message) (err error) {
	p.Socket.Write(func(dst []byte) []byte {
		start := len(dst)
		dst = wamp.Append(append(dst, 0, 0, 0, 0), p.Format, m)
		size := len(dst) - start - headerSize
		if size > p.maxOut {
			err = session.ErrTooLarge
			return dst[:start]
		}
		binary.BigEndian.PutUint32(dst[start:], uint32(size))
		return dst
	})
	return err
}

func (p *peer) Close(_ *tree.Round, closure session.Closure) {
	if closure.Reason == "" {
		p.Socket.Drop()
	} else {
		p.Socket.Close()
	}
}
