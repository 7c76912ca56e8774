package jsonrpc_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func TestSubjectReachesEveryKindOfCallee(t *testing.T) {
	t.Parallel()
	url, _ := mockPorts(t, func(m subjectMessage) (int, string) {
		if m.path == "/items/A7" {
			return 200, `{"left":3}`
		}
		return 404, `"none"`
	})
	r := startSubject(t, func(cfg *config.Config) {
		s := config.NewService("rest", url)
		s.Procedures = append(s.Procedures, config.NewProcedure(routertest.Realm, "rest.item.get", "GET", "/items/{{sku}}"))
		cfg.Gateway.Services = append(cfg.Gateway.Services, s)
	})
	r.serveStock()
	calls := r.watched("wamps.value.echo")
	for _, c := range [][3]string{
		{`{"a":1}`, `null {"a":1}`, `{"a":1}`}, {`[1,2]`, `[1,2] null`, `[1,2]`}, {`"x"`, `["x"] null`, `"x"`}, {`null`, `null null`, `null`},
	} {
		r.succeeds(r.call("wamps.value.echo", c[0]), c[2])
		call := subjectNext(t, calls)
		r.same(strings.NewReplacer("[] ", "null ", " {}", " null").Replace(fmt.Sprint(call.Args, " ", call.Kwargs)), c[1])
	}
	r.same(r.external("/rpc/wamps/value/echo", `{"jsonrpc":"2.0","id":0,"method":"wampsValueEcho"}`), `200 {"jsonrpc":"2.0","id":0,"result":null}`)

	r.succeeds(r.call("rest.item.get", `{"sku":"A7"}`), `{"status":200,"body":{"left":3}}`)
	r.same(r.call("rest.item.get", `{"sku":"B"}`).at("error", "params"), `{"status":404,"body":"none"}`)
	r.fails(r.call("rest.item.get", `{"sku":"B"}`), 404, "wamp.error.not_found")
	r.fails(r.call("rest.item.get", `{}`), 400, "port.paramsValidation")
	r.fails(r.notify("rest.item.get", `{}`), 400, "port.paramsValidation")

	r.succeeds(r.call("stock.item.count", `{"sku":"A7"}`), `"A7 for "`)
	r.same(r.call("stock.item.take", `{"sku":"A7"}`),
		`409 {"jsonrpc":"2.0","id":1,"error":{"type":"stock.soldOut","message":"Item A7 is sold out","print":"Sold out","params":{"sku":"A7","code":409}}}`)
	r.fails(r.call("stock.item.burn", `{"sku":"A7"}`), 403, "bus.unauthorized")
	invalid := r.call("stock.item.order", `{"qty":0,"days":10}`)
	if r.fails(invalid, 400, "port.paramsValidation"); !strings.Contains(invalid.body, `["params","qty"]`) || !strings.Contains(invalid.body, `["params","days"]`) {
		t.Errorf("not every violation is in %s", invalid)
	}
}

func TestSubjectNames(t *testing.T) {
	t.Parallel()
	r := startSubject(t)
	r.named("shop.cart.addItem", "shop.ping", "db/shop.get", "twin.a.bC", "twin.aB.c", "pay.", "p.ay.card.charge", "pay.card.voidAll", "ports.a.b")
	for _, c := range [][3]string{
		{"shop/cart/addItem", "shopCartAddItem", "shop.cart.addItem"}, {"SHOP/cart/add/item", "shop.cartadditem", "shop.cart.addItem"},
		{"shopPing", "shop.ping", "shop.ping"}, {"db%2Fshop/get", "db/shop.get", "db/shop.get"},
		{"twin/aB/c", "twin.a.bC", "twin.aB.c"}, {"twin/abc", "twin.a.bC", "twin.a.bC"},
		{"pay/card/charge", "payCardCharge", "pay."}, {"PAY/card/charge", "PAY.card.charge", "pay."}, {"pay/card/voidall", "pay.card.voidall", "pay.card.voidAll"},
	} {
		response := r.external("/rpc/"+c[0], subjectBody(c[1], "{}"))
		if r.succeeds(response, `"`+c[2]+`"`); c[2] != "pay." {
			r.same(response.header.Get("x-envoy-decorator-operation"), c[2])
		}
	}
	r.same(r.call("twin.abc", "{}").at("error", "validation"), `[{"path":["method"],"message":"matches several methods; give one's exact dotted name"}]`)
	r.same(r.call("shop.pong", "{}"), `404 {"jsonrpc":"2.0","id":1,"error":{"type":"bus.methodNotFound","message":"Method shop.pong not found"}}`)
	r.fails(r.call("ports.a.b", "{}"), 404, "bus.methodNotFound")
	r.fails(r.call("portsa.b", "{}"), 404, "bus.methodNotFound")
}

