// Package listener accepts connections for every transport: socket options, the
// connection limit, the PROXY protocol and TLS.
package listener

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/patchbay-router/patchbay/config"
)

// maxRefusing is how many connections over the limit are told so at one time. Any
// more are simply closed.
const maxRefusing = 64

// Listener is an open port or Unix socket.
type Listener struct {
	// HandshakeTimeout bounds the PROXY header and the TLS handshake together.
	HandshakeTimeout time.Duration

	protocols []string
	settings  config.Listener
	log       *slog.Logger
	socket    net.Listener
	tls       atomic.Pointer[tls.Config]
	open      atomic.Int64
	refused   atomic.Uint64
	release   func()
	running   sync.WaitGroup

	mu sync.Mutex
	// conns are those not yet closed or detached. It is nil once the listener is closed.
	conns map[*Conn]struct{}
}

// Listen opens a TCP listener. It accepts nothing until Serve. With TLS, it offers
// the protocols through ALPN.
func Listen(settings config.Listener, log *slog.Logger, protocols ...string) (*Listener, error) {
	l := newListener(settings, log)
	l.protocols = protocols
	commit, err := l.LoadCertificates(settings)
	if err != nil {
		return nil, err
	}
	commit()
	options := net.ListenConfig{KeepAlive: -1, Control: control(settings)}
	if settings.KeepAlive {
		options.KeepAlive = 0
	}
	options.SetMultipathTCP(false)
	if l.socket, err = options.Listen(context.Background(), settings.Network(), settings.Address()); err != nil {
		return nil, fmt.Errorf("%s: %w (set %[1]s.port, or %[1]s.enabled = off)", settings.Name, err)
	}
	if err := setBacklog(l.socket.(*net.TCPListener), settings.Backlog); err != nil {
		l.socket.Close()
		return nil, fmt.Errorf("%s.backlog: %w", settings.Name, err)
	}
	return l, nil
}

// ListenUnix opens a Unix socket, taking over a file that a dead process left behind.
func ListenUnix(path string, settings config.Listener, log *slog.Logger) (*Listener, error) {
	if info, err := os.Lstat(path); err == nil && info.Mode()&os.ModeSocket != 0 {
		if conn, err := net.DialTimeout("unix", path, time.Second); err == nil {
			conn.Close()
		} else {
			os.Remove(path)
		}
	}
	settings.ProxyProtocol, settings.TLS = false, nil
	l := newListener(settings, log)
	var err error
	if l.socket, err = net.Listen("unix", path); err != nil {
		return nil, fmt.Errorf("%s: %w", settings.Name, err)
	}
	return l, nil
}

func newListener(settings config.Listener, log *slog.Logger) *Listener {
	l := &Listener{settings: settings, log: log, HandshakeTimeout: 5 * time.Second, conns: map[*Conn]struct{}{}}
	l.release = func() { l.open.Add(-1) }
	return l
}

// Name is the listener's key prefix, such as "api_gateway.http".
func (l *Listener) Name() string { return l.settings.Name }

// Addr is the address that was bound.
func (l *Listener) Addr() net.Addr { return l.socket.Addr() }

// Counts returns the connections now open, and those refused so far.
func (l *Listener) Counts() (open int64, refused uint64) { return l.open.Load(), l.refused.Load() }

// Serve starts accepting. Each connection is handled on a goroutine of its own;
// handle must close it or detach it.
func (l *Listener) Serve(handle func(*Conn)) {
	l.running.Go(func() {
		var spare spareDescriptor
		spare.reserve()
		defer spare.free()
		for {
			raw, err := l.socket.Accept()
			switch {
			case errors.Is(err, net.ErrClosed):
				return
			case err != nil:
				l.shed(&spare, err)
			default:
				l.admit(raw, handle)
			}
		}
	})
}

func (l *Listener) admit(raw net.Conn, handle func(*Conn)) {
	over := l.open.Add(1) - int64(l.settings.MaxConnections)
	c := &Conn{Conn: raw, raw: raw, listener: l, OverLimit: over > 0}
	if c.OverLimit {
		l.countRefusal(errors.New("max_connections is reached"))
	}
	l.mu.Lock()
	admitted := l.conns != nil && over <= maxRefusing
	if admitted {
		l.conns[c] = struct{}{}
	}
	l.mu.Unlock()
	if !admitted {
		raw.Close()
		l.release()
		return
	}
	l.running.Go(func() {
		defer func() {
			if reason := recover(); reason != nil {
				l.log.Error("connection handler failed", "listener", l.Name(), "reason", fmt.Sprint(reason), "stack", string(debug.Stack()))
				c.Close()
			}
		}()
		if err := c.handshake(); err != nil {
			l.log.Debug("handshake failed", "listener", l.Name(), "peer", raw.RemoteAddr(), "error", err)
			c.Close()
			return
		}
		handle(c)
	})
}

// shed turns a waiting peer away when no descriptor is free to serve it, so that
// it is not left hanging in the backlog.
func (l *Listener) shed(spare *spareDescriptor, cause error) {
	const pause = 10 * time.Millisecond
	socket, ok := l.socket.(interface{ SetDeadline(time.Time) error })
	if !ok || !spare.free() || socket.SetDeadline(time.Now().Add(pause)) != nil {
		time.Sleep(pause)
	} else {
		if raw, err := l.socket.Accept(); err == nil {
			raw.Close()
			l.countRefusal(cause)
		}
		_ = socket.SetDeadline(time.Time{}) // it fails only on a closed listener
	}
	spare.reserve()
}

func (l *Listener) countRefusal(cause error) {
	// Logging at powers of two keeps a flood of peers from flooding the log.
	if n := l.refused.Add(1); n&(n-1) == 0 {
		l.log.Warn("refusing connections", "listener", l.Name(), "cause", cause, "refused_so_far", n)
	}
}

type spareDescriptor struct{ file *os.File }

func (s *spareDescriptor) reserve() {
	if s.file == nil {
		s.file, _ = os.Open(os.DevNull) // it is tried again after the next refusal
	}
}

func (s *spareDescriptor) free() bool {
	held := s.file != nil
	if held {
		s.file.Close()
	}
	s.file = nil
	return held
}

// StopAccepting frees the port and leaves open connections alone.
func (l *Listener) StopAccepting() { l.socket.Close() }

// Close frees the port, closes the connections that were not detached, and waits
// for their handlers.
func (l *Listener) Close() {
	l.StopAccepting()
	l.mu.Lock()
	conns := l.conns
	l.conns = nil
	l.mu.Unlock()
	for c := range conns {
		c.raw.Close()
	}
	l.running.Wait()
}

func (l *Listener) forget(c *Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.conns, c)
}
