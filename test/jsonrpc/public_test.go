package jsonrpc_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
)

func TestRequestsAndTheirAnswers(t *testing.T) {
	t.Parallel()
	r := startRig(t, nil, newBench().Service)
	invalid := func(message, data string) string {
		return `{"id":0,"error":{"code":-32602,"message":"` + message + `","data":{"type":"InvalidParams"` + data + `}}}`
	}
	unreadable := func(errorType string) string { return `{"jsonrpc":"2.0","id":null,"error":` + errorOf(errorType) + `}` }
	const internal = `{"id":0,"error":{"code":-32603,"message":"Internal error","data":{"type":"InternalError"}}}`
	for _, c := range [][2]string{
		{compact("lab.echo", `{"a":[1]}`), answered(`{"a":[1]}`)},
		{`{"method":"lab.echo"}`, answered(`null`)},
		{`{"method":"lab.echo","id":"x","params":null}`, `{"id":"x","result":null}`},
		{`{"jsonrpc":"2.0","id":0,"method":"lab.sum","params":[4]}`, `{"jsonrpc":"2.0","id":0,"result":4}`},
		{`{"jsonrpc":"2.0","id":1,"method":"lab.sum","params":[4,5]}`, `{"jsonrpc":"2.0","id":1,"result":9}`},
		{`{"method":"lab.echo","id":null}`, ``},
		{`{"jsonrpc":"2.0","method":"lab.panic"}`, ``},
		{`{"method":"bondy.ping"}`, answered(`"pong"`)},
		{compact("lab.order", `{"sku":"a7","qty":1}`), answered(`{"sku":"A7","qty":1,"note":null}`)},
		// A name in another case must not carry a value past the schema.
		{compact("lab.order", `{"sku":"a","qty":1,"box":{"size":2,"SIZE":99}}`), answered(`{"box":{"size":2},"...":0}`)},
		{compact("lab.order", `{"sku":"a","qty":1,"box":{"size":99},"box":{}}`), invalid("~given twice", "")},

		{``, unreadable("JSONParseError")},
		{"{\"method\":\"lab.echo\",\"params\":{\"a\":\"\xff\"}}", unreadable("JSONParseError")},
		{strings.Repeat("[", 200) + strings.Repeat("]", 200), `{"error":{"message":"~limits.max_depth","...":0},"...":0}`},
		{`"lab.echo"`, unreadable("InvalidRequest")},
		{`{"id":3}`, `{"id":3,"error":` + errorOf("InvalidRequest") + `}`},
		{`{"method":"lab.echo","id":{}}`, `{"id":null,"error":` + errorOf("InvalidRequest") + `}`},
		{`{"jsonrpc":"1.0","id":3,"method":"lab.echo"}`, `{"jsonrpc":"2.0","id":3,"error":` + errorOf("InvalidRequest") + `}`},
		{`{"id":4,"method":"lab.ehco"}`, `{"id":4,"error":{"code":-32601,"message":"Method not found","data":{"type":"MethodNotFound","request_method":"lab.ehco"}}}`},
		{`{"method":"lab..echo"}`, failedWith("MethodNotFound")},
		{`{"method":""}`, failedWith("MethodNotFound")},
		{`{"method":"wamp.nothing"}`, failedWith("MethodNotFound")},
		{`{"method":"lab.probe"}`, failedWith("MethodNotFound")},

		{compact("lab.sum", `[1]`), invalid("~array", "")},
		{compact("lab.echo", `5`), invalid("~object", "")},
		{`{"jsonrpc":"2.0","id":0,"method":"lab.mark","params":[{"name":"a"}]}`, `{"error":{"code":-32602,"message":"~by name","data":"*"},"...":0}`},
		{compact("lab.mark", `{"name":5}`), invalid("params.name: must be a string", "")},
		{compact("lab.order", `{"qty":1,"colour":1}`),
			invalid("Invalid params", `,"required_args":["sku","qty"],"optional_args":["note","box"],"provided_args":["qty","colour"]`)},
		{compact("lab.order", `{"sku":"a","qty":0}`),
			invalid("~params.qty", `,"name":"params.qty","value":0,"rule":"minimum","rule_definition":1,"definition":{"type":"integer","minimum":1}`)},
		{compact("lab.order", `{"sku":"x","qty":1}`), invalid("X is not sold", "")},
		{compact("rpc.api", `{"glob":"*"}`), invalid("Invalid params", `,"required_args":[],"optional_args":["pattern"],"provided_args":["glob"]`)},

		{`{"method":"lab.refuse"}`, `{"id":0,"error":{"code":409,"message":"taken","data":{"type":"Conflict","by":"ada"}}}`},
		{`{"method":"lab.break"}`, internal},
		{`{"method":"lab.panic"}`, internal},
		{compact("lab.order", `{"sku":"boom","qty":1}`), internal},
	} {
		if got := r.post(c[0], "Content-Type: text/plain").is(c[1]); c[1] != "" && got.Header.Get("Content-Type") != "application/json" {
			t.Errorf("%s: the type is %q", c[0], got.Header.Get("Content-Type"))
		}
	}
	url := r.URL("http", "api_gateway.http") + "/public/rpc"
	for _, verb := range []string{http.MethodGet, http.MethodPut, http.MethodOptions} {
		if got := r.send(verb, url, ""); got.Status != http.StatusMethodNotAllowed {
			t.Errorf("%s got %d", verb, got.Status)
		}
	}
	const origin = "Origin: http://shop.test"
	preflight := r.send(http.MethodOptions, url, "", origin, "Access-Control-Request-Method: POST", "Access-Control-Request-Headers: session-id")
	allowed := preflight.has(http.StatusNoContent, "").Header.Get("Access-Control-Allow-Headers")
	exposed := r.post(`{"method":"lab.echo"}`, origin).Header.Get("Access-Control-Expose-Headers")
	if !strings.Contains(allowed, "session-id") || !strings.Contains(exposed, "Session-Id") {
		t.Errorf("a page may send %q and read %q", allowed, exposed)
	}
}

