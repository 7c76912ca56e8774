package wampclient

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const (
	maxMessageSize = 64 << 20
	// maxDepth is generous: how deep a message may be is for the router to say.
	maxDepth       = 10_000
	maxQueuedPongs = 64
	closeTimeout   = time.Second
)

var errURL = errors.New("the URL must be ws://host[:port]/path, wss://..., tcp://host:port, tls://host:port or unix:///path")

// framing is what differs between WebSocket and RawSocket.
type framing interface {
	frame(message []byte) ([]byte, error)
	// next reads a message from the socket. The caller owns its bytes.
	next(ctx context.Context, s *socket) ([]byte, error)
	// farewell is written before an orderly close.
	farewell() []byte
}

type socket struct {
	framing
	format wamp.Format
	plain  net.Conn
	conn   net.Conn // plain, or TLS on top of it

	unread []byte
	ended  error

	pongMutex sync.Mutex
	pongs     [][]byte
	closeOnce sync.Once
}

func openSocket(ctx context.Context, u *url.URL, options Options) (*socket, error) {
	network, address := "tcp", u.Host
	switch {
	case u.Scheme == "unix" && u.Host+u.Path != "":
		network, address = "unix", u.Host+u.Path
	case u.Hostname() == "":
		return nil, errURL
	case u.Scheme == "ws":
		address = net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "80"))
	case u.Scheme == "wss":
		address = net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "443"))
	case u.Scheme != "tcp" && u.Scheme != "tls" || u.Port() == "":
		return nil, errURL
	}
	dial := options.DialContext
	if dial == nil {
		dial = new(net.Dialer).DialContext
	}
	plain, err := dial(ctx, network, address)
	if err != nil {
		return nil, err
	}
	s := &socket{format: options.Format, plain: plain, conn: plain}
	if u.Scheme == "wss" || u.Scheme == "tls" {
		config := cmp.Or(options.TLS, new(tls.Config)).Clone()
		config.ServerName = cmp.Or(config.ServerName, u.Hostname())
		s.conn = tls.Client(plain, config)
	}
	return s, nil
}

func (s *socket) Format() wamp.Format { return s.format }

func (s *socket) Send(m wamp.Message) error { return s.SendRaw(wamp.Append(nil, s.format, m)) }

// SendRaw needs no lock: a frame is one Write, and those do not interleave.
func (s *socket) SendRaw(data []byte) error {
	frame, err := s.frame(data)
	if err == nil {
		_, err = s.conn.Write(frame)
	}
	return err
}

func (s *socket) Receive(ctx context.Context) (wamp.Message, error) {
	if s.ended != nil {
		return nil, s.ended
	}
	data, err := s.next(ctx, s)
	if closed := new(CloseError); errors.As(err, &closed) {
		s.ended = err
	}
	if err != nil {
		return nil, err
	}
	m, err := wamp.Decode(s.format, data, maxDepth)
	if err != nil {
		return nil, fmt.Errorf("malformed message from the router: %w", err)
	}
	return m, nil
}

// peek returns at least n unread bytes. Nothing is consumed until a frame is whole, which is
// what lets a Receive be abandoned at any moment.
func (s *socket) peek(ctx context.Context, n int) ([]byte, error) {
	if len(s.unread) >= n {
		return s.unread, nil
	}
	interrupted := make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		_ = s.conn.SetReadDeadline(time.Unix(1, 0))
		close(interrupted)
	})
	defer func() {
		if !stop() {
			<-interrupted
			_ = s.conn.SetReadDeadline(time.Time{})
		}
	}()
	for len(s.unread) < n {
		if len(s.unread) == cap(s.unread) {
			s.unread = slices.Grow(s.unread, max(4096, len(s.unread)))
		}
		count, err := s.conn.Read(s.unread[len(s.unread):cap(s.unread)])
		s.unread = s.unread[:len(s.unread)+count]
		switch {
		case err == nil || len(s.unread) >= n:
		case errors.Is(err, os.ErrDeadlineExceeded) && ctx.Err() != nil:
			return nil, ctx.Err()
		default:
			return nil, &CloseError{Err: err}
		}
	}
	return s.unread, nil
}

// take consumes a whole frame and returns its body, which later reads leave alone.
func (s *socket) take(ctx context.Context, header, body int) ([]byte, error) {
	end := header + body
	data, err := s.peek(ctx, end)
	if err != nil {
		return nil, err
	}
	s.unread = data[end:]
	return data[header:end:end], nil
}

// pong writes from another goroutine, because a router that has stopped reading this socket may
// be waiting for it to be read.
func (s *socket) pong(frame []byte) {
	s.pongMutex.Lock()
	defer s.pongMutex.Unlock()
	if len(s.pongs) == 0 {
		go s.writePongs(frame)
	}
	if len(s.pongs) < maxQueuedPongs {
		s.pongs = append(s.pongs, frame)
	}
}

func (s *socket) writePongs(frame []byte) {
	for frame != nil {
		_, _ = s.conn.Write(frame) // a broken socket shows in the next read
		s.pongMutex.Lock()
		if s.pongs, frame = s.pongs[1:], nil; len(s.pongs) > 0 {
			frame = s.pongs[0]
		}
		s.pongMutex.Unlock()
	}
}

func (s *socket) Close() (err error) {
	s.closeOnce.Do(func() {
		defer time.AfterFunc(closeTimeout, s.Drop).Stop()
		_, _ = s.conn.Write(s.farewell()) // the router may have gone first
		if s.conn != s.plain {
			_ = s.conn.Close()
		}
		if err = s.plain.Close(); errors.Is(err, net.ErrClosed) {
			err = nil
		}
	})
	return err
}

func (s *socket) Drop() {
	if tcp, ok := s.plain.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0)
	}
	_ = s.plain.Close()
}
