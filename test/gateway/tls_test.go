package gateway_test

import (
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay/internal/routertest"
)

func authorityFile(t *testing.T, api *upstream) string {
	return writeFile(t, "ca.pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: api.Certificate().Raw}))
}

func TestPrivateAuthority(t *testing.T) {
	t.Parallel()
	api := unstarted(t, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, `{"access_token":"t"}`) })
	api.StartTLS()
	s := service("s", api.URL)
	s.Retries = 0
	r := start(t, s)
	r.expect("s.head", at("a"), connectionFailed)
	if reason := r.status().Reason; !strings.Contains(reason, "cert_manager.cacertfile") {
		t.Errorf("the reason is %q", reason)
	}
	cfg := configure(t, fetching(s, api.URL))
	cfg.Gateway.CACertFile = authorityFile(t, api)
	startWith(t, cfg).expect("s.head", at("a"), empty)
	equal(t, "requests", api.hits.Load(), 2)
}

// Loopback is never proxied, so the services have names. Only the proxy sees them,
// and it relays everything to the test's own server.
func TestProxyFromEnvironment(t *testing.T) {
	api := unstarted(t, func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, r.Host, r.Header.Get("Proxy-Authorization"))
	})
	api.StartTLS()
	seen, record := recorder("Proxy-Authorization")
	proxy := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if record(w, r); r.Method != http.MethodConnect {
			return
		}
		near := takeSocket(w)
		defer near.Close()
		far, err := net.Dial("tcp", api.Listener.Addr().String())
		if err != nil {
			return
		}
		fmt.Fprint(near, "HTTP/1.1 200 OK\r\n\r\n")
		go func() { _, _ = io.Copy(near, far) }()
		_, _ = io.Copy(far, near)
		far.Close()
	})
	t.Setenv("HTTPS_PROXY", "http://u:p@"+proxy.Listener.Addr().String())
	t.Setenv("HTTP_PROXY", "http://u:p@"+proxy.Listener.Addr().String())
	impostor := service("impostor", "https://other.test")
	impostor.Retries = 0
	// httptest's certificate is for example.com.
	cfg := configure(t, service("secure", "https://example.com"), service("plain", "http://plain.test/v1"), impostor)
	cfg.Gateway.CACertFile = authorityFile(t, api)
	r := startWith(t, cfg)
	const credentials = " [Proxy-Authorization: Basic dTpw]"
	r.expect("secure.get", at("a"), `{"status":200,"body":"example.com"}`)
	equal(t, "tunnel", routertest.Within(t, seen), "CONNECT example.com:443"+credentials)
	r.expect("plain.get", at("a"), empty)
	equal(t, "relay", routertest.Within(t, seen), "GET http://plain.test/v1/a"+credentials)
	r.expect("impostor.get", at("a"), connectionFailed)
	equal(t, "reason", r.status().Reason, "connecting: the certificate is for another host")
}