func TestDebugModeShowsCauses(t *testing.T) {
	t.Parallel()
	r := startRig(t, func(cfg *config.Config) { cfg.JSONRPC.Debug = true }, newBench().Service)
	cause := func(goType, data string) string {
		return `{"id":0,"error":{"code":-32603,"message":"Internal error","data":{"type":"InternalError",
			"base_exc_type":"` + goType + `","base_exc_message":"the disk is on fire","base_exc_data":` + data + `}}}`
	}
	r.post(`{"method":"lab.break"}`).is(cause("*errors.errorString", `{}`))
	r.post(`{"method":"lab.panic"}`).is(cause("string", `{"stack":"~fixtures_test.go"}`))
	r.post(`{"method":"lab.probe"}`).is(answered(`true`))
}

func TestCorrelationID(t *testing.T) {
	t.Parallel()
	r := startRig(t, nil, newBench().Service)
	if got := r.post(`{"method":"lab.cid"}`, "correlation-id: order-17").is(answered(`"order-17"`)); got.Header.Get("Correlation-Id") != "order-17" {
		t.Errorf("the headers are %v", got.Header)
	}
	for _, body := range []string{`{"method":"lab.cid"}`, `{`, `{"method":"lab.cid","id":null}`} {
		got := r.post(body)
		id := got.Header.Get("Correlation-Id")
		if !regexp.MustCompile(`^[0-9a-f]{10}$`).MatchString(id) || strings.Contains(got.Body, "result") && !strings.Contains(got.Body, id) {
			t.Errorf("%s got %s with the id %q", body, got.Body, id)
		}
	}
}

func deadlineIn(d time.Duration) string {
	return fmt.Sprintf("Deadline: %.3f", float64(time.Now().Add(d).UnixMilli())/1000)
}

