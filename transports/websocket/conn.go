package websocket

import (
	"encoding/binary"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/gobwas/ws"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/transports/socket"
)

// Handler speaks a protocol over WebSocket messages. No method may block.
type Handler interface {
	// Message takes over the bytes of one message. If it is text, the handler must
	// check that it is UTF-8, which parsing it as JSON does anyway. An error ends
	// reading, and comes back through Failed.
	Message(round *tree.Round, data []byte, isText bool) error
	// Submit follows the last message of one read.
	Submit(round *tree.Round)
	// Failed reports input that cannot be accepted. The handler may write a last
	// message, and must see to it that the connection is closed.
	Failed(round *tree.Round, failure *Failure)
	Writable(round *tree.Round)
	// Closed is called once, when nothing more will arrive.
	Closed(round *tree.Round, why error)
}

// Failure is why input was refused, with the close code that says so.
type Failure struct {
	Code ws.StatusCode
	Text string
}

func (f *Failure) Error() string { return f.Text }

// Conn is a WebSocket connection. Writing is safe for concurrent use and never blocks.
type Conn struct {
	// Socket has the flow controls, and Flush.
	Socket *socket.Conn

	upgrader *Upgrader
	handler  Handler
	frameReader
	compressed bool
	// failedWith is the close code of a Failure, which Close uses over its own.
	failedWith atomic.Uint32
	closeSent  atomic.Bool
}

const (
	finalBit      = 0x80
	compressedBit = 0x40
	// shortHeader is the size of the header of a frame of 126 to 65535 bytes.
	shortHeader = 4
)

// Write buffers one message, whose bytes encode appends. Socket.Flush sends it.
func (c *Conn) Write(op ws.OpCode, encode func(dst []byte) []byte) {
	c.Socket.Write(func(dst []byte) []byte {
		if c.closeSent.Load() {
			return dst
		}
		start, first := len(dst), finalBit|byte(op)
		dst = encode(append(dst, 0, 0, 0, 0))
		body := start + shortHeader
		if c.compressed && op.IsData() && len(dst)-body >= minCompressed {
			dst, first = c.upgrader.deflater.compressTail(dst, body), first|compressedBit
		}
		// The size was unknown when the header's room was left, so the body may have to move.
		switch size := len(dst) - body; {
		case size < 126:
			dst[start], dst[start+1] = first, byte(size)
			return dst[:start+2+copy(dst[start+2:], dst[body:])]
		case size <= 0xffff:
			dst[start], dst[start+1] = first, 126
			binary.BigEndian.PutUint16(dst[start+2:], uint16(size))
		default:
			dst = slices.Insert(dst, body, 0, 0, 0, 0, 0, 0)
			dst[start], dst[start+1] = first, 127
			binary.BigEndian.PutUint64(dst[start+2:], uint64(size))
		}
		return dst
	})
}

// Close sends a close frame after what was written, and ends the connection.
func (c *Conn) Close(code ws.StatusCode, reason string) {
	const maxReason = ws.MaxControlFramePayloadSize - 2
	if failed := c.failedWith.Load(); failed != 0 {
		code = ws.StatusCode(failed)
	}
	c.Write(ws.OpClose, func(dst []byte) []byte {
		if c.closeSent.Store(true); code.Empty() {
			return dst
		}
		return append(dst, ws.NewCloseFrameBody(code, strings.ToValidUTF8(reason[:min(len(reason), maxReason)], ""))...)
	})
	c.Socket.Close()
}
