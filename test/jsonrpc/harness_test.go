// Package jsonrpc_test drives both JSON-RPC dialects and the embedding API through real sockets.
package jsonrpc_test

import (
	"net/http"
	"testing"

	"github.com/patchbay-router/patchbay"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
)

func TestMain(m *testing.M) { routertest.Main(m) }

// rig is a router whose realm routertest.Realm is served over JSON-RPC.
type rig struct {
	*routertest.Router
	t    testing.TB
	http *http.Client
}

// startRig starts a router, after adjust, if not nil, has changed its configuration.
func startRig(t testing.TB, adjust func(*config.Config), services ...*patchbay.Service) *rig {
	t.Helper()
	cfg := routertest.Config(t)
	if cfg.JSONRPC.Realm = routertest.Realm; adjust != nil {
		adjust(cfg)
	}
	var options []patchbay.Option
	for _, service := range services {
		options = append(options, patchbay.WithService(service))
	}
	r := &rig{routertest.Start(t, cfg, options...), t, &http.Client{Transport: &http.Transport{}, Timeout: routertest.Patience}}
	t.Cleanup(r.http.CloseIdleConnections)
	return r
}

// reply is an HTTP response.
type reply struct {
	routertest.Response
	t testing.TB
}

// send makes a request. Each header is written "Name: value". It may run on any goroutine.
func (r *rig) send(method, url, body string, headers ...string) reply {
	r.t.Helper()
	return reply{routertest.Fetch(r.t, r.http, method, url, body, headers...), r.t}
}

// post sends a body to /public/rpc.
func (r *rig) post(body string, headers ...string) reply {
	r.t.Helper()
	return r.send(http.MethodPost, r.URL("http", "api_gateway.http")+"/public/rpc", body, headers...)
}

// is requires the status 200 and a body that matches a pattern, or 204 if that is empty.
func (p reply) is(pattern string) reply {
	p.t.Helper()
	if pattern == "" {
		return p.has(http.StatusNoContent, "")
	}
	return p.has(http.StatusOK, pattern)
}

// has requires a status, and a body that matches a pattern; see routertest.LikeJSON.
func (p reply) has(status int, pattern string) reply {
	p.t.Helper()
	p.Has(status, pattern)
	return p
}

// script joins the realm as a WAMP client that the test drives message by message.
func (r *rig) script() *routertest.Script {
	r.t.Helper()
	return routertest.Dial(r.t, r.WebSocketURL(), wampclient.Options{}).Join(routertest.Realm)
}
