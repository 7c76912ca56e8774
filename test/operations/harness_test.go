// Package operations_test runs, breaks, reloads and stops routers as an operator would.
package operations_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/adminapi"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const (
	realm  = routertest.Realm
	secret = "marked-secret-7f3a"
)

func TestMain(m *testing.M) {
	secretsManager := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/x-amz-json-1.1")
		w.Header().Set("Connection", "close")
		fmt.Fprintf(w, `{"SecretString":"{\"key\":\"%s\"}"}`, secret)
	}))
	for name, value := range map[string]string{
		"AWS_ENDPOINT_URL_SECRETS_MANAGER": secretsManager.URL, "AWS_EC2_METADATA_DISABLED": "true",
		"AWS_ACCESS_KEY_ID": "dummy", "AWS_SECRET_ACCESS_KEY": "dummy", "PATCHBAY_ADMIN_TOKEN": "",
	} {
		os.Setenv(name, value)
	}
	routertest.CheckLeaks(m, removeBinary, secretsManager.Close)
}

// node is a running router, in this process or another.
type node struct {
	t     *testing.T
	url   string
	admin *adminapi.Client
}

func newNode(t *testing.T, public, admin string) *node {
	client := &http.Client{Transport: &http.Transport{}, Timeout: routertest.Patience}
	t.Cleanup(client.CloseIdleConnections)
	return &node{t, "ws://" + public + "/ws", &adminapi.Client{URL: "http://" + admin, HTTP: client}}
}

// configure returns routertest's configuration with the settings of a file's text.
func configure(t *testing.T, text string) *config.Config {
	t.Helper()
	folder := t.TempDir()
	write(t, folder, "security_config.json", `[{"uri":"realm1","security_enabled":false},{"uri":"realm2","security_enabled":false}]`)
	cfg, diagnostics := config.LoadText([]byte(text), config.Options{Dir: folder})
	routertest.Must(t, diagnostics.Err())
	cfg.BindLoopback()
	cfg.UseFreePorts()
	return cfg
}

func start(t *testing.T, cfg *config.Config) (*node, *routertest.Router) {
	t.Helper()
	router := routertest.Start(t, cfg)
	return newNode(t, router.Addr("api_gateway.http").String(), router.Addr("admin_api.http").String()), router
}

func startChaos(t *testing.T, text string) *node {
	t.Helper()
	n, _ := start(t, configure(t, "chaos.enabled = on\n"+text))
	return n
}

func (n *node) script() *routertest.Script {
	n.t.Helper()
	return routertest.Dial(n.t, n.url, wampclient.Options{}).Join(realm)
}

func (n *node) joinAs(realm string, login wampclient.Login) (*wampclient.Session, error) {
	session, err := wampclient.Connect(routertest.Context(n.t), n.url, wampclient.Options{}, realm, login)
	if err == nil {
		n.t.Cleanup(session.Drop)
	}
	return session, err
}

func (n *node) join() *wampclient.Session {
	n.t.Helper()
	session, err := n.joinAs(realm, wampclient.Login{})
	routertest.Must(n.t, err)
	return session
}

// actor returns an actor's status, which has no Path if the actor is not listed.
func (n *node) actor(path string) tree.Status {
	n.t.Helper()
	actors, err := n.admin.Actors(n.t.Context())
	routertest.Must(n.t, err)
	for _, status := range actors {
		if status.Path == path {
			return status
		}
	}
	return tree.Status{}
}

// crash returns once the actor's supervisor has seen the failure.
func (n *node) crash(path string) {
	n.t.Helper()
	routertest.Eventually(n.t, path+" exists", func() bool { return n.actor(path).Path != "" })
	before := n.actor(path).Restarts
	routertest.Must(n.t, n.admin.Crash(n.t.Context(), path))
	routertest.Eventually(n.t, path+" has crashed", func() bool { return n.actor(path).Restarts > before })
}

// request takes headers as "Name: value".
func (n *node) request(method, path, body string, headers ...string) (status int, text string, header http.Header) {
	n.t.Helper()
	request, err := http.NewRequest(method, n.admin.URL+path, strings.NewReader(body))
	routertest.Must(n.t, err)
	for _, line := range headers {
		name, value, _ := strings.Cut(line, ": ")
		if request.Header.Set(name, value); name == "Host" {
			request.Host = value
		}
	}
	response, err := n.admin.HTTP.Do(request)
	routertest.Must(n.t, err)
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	routertest.Must(n.t, err)
	return response.StatusCode, string(data), response.Header
}

func (n *node) expect(method, path, body string, wantStatus int, wantText string, headers ...string) {
	n.t.Helper()
	if status, text, _ := n.request(method, path, body, headers...); status != wantStatus || !strings.Contains(text, wantText) {
		n.t.Errorf("%s %s %s %q: got %d %.300s, want %d with %q", method, path, body, headers, status, text, wantStatus, wantText)
	}
}

func echo(_ context.Context, invocation *wamp.Invocation) (wamp.Payload, error) {
	return invocation.Payload, nil
}

func errorURI(err error) string {
	if failure, ok := errors.AsType[*wamp.Error](err); ok {
		return failure.URI
	}
	return fmt.Sprint(err)
}

// upstream is a REST service with a token endpoint.
type upstream struct {
	*httptest.Server
	tokens      atomic.Int64
	traceparent atomic.Pointer[string]
}

func newUpstream(t *testing.T) *upstream {
	u := &upstream{}
	u.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		switch r.URL.Path {
		case "/token":
			u.tokens.Add(1)
			fmt.Fprint(w, `{"access_token":"token"}`)
		case "/items":
			u.traceparent.Store(new(r.Header.Get("traceparent")))
			fmt.Fprint(w, `{"in_stock":3}`)
		}
	}))
	t.Cleanup(u.Close)
	return u
}

// service configures the procedure <name>.items, with every kind of gateway actor.
func (u *upstream) service(name string) string {
	return strings.NewReplacer("@", "rpc_gateway.services."+name+".", "URL", u.URL, "NAME", name).Replace(`
@base_url = URL
@retries = 0
@procedures.items.uri = NAME.items
@procedures.items.realm = realm1
@procedures.items.path = /items
@auth.fetch.url = URL/token
@auth.fetch.token_path = access_token
@auth.fetch.headers.x-key = {{key}}
@auth.secrets.provider = aws_sm
@auth.secrets.secret_id = stock
@auth.secrets.region = eu-west-1
@auth.secrets.vars.key.field = key
`)
}

func awaitSuccess(t *testing.T, caller *wampclient.Session, procedure string) {
	t.Helper()
	ctx := routertest.Context(t)
	routertest.Eventually(t, procedure+" succeeds", func() bool {
		_, err := caller.Call(ctx, procedure, nil, wamp.Payload{})
		return err == nil
	})
}