func TestHeadersSetTheDeadline(t *testing.T) {
	t.Parallel()
	r := startRig(t, func(cfg *config.Config) { cfg.WAMP.CallTimeout = time.Millisecond }, newBench().Service)
	for _, c := range []struct {
		seconds float64
		headers []string
	}{
		{90, nil}, {200, []string{"Timeout: 200"}}, {90, []string{"Timeout: soon", "Deadline: NaN"}},
		{600, []string{"Timeout: 99999999999999999999"}}, {600, []string{"Deadline: 1e300"}},
		{300, []string{deadlineIn(300 * time.Second)}},
		{200, []string{"Timeout: 200", deadlineIn(300 * time.Second)}}, {300, []string{"Timeout: 400", deadlineIn(300 * time.Second)}},
	} {
		var left float64
		if r.post(`{"method":"lab.left"}`, c.headers...).result(&left); left > c.seconds || left < c.seconds-40 {
			t.Errorf("%v: %v s were left, want %v", c.headers, left, c.seconds)
		}
	}
	r.post(`{"method":"lab.left"}`, "Deadline: 1000").
		is(`{"id":0,"error":{"code":-32002,"message":"Request timeout","data":{"type":"RequestTimeout","request_deadline":1000}}}`)
}

func TestACallIsCancelledAtItsDeadline(t *testing.T) {
	t.Parallel()
	b := newBench()
	r := startRig(t, nil, b.Service)
	started := time.Now()
	r.post(`{"method":"lab.wait"}`, "Timeout: 0").is(failedWith("RequestTimeout"))
	if took, why := time.Since(started), routertest.Within(t, b.ended); took < time.Second || !errors.Is(why, context.DeadlineExceeded) {
		t.Errorf("it ended after %v with %v", took, why)
	}
}

func TestRetries(t *testing.T) {
	t.Parallel()
	b := newBench()
	r := startRig(t, nil, b.Service)
	r.post(`{"method":"lab.refuse"}`, "RPC-Retries: 3").is(failedWith("Conflict"))
	r.post(compact("lab.flaky", `{"Until":9}`)).is(failedWith("InternalError"))
	r.post(compact("lab.flaky", `{"Until":9}`), "RPC-Retries: -4").is(failedWith("InternalError"))
	started := time.Now()
	r.post(compact("lab.flaky", `{"Until":5}`), "RPC-Retries: 10").is(answered(`5`))
	if took := time.Since(started); took < 500*time.Millisecond {
		t.Errorf("it was retried after %v", took)
	}
	r.post(compact("lab.flaky", `{"Until":9}`), "RPC-Retries: 1").is(failedWith("InternalError"))
	if tries := b.tries.Load(); tries != 7 {
		t.Errorf("there were %d tries in all, want 7", tries)
	}
	r.post(compact("lab.flaky", `{"Until":99}`), "RPC-Retries: 10", deadlineIn(200*time.Millisecond)).is(failedWith("RequestTimeout"))
}

func TestARetryFindsTheNextCallee(t *testing.T) {
	t.Parallel()
	r := startRig(t, nil)
	first, answer := r.script(), make(chan reply)
	first.Ask(`[64,1,{},"job.run"]`, `[65,1,"$"]`)
	go func() { answer <- r.post(`{"method":"job.run"}`, "RPC-Retries: 10") }()
	first.Next()
	first.Drop()
	second := r.script()
	second.Ask(`[64,1,{"force_reregister":true},"job.run"]`, `[65,1,"$"]`)
	second.Next()
	second.Say(`[70,1,{},["done"]]`)
	routertest.Within(t, answer).is(answered(`"done"`))
}

