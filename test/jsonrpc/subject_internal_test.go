package jsonrpc_test

import (
	"fmt"
	"net/http"
	"strconv"
	"testing"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func TestInternalCalls(t *testing.T) {
	t.Parallel()
	r := startSubject(t, withSubjectRealm)
	r.serveStock()
	r.named("vault.open", "shop.drain")
	calls := r.watched("shop.cart.echo")
	const meta = `{"mtid":"response","method":"shop.cart.echo"}`
	for _, prefix := range []string{"/ports/", "/rpc/ports/"} {
		for params, value := range map[string]string{`[{"a":1},{}]`: `{"a":1}`, `[{}]`: `null`, `[[1],{}]`: `[1]`, `[1,2,{}]`: `[1,2]`} {
			r.succeeds(r.internal(prefix+"shop/request", subjectBody("shopCartEcho", params)), "["+value+","+meta+"]")
			subjectNext(t, calls)
		}
	}
	r.same(r.internal("/ports/shop/request", `{"jsonrpc":"2.0","method":"shop.cart.echo","expect":"a.b","params":[1,`+
		`{"method":"x","opcode":"x","timeout":[1,2],"auth":{"actorId":7},"own":1,"forward":{"x-b3-traceid":"sent","x-ut-stack":"a"}}]}`, "X-B3-TraceId", "header"),
		`200 {"jsonrpc":"2.0","result":[1,`+meta+`]}`)
	r.same(wamp.Encode(wamp.JSON, subjectNext(t, calls).Details["x_meta"]),
		`{"auth":{"actorId":7},"expect":["a.b"],"forward":{"x-b3-traceid":"header","x-ut-stack":"a"},"method":"shop.cart.echo","mtid":"request","opcode":"echo","own":1}`)

	take := subjectBody("stock.item.take", `[{"sku":"A7"},{}]`)
	const soldOut = `{"type":"stock.soldOut","message":"Item A7 is sold out","print":"Sold out","params":{"sku":"A7","code":409},"statusCode":409}`
	r.succeeds(r.internal("/ports/stock/request", take), `[`+soldOut+`,{"mtid":"error","method":"stock.item.take","errorMessage":"Item A7 is sold out"}]`)
	r.same(r.internal("/rpc/ports/stock/request", take), `200 {"jsonrpc":"2.0","id":1,"error":`+soldOut+`}`)

	r.fails(r.internal("/rpc/ports/vault/request", subjectBody("vault.open", "[{}]")), 200, "bus.unauthorized")
	r.same(r.internal("/rpc/ports/shop/drain", subjectBody("shop.drain", "[{}]")).at("result", 0), `"shop.drain"`)
	r.fails(r.internal("/rpc/ports/shop/stop", subjectBody("shop.drain", "[{}]")), 200, "port.paramsValidation")
}

func TestInternalPublishCallsOrElsePublishes(t *testing.T) {
	t.Parallel()
	r := startSubject(t, withSubjectRealm)
	calls, events := r.watched("shop.item.added"), make(chan *wamp.Event, 64)
	if _, err := r.worker.Subscribe(t.Context(), "shop.", wamp.Dict{"match": "prefix"}, func(e *wamp.Event) { events <- e }); err != nil {
		t.Fatal(err)
	}
	const count = 20
	for i := range count {
		for _, method := range []string{"shop.item.added", "shop.item.sold"} {
			r.succeeds(r.internal("/ports/shop/publish", subjectBody(method, fmt.Sprintf(`[%d,{"own":1}]`, i))), `[true,{"mtid":"response","method":"`+method+`"}]`)
		}
	}
	// The handlers of a session's invocations run side by side, but their ids show the order.
	for i := range count {
		call, event := subjectNext(t, calls), subjectNext(t, events)
		r.same(call.Args, fmt.Sprintf("[%d]", call.Request-1))
		r.same(event.Args, "["+strconv.Itoa(i)+"]")
		meta := wamp.Encode(wamp.JSON, event.Details["x_meta"])
		r.same(fmt.Sprint(event.Details["topic"], " ", meta.Get("mtid"), meta.Get("own")), `shop.item.sold "notification" 1`)
	}
	r.fails(r.internal("/rpc/ports/vault/publish", subjectBody("vault.opened", "[{}]")), 200, "bus.unauthorized")
}

func TestInternalMalformedRequests(t *testing.T) {
	t.Parallel()
	r := startSubject(t)
	calls := r.watched("a.b")
	for body, want := range map[string]string{
		`{"jsonrpc"`: "bus.requestValidation", `[]`: "port.paramsValidation", `{"id":1,"method":"a.b","params":[{}]}`: "port.paramsValidation",
		subjectBody("a.b", "{}"): "port.paramsValidation", subjectBody("a.b", "[]"): "port.paramsValidation", subjectBody("a.b", "[{},1]"): "port.paramsValidation",
		subjectBody("", "[{}]"): "port.paramsValidation", subjectBody("a..b c", "[{}]"): "bus.methodNotFound",
	} {
		r.fails(r.internal("/rpc/ports/a/request", body), 200, want)
		response := r.internal("/ports/a/request", body)
		r.same(fmt.Sprint(response.status, response.at("result", 0, "type"), response.at("result", 1, "mtid"), response.at("error").Absent()), `200 "`+want+`" "error" true`)
	}
	valid := subjectBody("a.b", "[{}]")
	for _, path := range []string{"/ports/request", "/ports/a/call", "/ports/a/stop", "/rpc/a/b", "/public/rpc"} {
		r.same(r.internal(path, valid).status, "404")
	}
	r.same(r.send("jsonrpc.internal", http.MethodPut, "/ports/a/request", valid).status, "405")
	for _, origin := range []string{"http://other.test", r.URL("http", "jsonrpc.internal")} {
		r.same(r.internal("/ports/a/request", valid, "Origin", origin).status, "403")
	}
	r.same(len(calls), "0")
}

func TestInternalAPIIsOnItsOwnListenerOnly(t *testing.T) {
	t.Parallel()
	r := startSubject(t)
	calls := r.watched("a.b")
	for _, listener := range []string{"api_gateway.http", "admin_api.http"} {
		for _, path := range []string{"/ports/a/request", "/rpc/ports/a/request", "/rpc/%70orts/a/request", "/rpc/../ports/a/request"} {
			if response := r.send(listener, http.MethodPost, path, subjectBody("a.b", "[{}]")); response.status/100 != 4 {
				t.Errorf("%s on %s: %s", path, listener, response)
			}
		}
	}
	r.same(len(calls), "0")
	r.same(startSubject(t, func(cfg *config.Config) { cfg.JSONRPC.Internal.Enabled = false }).Addr("jsonrpc.internal"), "<nil>")
}
