package chaosrun

import (
	"context"
	"net"
	"sync"
)

type dialer = func(ctx context.Context, network, address string) (net.Conn, error)

// sockets are a session's open TCP connections.
type sockets struct{ open sync.Map }

type socket struct {
	*net.TCPConn
	of *sockets
}

func (s *sockets) track(dial dialer) dialer {
	// Fixed, or the system would grow it to hold all that a slow reader is sent.
	const readBuffer = 128 << 10
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		tracked := &socket{conn.(*net.TCPConn), s}
		_ = tracked.SetReadBuffer(readBuffer) // a broken socket shows in the first read
		s.open.Store(tracked, nil)
		return tracked, nil
	}
}

// Close resets the connection, as a failing client or network would.
func (s *socket) Close() error {
	s.of.open.Delete(s)
	_ = s.SetLinger(0) // it may be closed already
	return s.TCPConn.Close()
}

func (s *sockets) reset() {
	for tracked := range s.open.Range {
		tracked.(*socket).Close()
	}
}