func TestTasksAreBounded(t *testing.T) {
	t.Parallel()
	b := newBench()
	r := startClub(t, func(cfg *config.Config) { cfg.JSONRPC.MaxParallelTasks, cfg.JSONRPC.MaxPendingNotifications = 1, 2 }, b.Service)
	r.post(`{"method":"lab.wait","id":null}`, "Correlation-Id: first").is(``)
	routertest.Within(t, b.entered)
	r.post(`{"method":"lab.mark","id":null,"params":{"name":"queued"}}`).is(``)
	r.post(`{"method":"lab.mark","id":null,"params":{"name":"refused"}}`).
		is(`{"id":null,"error":{"code":500,"message":"~jsonrpc.max_pending_notifications","data":{"type":"patchbay.error.limit_exceeded"}}}`)
	r.post(compact("lab.mark", `{"name":"late"}`), deadlineIn(50*time.Millisecond)).is(failedWith("RequestTimeout"))

	r.post(`{"method":"rpc.tasks"}`, basicAs("root")).
		is(answered(`[{"name":"lab.wait","system":false,"cid":"first","time_elapsed":"*","time_left":"*"}]`))
	r.post(`{"method":"rpc.status"}`, basicAs("root")).is(answered(`{"app":"patchbay","app_id":"*","env":"prod","debug":false,"rpc_tasks":1,
		"queue_full":true,"server_time":"*","max_tasks":1,"max_timeout":600,"default_timeout":90,"enable_permissions":true}`))
	r.post(`{"method":"rpc.status"}`, basicAs("bob")).is(failedWith("MethodNotFound"))

	close(b.release)
	routertest.Eventually(t, "only the queued call has run", func() bool { return b.ran() == "queued" })
}

func TestShutdownFinishesWhatWasAcknowledged(t *testing.T) {
	t.Parallel()
	b := newBench()
	r := startRig(t, nil, b.Service)
	r.post(`[{"method":"lab.wait","id":null},{"method":"lab.mark","id":null,"params":{"name":"after"}}]`).is(``)
	routertest.Within(t, b.entered)
	stopped := make(chan error)
	go func() { stopped <- r.Shutdown(t.Context()) }()
	routertest.Eventually(t, "notifications are refused", func() bool {
		return strings.Contains(r.post(`{"method":"lab.echo","id":null}`).Body, "shutting down")
	})
	close(b.release)
	if err := routertest.Within(t, stopped); err != nil || b.ran() != "after" {
		t.Errorf("it stopped with %v, after %q", err, b.ran())
	}
}

func TestLogs(t *testing.T) {
	t.Parallel()
	const params = `{"n":"seen-%d","password":"s3cr3t","deep":[{"Token":"s3cr3t","access":"s3cr3t","refresh":"s3cr3t","client_secret":"s3cr3t"}]}`
	for name, c := range map[string]struct{ requests, responses bool }{"quiet": {}, "requests": {true, false}, "responses": {false, true}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := startRig(t, func(cfg *config.Config) { cfg.JSONRPC.RequestLogs, cfg.JSONRPC.ResponseLogs = c.requests, c.responses }, newBench().Service)
			r.post(compact("lab.echo", fmt.Sprintf(params, 1)))
			r.post(compact("lab.refuse", fmt.Sprintf(params, 2)), "Correlation-Id: trail")
			r.post(`{"jsonrpc":"2.0","id":1,"method":"rpc.login","params":["ada","s3cr3t"]}`)
			r.post(compact("lab.none", `{"big":"`+strings.Repeat("x", 100_000)+`"}`))
			log, want := r.Log(), map[string]int{"requests": 1, "responses": 2}[name]
			if strings.Count(log, "seen-1") != want || !regexp.MustCompile(`trail.*seen-2`).MatchString(log) || strings.Contains(log, "s3cr3t") || len(log) > 20_000 {
				t.Errorf("the log is %.5000s", log)
			}
		})
	}
}

