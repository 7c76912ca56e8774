package wire

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"time"
)

// The read buffer starts small, for ten thousand idle clients, and doubles while reads fill it.
const (
	firstReadSize = 1 << 10
	busyReadSize  = 128 << 10
)

// inlet is the reading side of a connection.
type inlet struct {
	conn   net.Conn
	in     []byte
	unread int
	early  bool // in holds bytes that came with the handshake
}

func newInlet(conn net.Conn) inlet { return inlet{conn: conn, in: make([]byte, firstReadSize)} }

// readOnce has next consume the units that one read completed. next returns the size of the
// first unit in data, and leaves it alone if that is more than data holds.
func (s *inlet) readOnce(next func(data []byte) (size int, err error)) error {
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
	for len(data) > 0 {
		size, err := next(data)
		if err != nil {
			return err
		}
		if size > len(data) {
			wanted = max(wanted, size)
			break
		}
		data = data[size:]
	}
	if wanted > len(s.in) {
		s.in = make([]byte, max(wanted, 2*len(s.in)))
	} else if len(data) == s.unread {
		return nil
	}
	s.unread = copy(s.in, data)
	return nil
}

func (s *inlet) Interrupt() { _ = s.conn.SetReadDeadline(time.Unix(1, 0)) }

func (s *inlet) Close() {
	conn := s.conn
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn() // a TLS farewell could block
	}
	_ = conn.Close()
}