func TestSubjectBlacklistHoldsForEverySpelling(t *testing.T) {
	t.Parallel()
	url, requests := mockPorts(t, func(subjectMessage) (int, string) { return 200, `{"result":["service"]}` })
	r := startSubject(t, withPortsAt(url), func(cfg *config.Config) {
		cfg.JSONRPC.BlacklistRoutes, cfg.JSONRPC.BlacklistScope = []string{"audit.*", "shop.till.open", "login.*"}, 10
	})
	r.named("audit.log.clear", "auditor.list")
	r.serveStock()
	for _, method := range []string{
		"audit.log.clear", "auditLogClear", "AUDIT.LOG.CLEAR", "au.ditlog.clear", "auditlogclear",
		"shop.till.open", "shopTillOpen", "shop.tillOpen", "Shop.TILL.op.en", "shop.till.open[0]", "stock.item.burn", "stockitem.BURN",
	} {
		r.fails(r.call(method, "{}"), 404, "bus.methodNotFound")
		r.fails(r.internal("/rpc/ports/x/request", subjectBody(method, "[{},{}]")), 200, "bus.methodNotFound")
	}
	r.fails(r.notify("auditLogClear", "{}"), 404, "bus.methodNotFound")
	r.fails(r.internal("/rpc/ports/audit/publish", subjectBody("audit.topic", "[{}]")), 200, "bus.methodNotFound")
	r.fails(r.external("/rpc/shop/till/open%3Fx", subjectBody("shop.till.open?x", "{}")), 404, "bus.methodNotFound")
	r.fails(r.call("login.identity.check", "{}"), 404, "bus.methodNotFound")
	r.same(len(requests), "0")
	r.succeeds(r.call("auditorList", "{}"), `"auditor.list"`)
	r.succeeds(r.call("shop.till.count", "{}"), `"service"`)
}

func TestSubjectMalformedRequests(t *testing.T) {
	t.Parallel()
	r := startSubject(t)
	calls := r.watched("a.b")
	for body, want := range map[string]string{
		`[{"jsonrpc":"2.0","id":1,"method":"a.b"}]`: `null []`,
		`7`:                                     `null []`,
		`{"id":1,"method":"a.b"}`:               `1 ["jsonrpc"]`,
		`{"jsonrpc":2,"id":"x","method":"a.b"}`: `"x" ["jsonrpc"]`,
		`{"jsonrpc":"2.0","id":{},"method":"aB"}`:               `null ["id"]`,
		`{"jsonrpc":"2.0","id":1}`:                              `1 ["method"]`,
		`{"jsonrpc":"2.0","id":1,"method":"a.c"}`:               `1 ["method"]`,
		`{"jsonrpc":"2.0","id":1,"method":"a.b","timeout":"1"}`: `1 ["timeout"]`,
		`{"jsonrpc":"2.0","id":1,"method":"a.b","expect":[1]}`:  `1 ["expect"]`,
	} {
		response := r.external("/rpc/a/b", body)
		r.fails(response, 400, "port.paramsValidation")
		r.same(response.at("error", "message"), `"Method a.b parameters failed validation"`)
		r.same(fmt.Sprint(response.at("id"), " ", response.at("error", "validation", 0, "path")), want)
	}
	r.same(r.external("/rpc/a/b", `{"id":true,"method":1}`).at("error", "validation", 2, "path"), `["method"]`)
	for _, body := range []string{``, `{"id":1,`, "\"\xff\"", strings.Repeat("[", 200) + strings.Repeat("]", 200)} {
		response := r.external("/rpc/a/b", body)
		if r.fails(response, 400, "bus.requestValidation"); !strings.Contains(response.body, `"id":null,"error":{"type":"bus.requestValidation","message":"Validation for a.b failed: `) {
			t.Errorf("got %s", response)
		}
	}
	valid := subjectBody("a.b", "{}")
	r.fails(r.send("api_gateway.http", http.MethodGet, "/rpc/a/b", valid), 405, "bus.requestValidation")
	r.fails(r.external("/rpc/a/b", valid, "Origin", "http://other.test", "Content-Type", "text/plain"), 415, "bus.requestValidation")
	r.fails(r.external("/rpc/", valid), 404, "bus.methodNotFound")
	injected := r.external("/rpc/a/b%0D%0AX-Set:%20y", `{"jsonrpc":"2.0","id":1,"method":"a.b\r\nX-Set: y"}`)
	r.fails(injected, 404, "bus.methodNotFound")
	r.same(injected.header.Get("X-Set"), "")
	r.same(len(calls), "0")

	r.succeeds(r.external("/rpc/a/b", subjectBody("a.b", "1"), "Content-Type", "application/x-www-form-urlencoded"), "1")
	r.same(r.send("api_gateway.http", http.MethodOptions, "/rpc/a/b", "").status, "204")
	r.same(r.send("api_gateway.http", http.MethodGet, "/healthz", ""), "200 ok")
	r.same(r.send("api_gateway.http", http.MethodGet, "/rpc/login/.well-known/mle", ""), "200 {}")
}

