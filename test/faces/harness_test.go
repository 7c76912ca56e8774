// Package faces_test drives the event-bus bridge through real sockets, and every face against every other.
package faces_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func TestMain(m *testing.M) { routertest.Main(m) }

const (
	realm     = routertest.Realm
	openRealm = `[{"uri":"realm1","security_enabled":false}]`
	permitAll = "eventbus.inbound.all.address_regex = .*\neventbus.outbound.all.address_regex = .*\n"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func patience(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), routertest.Patience)
	t.Cleanup(cancel)
	return ctx
}

// configure loads a bridge's configuration, with further settings and a security file.
func configure(t *testing.T, settings, security string) *config.Config {
	t.Helper()
	folder := t.TempDir()
	must(t, os.WriteFile(filepath.Join(folder, "security_config.json"), []byte(security), 0o600))
	cfg, diagnostics := config.LoadText([]byte("eventbus.realm = realm1\neventbus.tcp.enabled = on\n"+settings), config.Options{Dir: folder})
	must(t, diagnostics.Err())
	cfg.BindLoopback()
	cfg.UseFreePorts()
	cfg.Security.Password.Iterations = 4096
	if !strings.Contains(settings, "ping_timeout") {
		cfg.EventBus.PingTimeout = config.Infinity
	}
	return cfg
}

// rig is a router as one test sees it.
type rig struct {
	*routertest.Router
	t    *testing.T
	cfg  *config.Config
	http *http.Client
}

func start(t *testing.T, cfg *config.Config, options ...patchbay.Option) *rig {
	t.Helper()
	r := &rig{routertest.Start(t, cfg, options...), t, cfg, &http.Client{Transport: &http.Transport{}}}
	t.Cleanup(r.http.CloseIdleConnections)
	return r
}

// startOpen starts a bridge that permits everything.
func startOpen(t *testing.T, settings string) *rig {
	t.Helper()
	return start(t, configure(t, permitAll+settings, openRealm))
}

// in is the same router for a subtest.
func (r *rig) in(t *testing.T) *rig { return &rig{r.Router, t, r.cfg, r.http} }

func (r *rig) url(path string) string { return r.URL("http", "api_gateway.http") + path }

func (r *rig) script() *routertest.Script {
	r.t.Helper()
	return routertest.Dial(r.t, r.WebSocketURL(), wampclient.Options{}).Join(realm)
}

func (r *rig) join(url string, options wampclient.Options) *wampclient.Session {
	r.t.Helper()
	session, err := wampclient.Connect(patience(r.t), url, options, realm, wampclient.Login{})
	must(r.t, err)
	r.t.Cleanup(session.Drop)
	return session
}

// awaitMeta waits until a procedure of the meta API gives that result.
func (r *rig) awaitMeta(observer *routertest.Script, procedure, want string) {
	r.t.Helper()
	routertest.Eventually(r.t, procedure+" gives "+want, func() bool {
		observer.Say(`[48,1,{},%q]`, procedure)
		return routertest.LikeJSON(r.t, want, observer.Next().(*wamp.Result).Args.String())
	})
}

// awaitOnly waits until nothing is left in the realm but the observer.
func (r *rig) awaitOnly(observer *routertest.Script) {
	r.t.Helper()
	const none = `[{"exact":[],"prefix":[],"wildcard":[]}]`
	r.awaitMeta(observer, "wamp.session.count", "[1]")
	r.awaitMeta(observer, "wamp.registration.list", none)
	r.awaitMeta(observer, "wamp.subscription.list", none)
}

// request leaves the response's body open. Each header is written "Name: value".
func (r *rig) request(ctx context.Context, method, url, body string, headers ...string) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, method, url, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		request.Header[name] = append(request.Header[name], value)
	}
	return r.http.Do(request)
}

type response struct {
	t      *testing.T
	status int
	header http.Header
	body   string
}

// fetch may run on any goroutine.
func (r *rig) fetch(method, url, body string, headers ...string) response {
	r.t.Helper()
	answer, err := r.request(patience(r.t), method, url, body, headers...)
	if err != nil {
		r.t.Errorf("%s %s: %v", method, url, err)
		return response{t: r.t}
	}
	defer answer.Body.Close()
	text, err := io.ReadAll(answer.Body)
	if err != nil {
		r.t.Errorf("%s %s: %v", method, url, err)
	}
	return response{r.t, answer.StatusCode, answer.Header, string(text)}
}

func (r *rig) post(path, body string, headers ...string) response {
	r.t.Helper()
	return r.fetch(http.MethodPost, r.url(path), body, headers...)
}

// has requires a status, and a body that is the pattern or matches it; see routertest.LikeJSON.
func (p response) has(status int, pattern string) response {
	p.t.Helper()
	if p.status != status || p.body != pattern && (!json.Valid([]byte(pattern)) || !routertest.LikeJSON(p.t, pattern, p.body)) {
		p.t.Errorf("got  %d %.600s\nwant %d %.600s", p.status, p.body, status, pattern)
	}
	return p
}

func parseJSON(t testing.TB, text string) wamp.Raw {
	t.Helper()
	value, err := wamp.Check(wamp.JSON, []byte(text), wamp.DefaultMaxDepth)
	if err != nil {
		t.Errorf("%v: %.300s", err, text)
	}
	return value
}

// at follows a path of members into a value.
func at(value wamp.Raw, path ...string) wamp.Raw {
	for _, name := range path {
		value = value.Get(name)
	}
	return value
}

// rpc writes a JSON-RPC request, which is a notification if id is 0.
func rpc(id int, method, params string) string {
	if id == 0 {
		return fmt.Sprintf(`{"jsonrpc":"2.0","method":%q,"params":%s}`, method, params)
	}
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":%d,"method":%q,"params":%s}`, id, method, params)
}

func result(id int, value string) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":%d,"result":%s}`, id, value)
}

func rpcError(id string, code int, message string) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":%s,"error":{"code":%d,"message":%q,"...":0}}`, id, code, message)
}

func refusal(message string) string {
	return fmt.Sprintf(`{"type":"err","message":%[1]q,"body":%[1]q}`, message)
}

func firstArg(answer wamp.Message) wamp.Raw { return firstItem(answer.(*wamp.Result).Args) }

func firstItem(list wamp.Raw) (first wamp.Raw) {
	for first = range list.Items() {
		break
	}
	return first
}

func within[T any](t *testing.T, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-patience(t).Done():
		t.Fatal("nothing arrived in time")
	}
	return value
}