func TestBlacklist(t *testing.T) {
	t.Parallel()
	r := startClub(t, func(cfg *config.Config) {
		cfg.JSONRPC.BlacklistRoutes, cfg.JSONRPC.BlacklistScope = []string{"lab.e*", "rpc.discover", "bondy.ticket.*"}, 10
		cfg.JSONRPC.EnablePermissions = false
	}, newBench().Service)
	for _, method := range []string{"lab.echo", "rpc.discover", "rpc.status", "desk.admin", "desk.system", "com.bondy.ticket.issue"} {
		r.post(compact(method, `{}`), basicAs("bob")).is(failedWith("MethodNotFound"))
	}
	// Without permissions a guest passes any scope, but not the realm's grants.
	r.post(compact("rpc.api", `{"pattern":"[dv]*.[aosu]*"}`)).is(answered(`{"routes":[{"route":"desk.set","...":0},{"route":"desk.user","...":0}],"...":0}`))
	r.post(`{"method":"desk.user"}`).is(answered(`""`))
	r.post(`{"method":"vault.open"}`).is(failedWith("MethodNotFound"))
}

func TestBlacklistHoldsForEverySpellingThatAPatternWouldTake(t *testing.T) {
	t.Parallel()
	r := startRig(t, func(cfg *config.Config) { cfg.JSONRPC.BlacklistRoutes = []string{"shop.audit.*"} })
	callee := r.script()
	callee.Ask(`[64,1,{"match":"prefix"},"shop"]`, `[65,1,"$"]`)
	for _, method := range []string{"shop.audit.list", "shop.Audit.list", "shopAuditList", "shop.auditlist", "shop.audit.a/b", `shop.\u0061udit.list`} {
		r.post(compact(method, `{}`)).is(failedWith("MethodNotFound"))
	}
	callee.Sync()
}

func TestDiscovery(t *testing.T) {
	t.Parallel()
	r := startClub(t, nil, newBench().Service)
	r.post(compact("rpc.api", `{"pattern":"lab.[eo]*"}`)).is(answered(`{"api":"jsonrpc","version":"2.0","spec":"*","routes":[
		{"route":"lab.echo","signature":"(...)"},{"route":"lab.order","signature":"(sku, qty, note?, box?)"}]}`))
	r.post(compact("rpc.api", `{"pattern":"["}`)).is(failedWith("InvalidParams"))

	discover := func(headers ...string) map[string]string {
		var document struct{ Methods []json.RawMessage }
		r.post(`{"method":"rpc.discover"}`, headers...).
			is(answered(`{"openrpc":"1.3.2","info":{"title":"patchbay","version":"*"},"methods":"*"}`)).result(&document)
		methods := map[string]string{}
		for _, method := range document.Methods {
			methods[regexp.MustCompile(`^{"name":"([^"]*)"`).FindStringSubmatch(string(method))[1]] = string(method)
		}
		return methods
	}
	guest, user := discover(), discover(basicAs("ada"))
	for name, want := range map[string][2]bool{"desk.who": {true, true}, "desk.user": {false, true}, "vault.open": {false, true}, "desk.admin": {}, "rpc.tasks": {}} {
		if got := [2]bool{guest[name] != "", user[name] != ""}; got != want {
			t.Errorf("%s is shown to a guest and a user: %v, want %v", name, got, want)
		}
	}
	if !routertest.LikeJSON(t, `{"name":"lab.order","summary":"Place an order","paramStructure":"by-name","params":[
		{"name":"sku","required":true,"schema":{"type":"string"}},
		{"name":"qty","required":true,"schema":{"allOf":[{"type":"integer"},{"type":"integer","minimum":1}]}},
		{"name":"note","schema":{"type":["null","string"]}},{"name":"box","schema":"*"}],
		"result":{"name":"result","schema":{"type":"object","...":0}}}`, guest["lab.order"]) {
		t.Errorf("lab.order is %s", guest["lab.order"])
	}
	if !routertest.LikeJSON(t, `{"name":"lab.echo","paramStructure":"either","params":[],"result":{"name":"result","schema":{}}}`, guest["lab.echo"]) {
		t.Errorf("lab.echo is %s", guest["lab.echo"])
	}
}
