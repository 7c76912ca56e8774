// Package faces_test drives the event-bus bridge through real sockets, and every face against every other.
package faces_test

import (
	"fmt"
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

// configure loads a bridge's configuration, with further settings and a security file.
func configure(t *testing.T, settings, security string) *config.Config {
	t.Helper()
	folder := t.TempDir()
	routertest.Must(t, os.WriteFile(filepath.Join(folder, "security_config.json"), []byte(security), 0o600))
	cfg, diagnostics := config.LoadText([]byte("eventbus.realm = realm1\neventbus.tcp.enabled = on\n"+settings), config.Options{Dir: folder})
	routertest.Must(t, diagnostics.Err())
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
	session, err := wampclient.Connect(routertest.Context(r.t), url, options, realm, wampclient.Login{})
	routertest.Must(r.t, err)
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

// fetch may run on any goroutine.
func (r *rig) fetch(method, url, body string, headers ...string) routertest.Response {
	r.t.Helper()
	return routertest.Fetch(r.t, r.http, method, url, body, headers...)
}

func (r *rig) post(path, body string, headers ...string) routertest.Response {
	r.t.Helper()
	return r.fetch(http.MethodPost, r.url(path), body, headers...)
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
