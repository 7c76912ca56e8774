package socket

import (
	"net"
	"sync"
	"time"

	"github.com/patchbay-router/patchbay/actors/tree"
)

// stream drives any net.Conn, TLS included, with a goroutine for reading and, only
// while there is something to send, one for writing.
type stream struct {
	conn            net.Conn
	resumed         chan struct{}
	writing, failed bool
}

func newStream(conn net.Conn) *stream { return &stream{conn: conn, resumed: make(chan struct{}, 1)} }

func (s *stream) start(c *Conn) { go s.read(c) }

func (s *stream) pauseChanged(*Conn) {
	select {
	case s.resumed <- struct{}{}:
	default:
	}
}

// abort uses a deadline because closing a TLS connection may block on a write.
func (s *stream) abort(c *Conn) {
	_ = s.conn.SetDeadline(time.Unix(1, 0)) // it fails only on a connection already closed
	s.pauseChanged(c)
}

var readBuffers = sync.Pool{New: func() any { return new([64 << 10]byte) }}

func (s *stream) read(c *Conn) {
	var round tree.Round
	// A waiting connection holds only the small buffer.
	small := make([]byte, 1024)
	var large *[64 << 10]byte
	for {
		for !s.mayRead(c) {
			<-s.resumed
		}
		into := small
		if large != nil {
			into = large[:]
		}
		n, err := s.conn.Read(into)
		if n > 0 {
			c.receive(&round, into[:n])
		}
		if n == len(small) && large == nil {
			large = readBuffers.Get().(*[64 << 10]byte)
		} else if n < len(small)/4 && large != nil {
			readBuffers.Put(large)
			large = nil
		}
		if err != nil {
			c.finish(&round, err, func() { s.transport().Close() })
		}
		if round.Run(); err != nil {
			return
		}
	}
}

func (s *stream) mayRead(c *Conn) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.reading()
}

// transport is the connection beneath any TLS.
func (s *stream) transport() net.Conn {
	if secured, ok := s.conn.(interface{ NetConn() net.Conn }); ok {
		return secured.NetConn()
	}
	return s.conn
}

func (s *stream) flush(c *Conn) {
	if !s.writing {
		s.writing = true
		go s.write(c)
	}
}

func (s *stream) write(c *Conn) {
	const chunk = 64 << 10 // so that a slow reader's progress shows
	var round tree.Round
	began := tree.Clock()
	for out := s.next(c, began); out != nil; out = s.next(c, began) {
		for out.sent < len(out.bytes) {
			n, err := s.conn.Write(out.bytes[out.sent:min(out.sent+chunk, len(out.bytes))])
			if err != nil {
				n = len(out.bytes) - out.sent
				s.giveUp(c, err)
			}
			out.sent += n
			c.buffered.Add(int64(-n))
			c.wrote(&round)
			round.Run()
		}
		out.recycle()
	}
}

// giveUp follows a failed write. What the peer sent before it went is still read.
func (s *stream) giveUp(c *Conn, why error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closing.Load() || !c.reading() {
		c.abortLocked(why)
	} else if !s.failed {
		s.failed = true
		_ = s.conn.SetReadDeadline(time.Now().Add(time.Second)) // a closed connection ends reading anyway
	}
}

// next takes the bytes written so far, or ends the writer's work.
func (s *stream) next(c *Conn, began time.Duration) *buffer {
	c.mu.Lock()
	out, last := c.out, c.closing.Load() && !c.closed
	if c.out = nil; out == nil && last {
		c.sentAll(tree.Clock()-began > c.linger)
	}
	// After the last write no other writer may start.
	s.writing = out != nil || last
	c.mu.Unlock()
	if halfCloser, ok := s.conn.(interface{ CloseWrite() error }); ok && out == nil && last {
		_ = halfCloser.CloseWrite() // the linger timer ends the connection either way
	}
	return out
}
