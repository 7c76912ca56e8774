package transports_test

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/pires/go-proxyproto"

	"github.com/patchbay-router/patchbay"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
)

func canJoin(t *testing.T, url string, options wampclient.Options) bool {
	ctx, cancel := context.WithTimeout(t.Context(), routertest.Patience)
	defer cancel()
	s, err := wampclient.Connect(ctx, url, options, routertest.Realm, wampclient.Login{})
	if err == nil {
		s.Drop()
	}
	return err == nil
}

func TestHealthRoutesAreOnlyOnTheAdminListener(t *testing.T) {
	router := routertest.Start(t, routertest.Config(t))
	for listener, status := range map[string]int{"admin_api.http": http.StatusNoContent, "api_gateway.http": http.StatusNotFound} {
		w := connect(t, router.Addr(listener))
		for _, path := range []string{"/ping", "/ready"} {
			w.write("GET " + path + " HTTP/1.1\r\nHost: localhost\r\n\r\n")
			w.expectStatus(status, "")
		}
	}
}

func TestClientCertificatesAndVersions(t *testing.T) {
	cfg, certificate := routertest.Config(t), routertest.NewCertificate(t)
	certificate.Serve(&cfg.Listeners.HTTPS.Listener)
	cfg.Listeners.HTTPS.TLS.VerifyPeer, cfg.Listeners.HTTPS.TLS.FailIfNoPeerCert = true, true
	url := routertest.Start(t, cfg).URL("wss", "api_gateway.https") + "/ws"
	for name, c := range map[string]struct {
		own      []tls.Certificate
		version  uint16
		admitted bool
	}{
		"trusted":  {[]tls.Certificate{certificate.Pair}, tls.VersionTLS13, true},
		"too old":  {[]tls.Certificate{certificate.Pair}, tls.VersionTLS12, false},
		"stranger": {[]tls.Certificate{routertest.NewCertificate(t).Pair}, tls.VersionTLS13, false},
		"none":     {nil, tls.VersionTLS13, false},
	} {
		options := certificate.Trust()
		options.Certificates, options.MaxVersion = c.own, c.version
		if canJoin(t, url, wampclient.Options{TLS: options}) != c.admitted {
			t.Errorf("%s: admitted should be %v", name, c.admitted)
		}
	}
}

func TestProxyProtocol(t *testing.T) {
	cfg, certificate := routertest.Config(t), routertest.NewCertificate(t)
	certificate.Serve(&cfg.Listeners.RawTLS.Listener)
	cfg.Listeners.HTTP.ProxyProtocol, cfg.Listeners.RawTCP.ProxyProtocol = true, true
	cfg.Listeners.RawTLS.ProxyProtocol, cfg.Listeners.RawTLS.ProxyProtocolStrict = true, true
	router := routertest.Start(t, cfg)
	client := &net.TCPAddr{IP: net.IPv4(192, 0, 2, 7), Port: 4711}
	for url, strict := range map[string]bool{router.WebSocketURL(): false, router.URL("tcp", "wamp.tcp"): false, router.URL("tls", "wamp.tls"): true} {
		options := wampclient.Options{TLS: certificate.Trust()}
		if canJoin(t, url, options) == strict {
			t.Errorf("%s without a header: admitted should be %v", url, !strict)
		}
		for _, version := range []byte{1, 2} {
			options.DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
				conn, err := new(net.Dialer).DialContext(ctx, network, address)
				if err == nil {
					_, err = proxyproto.HeaderProxyFromAddrs(version, client, conn.RemoteAddr()).WriteTo(conn)
				}
				return conn, err
			}
			c := routertest.Dial(t, url, options).Join(routertest.Realm)
			c.Say(`[48,1,{},"wamp.session.get",[%d]]`, c.ID)
			c.Expect(`[50,1,{},[{"session":"*","authid":"*","authrole":"*","authmethod":"*","authprovider":"*",
				"transport":{"type":"*","protocol":"wamp.2.json","is_secure":%v,"peername":"192.0.2.7:4711"}}]]`, strict)
		}
	}
}

func TestConnectionLimitRefusesInTheClientsProtocol(t *testing.T) {
	cfg := routertest.Config(t)
	cfg.Listeners.HTTP.MaxConnections, cfg.Listeners.RawTCP.MaxConnections = 1, 1
	router := routertest.Start(t, cfg)
	for _, url := range []string{router.WebSocketURL(), router.URL("tcp", "wamp.tcp")} {
		first := routertest.Dial(t, url, wampclient.Options{}).Join(routertest.Realm)
		if strings.HasPrefix(url, "ws") {
			w := connect(t, router.Addr("api_gateway.http"))
			w.write(handshake("wamp.2.json", ""))
			w.expectStatus(http.StatusServiceUnavailable, "api_gateway.http.max_connections")
		} else {
			w := connect(t, router.Addr("wamp.tcp"))
			w.write("\x7f\xf1\x00\x00")
			w.expect("\x7f\x40\x00\x00")
		}
		first.Sync()
		first.Drop()
		routertest.Eventually(t, "the place is free again", func() bool { return canJoin(t, url, wampclient.Options{}) })
	}
}

func TestStartNamesThePortThatIsTaken(t *testing.T) {
	cfg := routertest.Config(t)
	cfg.Listeners.RawTCP.Port = routertest.Start(t, routertest.Config(t)).Addr("wamp.tcp").(*net.TCPAddr).Port
	if _, err := patchbay.Start(cfg); err == nil || !strings.Contains(err.Error(), "wamp.tcp.port") {
		t.Errorf("got %v", err)
	}
}

func TestHalfAFrameHoldsUpNobody(t *testing.T) {
	router := routertest.Start(t, routertest.Config(t))
	for range 8 {
		w := connect(t, router.Addr("wamp.tcp"))
		w.write("\x7f\xf1\x00\x00" + "\x00\x3f\xff\xff[")
		if _, err := io.CopyN(io.Discard, w.in, 4); err != nil {
			t.Fatal(err)
		}
	}
	routertest.Dial(t, router.WebSocketURL(), wampclient.Options{}).Join(routertest.Realm).Sync()
}
