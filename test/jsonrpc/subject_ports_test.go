package jsonrpc_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// echoFirstParam is a service that gives back its first argument.
func echoFirstParam(m subjectMessage) (int, string) {
	return 200, fmt.Sprintf(`{"jsonrpc":"2.0","id":1,"result":[%s,{"mtid":"response","own":2}]}`, m.at("params", 0))
}

func TestPortsValuesArriveUnchanged(t *testing.T) {
	t.Parallel()
	url, requests := mockPorts(t, echoFirstParam)
	r := startSubject(t, withPortsAt(url))
	for _, value := range []string{`{"b":1.50,"a":12345678901234567890123}`, `{}`, `[]`, `[5]`, `[1,2]`, `null`, `""`, `false`} {
		r.succeeds(r.call("shopCartEcho", value), value)
		request := subjectNext(t, requests)
		r.same(fmt.Sprint(request.path, " ", request.at("method"), " ", request.at("params", 1, "opcode")), `/rpc/ports/shop/request "shop.cart.echo" "echo"`)
	}
	for operation, method := range map[string]string{"request": "shop.cart.echo", "publish": "shop.cart.echo", "stop": "shop.stop"} {
		response := r.internal("/rpc/ports/shop/"+operation, subjectBody(method, `[1,[2],{"auth":{"actorId":7},"own":1}]`))
		request := subjectNext(t, requests)
		r.same(fmt.Sprint(request.path, " ", request.at("params", 1), request.at("params", 2, "auth"), request.at("params", 2, "own")), `/rpc/ports/shop/`+operation+` [2] {"actorId":7} 1`)
		if operation != "publish" {
			r.succeeds(response, `[1,{"mtid":"response","method":"`+method+`","own":2}]`)
		}
	}
	r.call("shop.stop", "{}")
	r.same(subjectNext(t, requests).path, "/rpc/ports/shop/request")
}

func TestPortsFromWAMP(t *testing.T) {
	t.Parallel()
	url, requests := mockPorts(t, echoFirstParam)
	r := startSubject(t, withSubjectRealm, withPortsAt(url))
	r.same(r.wampCall("shop.a.b", nil, wamp.List{1, 2}, nil), `[[1,2]] null`)
	if id := subjectNext(t, requests).header.Get("x-b3-traceid"); len(id) != 32 {
		t.Errorf("the trace id is %q", id)
	}
	forged := wamp.Dict{
		"auth": wamp.Dict{"actorId": "FORGED", "permissionMap": "FORGED"}, "destination": "FORGED", "ipAddress": "FORGED", "method": "FORGED", "mtid": "FORGED",
		"forward": wamp.Dict{"x-request-id": "r1", "authorization": "FORGED", "x-ut-stack": "a\r\nX-Set: y"}, "language": wamp.Dict{"languageId": 3},
	}
	r.same(r.wampCall("shop.a.b", wamp.Dict{"x_meta": forged, "timeout": 20000, "x_correlation_id": "c1"}, nil, wamp.Dict{"a": 1}), `[] {"a":1}`)
	request := subjectNext(t, requests)
	if strings.Contains(fmt.Sprint(request.body, request.header), "FORGED") || request.header.Get("X-Set") != "" {
		t.Errorf("the service got %s with %v", request.body, request.header)
	}
	r.same(request.at("params", 1, "auth"), fmt.Sprintf(`{"actorId":"worker","sessionId":"%d"}`, r.worker.ID()))
	r.same(fmt.Sprint(request.at("timeout"), request.at("params", 1, "language")), `20000 {"languageId":3}`)
	r.same([]string{request.header.Get("x-request-id"), request.header.Get("x-envoy-decorator-operation"), request.header.Get("Correlation-Id")}, "[r1 shop.a.b c1]")
}

