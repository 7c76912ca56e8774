package wire

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"

	"github.com/gobwas/ws"
)

const maxMessage = 128 << 20

// socket is a client's WebSocket. Frames are parsed in place, since a reader per frame would
// cost the client more than the server spends on the message.
type socket struct {
	inlet
	opcode ws.OpCode
	out    []byte

	fragments []byte
}

func dialSocket(ctx context.Context, e Endpoint, subprotocol string, text bool) (*socket, error) {
	dialer := ws.Dialer{TLSConfig: e.TLS}
	if subprotocol != "" {
		dialer.Protocols = []string{subprotocol}
	}
	conn, early, _, err := dialer.Dial(ctx, e.URL)
	if err != nil {
		return nil, err
	}
	s := &socket{inlet: newInlet(conn), opcode: ws.OpBinary}
	if text {
		s.opcode = ws.OpText
	}
	if early != nil {
		s.in = make([]byte, firstReadSize+early.Buffered())
		s.unread, _ = io.ReadFull(early, s.in[:early.Buffered()])
		s.early = true
		ws.PutReader(early)
	}
	return s, nil
}

func appendFrame(dst []byte, opcode ws.OpCode, body []byte) []byte {
	const final, masked = 0x80, 0x80
	dst = append(dst, final|byte(opcode))
	switch size := len(body); {
	case size < 126:
		dst = append(dst, masked|byte(size))
	case size < 1<<16:
		dst = binary.BigEndian.AppendUint16(append(dst, masked|126), uint16(size))
	default:
		dst = binary.BigEndian.AppendUint64(append(dst, masked|127), uint64(size))
	}
	var mask [4]byte
	binary.BigEndian.PutUint32(mask[:], rand.Uint32())
	dst = append(append(dst, mask[:]...), body...)
	ws.Cipher(dst[len(dst)-len(body):], mask, 0)
	return dst
}

// frameSize returns a zero header size while the header is incomplete.
func frameSize(data []byte) (header int, body uint64) {
	switch {
	case len(data) < 2:
	case data[1] < 126:
		return 2, uint64(data[1])
	case data[1] == 126 && len(data) >= 4:
		return 4, uint64(binary.BigEndian.Uint16(data[2:]))
	case data[1] == 127 && len(data) >= 10:
		return 10, binary.BigEndian.Uint64(data[2:])
	case data[1] > 127: // masked, which no server may send
		return 2, maxMessage + 1
	}
	return 0, 0
}

func (s *socket) queue(message []byte) { s.out = appendFrame(s.out, s.opcode, message) }

func (s *socket) Flush() error {
	if len(s.out) == 0 {
		return nil
	}
	_, err := s.conn.Write(s.out)
	s.out = s.out[:0]
	return err
}

// writeNow bypasses the queue, so the polling goroutine can answer a ping while another sends.
func (s *socket) writeNow(opcode ws.OpCode, body []byte) error {
	_, err := s.conn.Write(appendFrame(nil, opcode, body))
	return err
}

func (s *socket) read(handle func([]byte) error) error {
	return s.readOnce(func(data []byte) (size int, err error) {
		header, body := frameSize(data)
		if header == 0 {
			return len(data) + 1, nil
		}
		if body > uint64(maxMessage-len(s.fragments)) {
			return 0, errors.New("the server sent a masked or oversized frame")
		}
		if size = header + int(body); size <= len(data) {
			err = s.frame(data[0], data[header:size], handle)
		}
		return size, err
	})
}

func (s *socket) frame(first byte, body []byte, handle func([]byte) error) error {
	switch opcode, final := ws.OpCode(first&0x0f), first&0x80 != 0; {
	case opcode == ws.OpPing:
		return s.writeNow(ws.OpPong, body)
	case opcode == ws.OpPong:
		return nil
	case opcode == ws.OpClose:
		code, reason := ws.ParseCloseFrameData(body)
		return fmt.Errorf("the server closed the connection: %d %q", code, reason)
	case final && len(s.fragments) == 0:
		return handle(body)
	case final:
		whole := append(s.fragments, body...)
		s.fragments = whole[:0]
		return handle(whole)
	}
	s.fragments = append(s.fragments, body...)
	return nil
}
