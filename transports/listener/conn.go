package listener

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/pires/go-proxyproto"

	"github.com/patchbay-router/patchbay/transports/socket"
)

// Conn is an accepted connection whose PROXY header and TLS handshake are done.
type Conn struct {
	net.Conn
	// Peer is the client's address: the PROXY header's if there was one, and
	// loopback on a Unix socket.
	Peer netip.AddrPort
	// TLS is nil on a plain connection.
	TLS *tls.Conn
	// OverLimit says that the handler must refuse the client, in its own protocol.
	OverLimit bool

	listener *Listener
	raw      net.Conn
	// done is set once the connection is closed or detached.
	done atomic.Bool
}

// replaying is a connection with bytes that were read ahead of their turn.
type replaying struct {
	net.Conn
	early []byte
}

func (r *replaying) Read(into []byte) (int, error) {
	if len(r.early) == 0 {
		return r.Conn.Read(into)
	}
	n := copy(into, r.early)
	r.early = r.early[n:]
	return n, nil
}

func (c *Conn) handshake() error {
	settings := &c.listener.settings
	c.Peer = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), 0)
	if tcp, ok := c.raw.(*net.TCPConn); ok {
		c.setPeer(tcp.RemoteAddr())
		if err := c.tune(tcp); err != nil {
			return err
		}
	}
	if !settings.ProxyProtocol && settings.TLS == nil {
		return nil
	}
	if err := c.raw.SetDeadline(time.Now().Add(c.listener.HandshakeTimeout)); err != nil {
		return err
	}
	if settings.ProxyProtocol {
		if err := c.readProxyHeader(); err != nil {
			return err
		}
	}
	if settings.TLS != nil {
		c.TLS = tls.Server(c.Conn, c.listener.tls.Load())
		c.Conn = c.TLS
		if err := c.TLS.Handshake(); err != nil {
			return err
		}
	}
	return c.raw.SetDeadline(time.Time{})
}

func (c *Conn) tune(tcp *net.TCPConn) (err error) {
	settings := &c.listener.settings
	if !settings.NoDelay {
		err = tcp.SetNoDelay(false)
	}
	if settings.SendBuffer > 0 {
		err = errors.Join(err, tcp.SetWriteBuffer(settings.SendBuffer))
	}
	if settings.ReceiveBuffer > 0 {
		err = errors.Join(err, tcp.SetReadBuffer(settings.ReceiveBuffer))
	}
	return err
}

func (c *Conn) setPeer(addr net.Addr) {
	if tcp, ok := addr.(*net.TCPAddr); ok {
		c.Peer = netip.AddrPortFrom(tcp.AddrPort().Addr().Unmap(), uint16(tcp.Port))
	}
}

func (c *Conn) readProxyHeader() error {
	reader := bufio.NewReader(c.raw)
	header, err := proxyproto.Read(reader)
	if err != nil && (c.listener.settings.ProxyProtocolStrict || !errors.Is(err, proxyproto.ErrNoProxyProtocol)) {
		return err
	}
	if header != nil && !header.Command.IsLocal() {
		c.setPeer(header.SourceAddr)
	}
	early, _ := reader.Peek(reader.Buffered())
	c.Conn = &replaying{c.raw, bytes.Clone(early)}
	return nil
}

// RemoteAddr is Peer.
func (c *Conn) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(c.Peer) }

// Read reports the end of input once the connection is detached, so that its
// former reader can be emptied without waiting.
func (c *Conn) Read(into []byte) (int, error) {
	if c.done.Load() {
		return 0, io.EOF
	}
	return c.Conn.Read(into)
}

// Close does nothing once the connection is detached.
func (c *Conn) Close() error {
	if c.done.Swap(true) {
		return nil
	}
	defer c.listener.release()
	defer c.listener.forget(c)
	return c.Conn.Close()
}

// Detach hands the connection over for a [socket.Engine]. It keeps its place in
// the listener's count until it is released.
func (c *Conn) Detach() socket.Accepted {
	c.done.Store(true)
	c.listener.forget(c)
	_ = c.raw.SetDeadline(time.Time{}) // it fails only on a connection that is already dead
	accepted := socket.Accepted{Conn: c.Conn, Linger: c.listener.settings.Linger, Release: c.listener.release}
	if r, ok := c.Conn.(*replaying); ok {
		accepted.Conn, accepted.Early = r.Conn, r.early
	}
	return accepted
}