func TestExternalCallersCannotSetMetadata(t *testing.T) {
	t.Parallel()
	url, requests := mockPorts(t, echoFirstParam)
	r := startSubject(t, withSubjectRealm, withPortsAt(url))
	access, _ := r.tokens(r.login("ann", "ann-password").at("result"))
	const forged = `{"auth":{"actorId":"FORGED"},"mtid":"FORGED"}`
	r.external("/rpc/shop/a/b?q=1", `{"jsonrpc":"2.0","id":1,"method":"shop.a.b","params":[1,`+forged+`],"meta":`+forged+`,"$meta":`+forged+`,"x_meta":`+forged+`}`,
		"Authorization", "Bearer "+access, "Cookie", "theme=dark; bondy_ticket_org.shop=SECRET; prod-patchbay-sid=SECRET", "Session-Id", "SECRET",
		"X-Forwarded-For", "192.0.2.1, 192.0.2.2", "User-Agent", "shop/1 \xff", "Geo-Position", "1.5;2.5 epu=3", "X-Ut-Device", "d1", "X-B3-TraceId", "t1")
	request := subjectNext(t, requests)
	meta := request.at("params", 1)
	if text := meta.String(); strings.Contains(text, "FORGED") || strings.Contains(text, "SECRET") || strings.Contains(text, access) || !request.at("params", 2).Absent() {
		t.Errorf("the service got %s", request.body)
	}
	for field, want := range map[string]string{
		"auth": `{"actorId":"ann"}`, "mtid": `"request"`, "method": `"shop.a.b"`, "serviceName": `"shop"`, "forward": `{"x-b3-traceid":"t1"}`,
		"ipAddress": `"192.0.2.1"`, "hostName": `"127.0.0.1"`, "localAddress": `"127.0.0.1"`, "frontEnd": "\"shop/1 \uFFFD\"", "deviceId": `"d1"`, "latitude": `"1.5"`, "longitude": `"2.5"`,
	} {
		r.same(meta.Get(field), want)
	}
	r.same(meta.Get("httpRequest").Get("state"), `{"theme":"dark"}`)
	r.same(meta.Get("httpRequest").Get("url"), `"`+r.URL("http", "api_gateway.http")+`/rpc/shop/a/b?q=1"`)
	r.same(request.header.Get("x-b3-traceid")+request.header.Get("Authorization"), "t1")
}

func TestPortsErrorsArriveUnchangedAndSpareTheBreaker(t *testing.T) {
	t.Parallel()
	const typed = `{"type":"shop.soldOut","message":"{braces} stay","print":"Sold out","params":{"sku":"A7","code":1,"message":"m"}}`
	url, _ := mockPorts(t, func(m subjectMessage) (int, string) {
		status, _ := wamp.AsInt(m.at("params", 0).Decode())
		return int(status), `{"jsonrpc":"2.0","id":1,"error":` + typed + `}`
	})
	r := startSubject(t, withPortsAt(url), func(cfg *config.Config) {
		cfg.Gateway.Services[0].CircuitBreaker = config.CircuitBreaker{Failures: 2, Cooldown: time.Hour}
	})
	for _, status := range []string{"500", "500", "500", "409", "503", "503"} {
		r.same(r.call("shop.a.b", status), status+` {"jsonrpc":"2.0","id":1,"error":`+typed+`}`)
	}
	r.fails(r.call("shop.a.b", "409"), 503, "bondy.error.bad_gateway")
}

func TestAResultShapesTheExternalResponse(t *testing.T) {
	t.Parallel()
	url, _ := mockPorts(t, func(m subjectMessage) (int, string) {
		return 200, fmt.Sprintf(`{"result":[true,{"httpResponse":%s}]}`, m.at("params", 0))
	})
	r := startSubject(t, withPortsAt(url))
	response := r.call("shop.a.b", `{"code":201,"type":"application/x-shop","header":[["X-A","1"],["X-B",2]],`+
		`"state":["cart","c1",{"ttl":60000,"path":"/","isSecure":false,"isSameSite":"Lax"}],"unstate":"old"}`)
	r.same(response, `201 {"jsonrpc":"2.0","id":1,"result":true}`)
	r.same([]string{response.header.Get("Content-Type"), response.header.Get("X-A"), response.header.Get("X-B")}, "[application/x-shop 1 2]")
	r.same(response.header["Set-Cookie"], "[cart=c1; Path=/; Max-Age=60; HttpOnly; SameSite=Lax old=; Max-Age=0; HttpOnly; Secure; SameSite=Strict]")

	response = r.call("shop.a.b", `{"redirect":"/next","header":["X-A","1"]}`)
	r.same(fmt.Sprint(response.status, response.header.Get("Location"), response.header.Get("X-A")), "302/next1")

	response = r.call("shop.a.b", `{"code":101,"redirect":"/\r\nX-Set: y","header":[["X-A","\r\nX-Set: y"],["Content-Length","1"],["Set-Cookie","a=b"],[]],`+
		`"state":[["bondy_ticket_realm1","x"],["prod-patchbay-sid","x"],["a","b; Domain=other.test"]]}`)
	r.succeeds(response, "true")
	if response.header.Get("X-Set")+response.header.Get("X-A")+response.header.Get("Set-Cookie") != "" || !strings.Contains(r.Log(), "httpResponse was left out") {
		t.Errorf("the headers are %v", response.header)
	}
}
