package wire

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"time"

	"github.com/gobwas/ws"
)

const (
	// The read buffer starts small, for ten thousand idle clients, and doubles while reads fill it.
	firstReadSize = 1 << 10
	busyReadSize  = 128 << 10
	maxMessage    = 128 << 20
)

// socket is a client's WebSocket. Frames are parsed in place, since a reader per frame would
// cost the client more than the server spends on the message.
type socket struct {
	conn   net.Conn
	opcode ws.OpCode
	out    []byte

	in        []byte
	unread    int
	early     bool // in holds bytes that came with the handshake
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
	s := &socket{conn: conn, opcode: ws.OpBinary, in: make([]byte, firstReadSize)}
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

// read reads once and hands over each complete message.
func (s *socket) read(handle func([]byte) error) error {
	if !s.early {
		n, err := s.conn.Read(s.in[s.unread:])
		s.unread += n
		if errors.Is(err, os.ErrDeadlineExceeded) {
			_ = s.conn.SetReadDeadline(time.Time{})
			return ErrInterrupted
		}
		if err != nil && n == 0 {
			return fmt.Errorf("connection lost: %w", err)
		}
	}
	s.early = false
	wanted := len(s.in)
	if s.unread == len(s.in) && len(s.in) < busyReadSize {
		wanted *= 2
	}
	data := s.in[:s.unread]
	for {
		header, body := frameSize(data)
		if header == 0 {
			break
		}
		if body > uint64(maxMessage-len(s.fragments)) {
			return errors.New("the server sent a masked or oversized frame")
		}
		end := header + int(body)
		if end > len(data) {
			wanted = max(wanted, end)
			break
		}
		if err := s.frame(data[0], data[header:end], handle); err != nil {
			return err
		}
		data = data[end:]
	}
	if wanted > len(s.in) {
		s.in = make([]byte, max(wanted, 2*len(s.in)))
	} else if len(data) == s.unread {
		return nil
	}
	s.unread = copy(s.in, data)
	return nil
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

func (s *socket) Interrupt() { _ = s.conn.SetReadDeadline(time.Unix(1, 0)) }

func (s *socket) Close() {
	conn := s.conn
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn() // a TLS farewell could block
	}
	_ = conn.Close()
}
