package admin

import (
	"errors"
	"log/slog"
	"net/http"
	"testing"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/adminapi"
	"github.com/patchbay-router/patchbay/transports/listener"
	"github.com/patchbay-router/patchbay/transports/web"
)

// The guard is told that its listener is on every interface; the socket stays on loopback.
func TestOffLoopbackNeedsAToken(t *testing.T) {
	for _, c := range []struct {
		token, offered config.Secret
		host           string
		want           int
	}{
		{"", "", "127.0.0.1", http.StatusForbidden},
		{"", "anything", "127.0.0.1", http.StatusForbidden},
		{"token", "", "127.0.0.1", http.StatusUnauthorized},
		{"token", "token", "192.0.2.1:18081", http.StatusOK},
		{"token", "token", "foreign.example", http.StatusForbidden},
	} {
		cfg, log := config.Default(), slog.New(slog.DiscardHandler)
		cfg.UseFreePorts()
		onLoopback := cfg.Listeners.AdminHTTP
		cfg.Listeners.AdminHTTP.IP, cfg.Operations.AdminToken = "0.0.0.0", c.token
		var mux web.Mux
		mux.Handle("/", newGuard(func() *config.Config { return cfg }).protect(func(*fasthttp.RequestCtx) {}))
		l, err := listener.Listen(onLoopback.Listener, log)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(l.Close)
		l.Serve(web.NewServer(onLoopback, cfg.Limits, &mux, nil, log).ServeConn)

		request, _ := http.NewRequest(http.MethodGet, "http://"+l.Addr().String(), nil)
		request.Host, request.Close = c.host, true
		request.Header.Set("Authorization", "Bearer "+c.offered.Reveal())
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			t.Fatal(err)
		}
		if response.Body.Close(); response.StatusCode != c.want {
			t.Errorf("token %q, offered %q, host %s: got %d, want %d", c.token.Reveal(), c.offered.Reveal(), c.host, response.StatusCode, c.want)
		}
	}
}

func FuzzFaultBody(f *testing.F) {
	f.Add([]byte(`{"service":"stock","requests":"token","duration":"1s","delay":"5ms","status":503,"ratio":0.5}`))
	f.Add([]byte("\ufeff{\"duration\":5} x"))
	f.Fuzz(func(t *testing.T, body []byte) {
		fault, err := decode[adminapi.Fault](body)
		if err == nil {
			err = checkFault(fault)
		}
		if problem, ok := errors.AsType[*adminapi.Problem](err); err != nil && (!ok || problem.Status != http.StatusBadRequest) {
			t.Fatalf("got %v, want a 400", err)
		}
		if err == nil && (fault.Duration <= 0 || max(fault.Duration, fault.Delay) > adminapi.Duration(longestFault)) {
			t.Fatalf("accepted a fault without a bound: %+v", fault)
		}
	})
}
