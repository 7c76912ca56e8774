package rawsocket

import (
	"encoding/binary"
	"fmt"

	"github.com/patchbay-router/patchbay/protocol/wamp"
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

// frameReader is the state of reading between two reads.
type frameReader struct {
	maxIn      int
	header     [headerSize]byte
	headerRead int
	payload    []byte
}

type refusal struct {
	reason string
	cause  error
}

func (r *frameReader) kind() byte { return r.header[0] &^ extraLengthBit }

// read takes bytes up to the end of a frame. If that is whole, call take.
func (r *frameReader) read(data []byte) (rest []byte, whole bool, _ *refusal) {
	n := copy(r.header[r.headerRead:], data)
	if r.headerRead, data = r.headerRead+n, data[n:]; r.headerRead < headerSize {
		return data, false, nil
	}
	size := int(r.header[0]&extraLengthBit)<<21 | int(binary.BigEndian.Uint32(r.header[:])&maxFrame)
	if r.kind() > framePong {
		return nil, false, &refusal{wamp.ErrProtocolViolation, fmt.Errorf("invalid RawSocket frame type %d", r.kind())}
	}
	if size > r.maxIn {
		return nil, false, &refusal{wamp.ErrPayloadSizeExceeded, fmt.Errorf("a message may take %d bytes (wamp.websocket.max_frame_size)", r.maxIn)}
	}
	n = min(len(data), size-len(r.payload))
	r.payload = socket.Collect(r.payload, data[:n], size)
	return data[n:], len(r.payload) == size, nil
}

func (r *frameReader) take() (payload []byte) {
	payload, r.payload, r.headerRead = r.payload, nil, 0
	return payload
}