func TestSubjectShowsInternalsOnlyInDebugMode(t *testing.T) {
	t.Parallel()
	url, _ := mockPorts(t, func(subjectMessage) (int, string) {
		return 500, `{"error":{"type":"shop.broken","message":"m","stack":"INTERNALS","cause":{"type":"a.b","message":"INTERNALS"},"req":{"url":"INTERNALS"}}}`
	})
	for _, debug := range []bool{false, true} {
		r := startSubject(t, withPortsAt(url), func(cfg *config.Config) { cfg.JSONRPC.Debug = debug })
		r.serveStock()
		r.register("wamps.fail", nil, func(context.Context, *wamp.Invocation) (wamp.Payload, error) {
			return wamp.Payload{}, &wamp.Error{URI: "wamps.broken", Payload: wamp.NewPayload(nil, wamp.Dict{"stack": "INTERNALS", "cause": wamp.Dict{"message": "INTERNALS"}})}
		})
		for _, method := range []string{"wamps.fail", "stock.item.break", "shop.any"} {
			body := subjectBody(method, "[{},{}]")
			for _, failure := range []wamp.Raw{
				r.call(method, "{}").at("error"), r.internal("/rpc/ports/x/request", body).at("error"), r.internal("/ports/x/request", body).at("result", 0),
			} {
				if failure.Get("type").Absent() || failure.Get("stack").Absent() == debug || failure.Get("cause").Absent() == debug || strings.Contains(failure.String(), "INTERNALS") != debug {
					t.Errorf("with debug %v, %s failed with %s", debug, method, failure)
				}
			}
		}
		r.same(r.wampCall("shop.any", nil, nil, nil), `shop.broken ["m"] {"type":"shop.broken","message":"m","statusCode":500,"status":500}`)
	}
}

func TestSubjectNotificationsAndLimits(t *testing.T) {
	t.Parallel()
	r := startSubject(t, func(cfg *config.Config) { cfg.JSONRPC.MaxPendingNotifications, cfg.JSONRPC.MaxParallelTasks = 2, 2 })
	r.serveStock()
	started, release := make(chan string, 8), make(chan struct{})
	r.register("job.run", nil, func(ctx context.Context, call *wamp.Invocation) (wamp.Payload, error) {
		started <- wamp.Encode(wamp.JSON, call.Details["x_meta"]).Get("mtid").String()
		select {
		case <-release:
		case <-ctx.Done():
		}
		return wamp.Payload{}, ctx.Err()
	})
	r.fails(r.notify("job.lost", "{}"), 404, "bus.methodNotFound")
	r.fails(r.notify("stock.item.burn", `{"sku":"A"}`), 403, "bus.unauthorized")
	r.fails(r.notify("stock.item.order", `{"qty":0}`), 400, "port.paramsValidation")
	for range 2 {
		r.same(r.notify("job.run", "{}"), `200 {"jsonrpc":"2.0","result":true}`)
		r.same(subjectNext(t, started), `"notification"`)
	}
	r.fails(r.notify("job.run", "{}"), 429, wamp.ErrLimitExceeded)

	const hurried, timedOut = `{"jsonrpc":"2.0","id":1,"method":"job.run","timeout":20}`, `500 {"jsonrpc":"2.0","id":1,"error":{"type":"bus.timeout","message":"Method job.run timed out"}}`
	r.same(r.external("/rpc/job/run", hurried), timedOut)
	r.same(len(started), "0") // it never had a turn
	release <- struct{}{}
	release <- struct{}{}
	r.succeeds(r.call("stock.item.count", `{"sku":"A"}`), `"A for "`)
	r.same(r.external("/rpc/job/run", hurried), timedOut)
	routertest.Eventually(t, "notifications are taken again", func() bool { return r.notify("job.run", "{}").status == 200 })
}

func TestSubjectLogsOnlyUnexpectedErrors(t *testing.T) {
	t.Parallel()
	r := startSubject(t)
	r.serveStock()
	for id, expect := range map[string]string{"foreseen": `["x","stock.soldOut"]`, "surprise": `"x"`} {
		body := `{"jsonrpc":"2.0","id":1,"method":"stock.item.take","params":{"sku":"A"},"expect":` + expect + `}`
		r.same(r.external("/rpc/stock/item/take", body, "Correlation-Id", id).header.Get("Correlation-Id"), id)
		if logged := strings.Contains(r.Log(), id); logged != (id == "surprise") {
			t.Errorf("expecting %s, logged is %v", expect, logged)
		}
	}
}
