package socket

import (
	"io"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/patchbay-router/patchbay/actors/tree"
)

// polled drives a plain socket through a poller. Any goroutine may write to it, under
// the Conn's mutex. Only the poller reads it or closes it, so its descriptor is never
// used after another connection has been given the same number.
type polled struct {
	poller   *poller
	fd       int32
	interest uint32
	started  bool
	// behind says that the system's buffer was full, so the poller does the writing.
	behind bool
}

func (s *polled) start(c *Conn) {
	p := s.poller
	p.mu.Lock()
	p.conns[s.fd] = c
	p.mu.Unlock()
	s.started, s.interest = true, s.wanted(c)
	if err := unix.EpollCtl(p.fd, unix.EPOLL_CTL_ADD, int(s.fd), &unix.EpollEvent{Events: s.interest, Fd: s.fd}); err != nil {
		s.started = false
		go s.finish(c, nil, err)
	}
}

func (s *polled) wanted(c *Conn) (events uint32) {
	if c.reading() {
		events |= unix.EPOLLIN
	}
	if s.behind {
		events |= unix.EPOLLOUT
	}
	return events
}

func (s *polled) pauseChanged(c *Conn) {
	if wanted := s.wanted(c); s.started && wanted != s.interest {
		s.interest = wanted
		if err := unix.EpollCtl(s.poller.fd, unix.EPOLL_CTL_MOD, int(s.fd), &unix.EpollEvent{Events: wanted, Fd: s.fd}); err != nil {
			c.abortLocked(err)
		}
	}
}

// abort shuts the socket down, which the poller sees as a hang-up.
func (s *polled) abort(*Conn) {
	_ = unix.Shutdown(int(s.fd), unix.SHUT_RDWR) // it fails only if the peer has hung up already
}

func (s *polled) flush(c *Conn) {
	if !s.behind {
		s.send(c)
	}
}

func (s *polled) send(c *Conn) {
	wasBehind := s.behind
	if out := c.out; out != nil && out.sent < len(out.bytes) {
		rest := out.bytes[out.sent:]
		n, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(s.fd), uintptr(unsafe.Pointer(&rest[0])), uintptr(len(rest)), unix.MSG_NOSIGNAL, 0, 0)
		switch errno {
		case 0:
		case unix.EAGAIN, unix.EINTR:
			n = 0
		default:
			// The peer is gone, and the poller will learn so once it has read what came before.
			n = uintptr(len(rest))
		}
		out.sent += int(n)
		c.buffered.Add(-int64(n))
	}
	switch out := c.out; {
	case out == nil:
	case out.sent == len(out.bytes):
		c.out = nil
		out.recycle()
	case out.sent > len(out.bytes)/2:
		out.bytes, out.sent = out.bytes[:copy(out.bytes, out.bytes[out.sent:])], 0
	}
	if s.behind = c.out != nil; s.behind != wasBehind {
		s.pauseChanged(c)
	}
	if !s.behind && c.closing.Load() {
		_ = unix.Shutdown(int(s.fd), unix.SHUT_WR) // the linger timer ends the connection either way
		c.sentAll(wasBehind)
	}
}

func (s *polled) writable(c *Conn) {
	c.mu.Lock()
	if s.behind {
		s.send(c)
	}
	c.mu.Unlock()
	// A peer that makes room is alive, though our ping may be far back in its queue.
	c.heard.Store(int64(s.poller.round.Now()))
	c.wrote(&s.poller.round)
}

func (s *polled) read(c *Conn) int {
	p := s.poller
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(s.fd), uintptr(unsafe.Pointer(&p.input[0])), uintptr(len(p.input)), 0, 0, 0)
	switch {
	case errno == unix.EAGAIN || errno == unix.EINTR:
	case errno != 0:
		s.finish(c, &p.round, errno)
	case n == 0:
		s.finish(c, &p.round, io.EOF)
	default:
		c.receive(&p.round, p.input[:n])
		return int(n)
	}
	return 0
}

func (s *polled) finish(c *Conn, round *tree.Round, why error) {
	p := s.poller
	p.mu.Lock()
	if delete(p.conns, s.fd); len(p.conns) == 0 {
		p.conns = map[int32]*Conn{}
	}
	p.mu.Unlock()
	c.finish(round, why, func() {
		// Closing alone would not do while a forked child still holds the descriptor.
		_ = unix.EpollCtl(p.fd, unix.EPOLL_CTL_DEL, int(s.fd), nil)
		unix.Close(int(s.fd))
	})
}
