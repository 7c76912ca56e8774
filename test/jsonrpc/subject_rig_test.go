package jsonrpc_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// subjectRealm admits nobody without credentials. The internal API acts as "services".
const subjectRealm = `[{"uri":"org.shop","authmethods":["password","ticket","trust"],
 "groups":[{"name":"user"},{"name":"backend"}],
 "users":[{"username":"ann","password":"ann-password","groups":["user"]},{"username":"bob","password":"bob-password"},
  {"username":"services","groups":["backend"]},{"username":"worker"}],
 "sources":[{"usernames":["ann","bob"],"authmethod":"password"},{"usernames":["ann"],"authmethod":"ticket"},
  {"usernames":["worker"],"authmethod":"trust"}],
 "grants":[{"roles":["user","backend"],"permissions":["wamp.call","wamp.publish"],"uri":"s","match":"prefix"},
  {"roles":["worker"],"permissions":["wamp.call","wamp.register","wamp.subscribe"],"uri":"*"}]}]`

// subjectRig is a router that serves both APIs, with one WAMP session.
type subjectRig struct {
	*routertest.Router
	t      *testing.T
	worker *wampclient.Session
	http   *http.Client
}

// startSubject serves an open realm, unless adjust says otherwise.
func startSubject(t *testing.T, adjust ...func(*config.Config)) *subjectRig {
	t.Helper()
	cfg := routertest.Config(t)
	cfg.JSONRPC.Realm, cfg.JSONRPC.Internal.Enabled = routertest.Realm, true
	for _, change := range adjust {
		change(cfg)
	}
	r := &subjectRig{Router: routertest.Start(t, cfg), t: t, http: &http.Client{
		Transport: &http.Transport{}, Timeout: routertest.Patience,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	t.Cleanup(r.http.CloseIdleConnections)
	var err error
	login := wampclient.Login{AuthID: "worker", Methods: []string{"trust"}}
	if r.worker, err = wampclient.Connect(t.Context(), r.WebSocketURL(), wampclient.Options{}, cfg.JSONRPC.Realm, login); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(r.worker.Drop)
	return r
}

func subjectRealms(file string) []auth.Realm {
	realms, problems := auth.ParseRealms([]byte(file), auth.SpecRules{})
	if realms == nil {
		panic(fmt.Sprint(problems))
	}
	return realms
}

func withSubjectRealm(cfg *config.Config) {
	cfg.Realms, cfg.Security.Password.Iterations = subjectRealms(subjectRealm), 4096
	cfg.JSONRPC.Realm, cfg.JSONRPC.Internal.AuthID = "org.shop", "services"
}

// withPortsAt makes the service at url the subject "shop". It comes after the realm is chosen.
func withPortsAt(url string) func(*config.Config) {
	return func(cfg *config.Config) {
		s := config.NewService("shop", url)
		s.Protocol, s.Subject, s.Realm, s.Pool.HealthCheck.Enabled = "ports", "shop", cfg.JSONRPC.Realm, false
		cfg.Gateway.Services = append(cfg.Gateway.Services, s)
	}
}

// subjectMessage is a request that a mock service got, or a response of the router's.
type subjectMessage struct {
	status int
	path   string
	header http.Header
	body   string
}

func (m subjectMessage) String() string { return fmt.Sprint(m.status, " ", m.body) }

// at follows a path of keys and list positions into the body.
func (m subjectMessage) at(path ...any) wamp.Raw {
	value, _ := wamp.Check(wamp.JSON, []byte(m.body), wamp.DefaultMaxDepth)
	for _, step := range path {
		if key, isKey := step.(string); isKey {
			value = value.Get(key)
			continue
		}
		list, position := value, 0
		value = wamp.Raw{}
		for item := range list.Items() {
			if position == step {
				value = item
			}
			position++
		}
	}
	return value
}

// mockPorts answers every request with answer's status and body, and passes it on.
func mockPorts(t *testing.T, answer func(subjectMessage) (int, string)) (url string, requests <-chan subjectMessage) {
	seen := make(chan subjectMessage, 64)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		request := subjectMessage{path: r.URL.EscapedPath(), header: r.Header, body: string(body)}
		seen <- request
		status, text := answer(request)
		w.WriteHeader(status)
		_, _ = io.WriteString(w, text)
	}))
	t.Cleanup(server.Close)
	return server.URL, seen
}

func subjectNext[T any](t *testing.T, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(routertest.Patience):
		t.Fatal("nothing arrived")
	}
	return value
}

// send makes a request. Headers are names and values in turn.
func (r *subjectRig) send(listener, verb, path, body string, headers ...string) subjectMessage {
	r.t.Helper()
	request, err := http.NewRequest(verb, r.URL("http", listener)+path, strings.NewReader(body))
	if err != nil {
		r.t.Fatal(err)
	}
	request.Header.Set("Content-Type", "application/json")
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	response, err := r.http.Do(request)
	if err != nil {
		r.t.Fatal(err)
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		r.t.Fatal(err)
	}
	return subjectMessage{status: response.StatusCode, header: response.Header, body: string(text)}
}

