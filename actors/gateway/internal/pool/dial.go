package pool

import (
	"bufio"
	"context"
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"net"
	"net/url"
	"syscall"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/tree"
)

// connection is an open connection to an origin, perhaps through a proxy.
type connection struct {
	net.Conn
	// socket lies under any TLS. Closing it never waits for the peer.
	socket net.Conn
	raw    syscall.RawConn
	origin Origin
	opened time.Duration
	used   bool
	// deadline ends the present request. due is the same as a reading of tree.Clock.
	deadline time.Time
	due      time.Duration
	// These are set when a proxy relays plain HTTP.
	targetPrefix, proxyAuthorization string
}

// expireAfter may allow a little more than timeout, so that one deadline serves the
// many requests of a busy moment and the runtime's timer is not moved for each.
func (c *connection) expireAfter(now, timeout time.Duration) {
	timeout = min(timeout, 365*24*time.Hour)
	slack := min(timeout/100, 50*time.Millisecond)
	if spare := c.due - now - timeout; spare < 0 || spare > slack {
		c.due, c.deadline = now+timeout+slack, time.Now().Add(timeout+slack)
		_ = c.socket.SetDeadline(c.deadline) // it fails only if closed, and then so does the write
	}
}

func (p *Pool) dial(ctx context.Context, origin Origin) (*connection, error) {
	target := origin.url()
	proxy, err := p.options.Proxy(target)
	if err != nil || proxy != nil && proxy.Scheme != "http" && proxy.Scheme != "https" {
		return nil, plainError("the proxy in the environment is not an http or https URL")
	}
	first := target
	if proxy != nil {
		first = proxy
	}
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", address(first))
	if err != nil {
		return nil, err
	}
	c := &connection{Conn: socket, socket: socket, origin: origin, opened: tree.Clock()}
	stopWatching := context.AfterFunc(ctx, func() { socket.Close() })
	if c.raw, err = socket.(syscall.Conn).SyscallConn(); err == nil {
		c.Conn = direct(socket, c.raw)
		err = c.negotiate(target, proxy, p.options.TLS)
	}
	if !stopWatching() {
		err = ctx.Err()
	}
	if err != nil {
		socket.Close()
		return nil, err
	}
	return c, nil
}

func (c *connection) negotiate(target, proxy *url.URL, settings *tls.Config) error {
	if proxy != nil {
		if err := c.secure(proxy, settings); err != nil {
			return err
		}
		if !c.origin.TLS {
			c.targetPrefix, c.proxyAuthorization = target.String(), basicCredentials(proxy.User)
		} else if err := c.tunnel(address(target), basicCredentials(proxy.User)); err != nil {
			return err
		}
	}
	return c.secure(target, settings)
}

// secure starts TLS if the peer's scheme asks for it.
func (c *connection) secure(peer *url.URL, settings *tls.Config) error {
	if peer.Scheme != "https" {
		return nil
	}
	settings = settings.Clone()
	settings.ServerName = peer.Hostname()
	client := tls.Client(c.Conn, settings)
	c.Conn = client
	return client.Handshake()
}

func (c *connection) tunnel(address, authorization string) error {
	var request fasthttp.RequestHeader
	request.SetMethod(fasthttp.MethodConnect)
	request.SetRequestURI(address)
	request.SetHost(address)
	if authorization != "" {
		request.Set("Proxy-Authorization", authorization)
	}
	if _, err := c.Write(request.Header()); err != nil {
		return err
	}
	// Nothing follows the proxy's answer until we speak, so the reader cannot take too much.
	var response fasthttp.ResponseHeader
	if err := response.Read(bufio.NewReader(c)); err != nil {
		return err
	}
	if status := response.StatusCode(); status/100 != 2 {
		return plainError(fmt.Sprintf("the proxy answered %d", status))
	}
	return nil
}

func basicCredentials(user *url.Userinfo) string {
	if user == nil {
		return ""
	}
	password, _ := user.Password()
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(user.Username()+":"+password))
}
