package wampclient

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"io"
	"net"
	"net/http/httptest"
	"path/filepath"
	"testing"
	"time"

	"github.com/gobwas/ws"
	"go.uber.org/goleak"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// peer is the router's end of a connection, played by the test.
type peer struct {
	net.Conn
	t         *testing.T
	format    wamp.Format
	webSocket bool
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func testContext(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	t.Cleanup(cancel)
	return ctx
}

func connectPeer(t *testing.T, scheme string, options Options) (Conn, *peer) {
	t.Helper()
	network, address := "tcp", "127.0.0.1:0"
	if scheme == "unix" {
		network, address = "unix", filepath.Join(t.TempDir(), "s")
	}
	listener := must(net.Listen(network, address))
	defer listener.Close()
	if scheme == "wss" || scheme == "tls" {
		donor := httptest.NewTLSServer(nil) // for its certificate
		donor.Close()
		listener = tls.NewListener(listener, donor.TLS)
		options.TLS = &tls.Config{RootCAs: x509.NewCertPool()}
		options.TLS.RootCAs.AddCert(donor.Certificate())
	}
	accepted := make(chan *peer)
	go func() {
		p := &peer{Conn: must(listener.Accept()), t: t, format: options.Format, webSocket: scheme[0] == 'w'}
		_ = p.SetDeadline(time.Now().Add(30 * time.Second))
		if p.webSocket {
			must(ws.Upgrader{Protocol: func(name []byte) bool { return string(name) == p.format.Subprotocol() }}.Upgrade(p))
		} else {
			must(p.Write(p.readBytes(4)))
		}
		accepted <- p
	}()
	conn := must(Dial(testContext(t), scheme+"://"+listener.Addr().String(), options))
	p := <-accepted
	t.Cleanup(func() {
		conn.Drop()
		_ = p.Close()
	})
	return conn, p
}

func (p *peer) readBytes(n int) []byte {
	data := make([]byte, n)
	must(io.ReadFull(p, data))
	return data
}

// readFrame returns the opcode or RawSocket frame type, and the body.
func (p *peer) readFrame() (byte, []byte) {
	if p.webSocket {
		header := must(ws.ReadHeader(p))
		body := p.readBytes(int(header.Length))
		ws.Cipher(body, header.Mask, 0)
		return byte(header.OpCode), body
	}
	header := p.readBytes(4)
	return header[0], p.readBytes(int(header[1])<<16 | int(header[2])<<8 | int(header[3]))
}

func (p *peer) frame(text string) []byte {
	data := must(wamp.Check(wamp.JSON, []byte(text), 10)).In(p.format).Bytes()
	switch n := len(data); {
	case !p.webSocket:
		return append([]byte{0, byte(n >> 16), byte(n >> 8), byte(n)}, data...)
	case p.format == wamp.JSON:
		return ws.MustCompileFrame(ws.NewTextFrame(data))
	}
	return ws.MustCompileFrame(ws.NewBinaryFrame(data))
}

func (p *peer) say(messages ...string) {
	for _, text := range messages {
		must(p.Write(p.frame(text)))
	}
}

func (p *peer) hear() string {
	_, body := p.readFrame()
	return must(wamp.Check(p.format, body, 10)).String()
}

func (p *peer) expect(want string) {
	p.t.Helper()
	if got := p.hear(); got != want {
		p.t.Errorf("the client sent %.200s, want %.200s", got, want)
	}
}

func asJSON(m wamp.Message) string { return string(wamp.Append(nil, wamp.JSON, m)) }