func (r *subjectRig) external(path, body string, headers ...string) subjectMessage {
	r.t.Helper()
	return r.send("api_gateway.http", http.MethodPost, path, body, headers...)
}

func (r *subjectRig) internal(path, body string, headers ...string) subjectMessage {
	r.t.Helper()
	return r.send("jsonrpc.internal", http.MethodPost, path, body, headers...)
}

func subjectBody(method, params string) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":1,"method":%q,"params":%s}`, method, params)
}

// call uses the external API at the method's own path.
func (r *subjectRig) call(method, params string, headers ...string) subjectMessage {
	r.t.Helper()
	return r.external("/rpc/"+strings.ReplaceAll(method, ".", "/"), subjectBody(method, params), headers...)
}

// notify is call with no id.
func (r *subjectRig) notify(method, params string, headers ...string) subjectMessage {
	r.t.Helper()
	return r.external("/rpc/"+strings.ReplaceAll(method, ".", "/"), strings.Replace(subjectBody(method, params), `"id":1,`, "", 1), headers...)
}

func (r *subjectRig) same(got any, want string) {
	r.t.Helper()
	if text := fmt.Sprint(got); text != want {
		r.t.Errorf("\n got %s\nwant %s", text, want)
	}
}

func (r *subjectRig) succeeds(m subjectMessage, result string) {
	r.t.Helper()
	r.same(m, `200 {"jsonrpc":"2.0","id":1,"result":`+result+`}`)
}

func (r *subjectRig) fails(m subjectMessage, status int, errorType string) {
	r.t.Helper()
	if got, _ := m.at("error", "type").Text(); m.status != status || got != errorType {
		r.t.Errorf("got %s, want %d %s", m, status, errorType)
	}
}

func (r *subjectRig) register(procedure string, options wamp.Dict, handle wampclient.Handler) {
	r.t.Helper()
	if _, err := r.worker.Register(r.t.Context(), procedure, options, handle); err != nil {
		r.t.Fatal(err)
	}
}

// named registers procedures that answer with their own names. One that ends in a dot is a prefix.
func (r *subjectRig) named(procedures ...string) {
	r.t.Helper()
	for _, procedure := range procedures {
		options := wamp.Dict{}
		if strings.HasSuffix(procedure, ".") {
			options["match"] = "prefix"
		}
		r.register(procedure, options, func(context.Context, *wamp.Invocation) (wamp.Payload, error) {
			return wamp.NewPayload(wamp.List{procedure}, nil), nil
		})
	}
}

// watched registers a procedure that echoes its payload and passes on its invocations.
func (r *subjectRig) watched(procedure string) <-chan *wamp.Invocation {
	r.t.Helper()
	calls := make(chan *wamp.Invocation, 64)
	r.register(procedure, nil, func(_ context.Context, call *wamp.Invocation) (wamp.Payload, error) {
		calls <- call
		return call.Payload, nil
	})
	return calls
}

// wampCall shows the outcome of a call from the WAMP session.
func (r *subjectRig) wampCall(procedure string, options wamp.Dict, args wamp.List, kwargs wamp.Dict) string {
	result, err := r.worker.Call(r.t.Context(), procedure, options, wamp.NewPayload(args, kwargs))
	if failure, ok := errors.AsType[*wamp.Error](err); ok {
		return fmt.Sprint(failure.URI, " ", failure.Args, " ", failure.Kwargs)
	} else if err != nil {
		return err.Error()
	}
	return fmt.Sprint(result.Args, " ", result.Kwargs)
}

// serveStock adds a Go service.
func (r *subjectRig) serveStock() {
	r.t.Helper()
	type item struct {
		SKU string `json:"sku"`
	}
	s := patchbay.NewService("stock").Allow("*", patchbay.Guest).Allow("item.burn", patchbay.Admin)
	patchbay.Route(s, "item.count", func(ctx context.Context, p item) (string, error) {
		var meta struct {
			Auth struct{ ActorID json.RawMessage }
		}
		_, err := patchbay.Detail(ctx, "x_meta", &meta)
		return fmt.Sprintf("%s for %s", p.SKU, strings.Trim(string(meta.Auth.ActorID), `"`)), err
	})
	patchbay.Route(s, "item.take", func(_ context.Context, p item) (bool, error) {
		return false, &patchbay.Error{Code: 409, Type: "stock.soldOut", Message: "Item {sku} is sold out", Data: map[string]any{"sku": p.SKU, "print": "Sold out"}}
	})
	patchbay.Route(s, "item.burn", func(context.Context, item) (bool, error) { return true, nil })
	patchbay.Route(s, "item.break", func(context.Context, struct{}) (bool, error) { panic("INTERNALS") })
	patchbay.Route(s, "item.order", func(context.Context, map[string]int) (bool, error) { return true, nil }).
		Schema(`{"properties":{"qty":{"minimum":1},"days":{"maximum":9}}}`)
	if err := r.Register(s); err != nil {
		r.t.Fatal(err)
	}
}
