package jsonrpc_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/nodetest"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const someTrace = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"

func TestJSONRPCCallsAWAMPCallee(t *testing.T) {
	t.Parallel()
	r := startRig(t, nil)
	callee := routertest.Dial(t, r.WebSocketURL(), wampclient.Options{Format: wamp.MsgPack}).Join(routertest.Realm)
	callee.Ask(`[64,1,{},"job.run"]`, `[65,1,"$"]`)
	answers := make(chan reply)
	for i, c := range [][2]string{
		{`[70,%d,{}]`, answered(`null`)},
		{`[70,%d,{},[1,2]]`, answered(`[1,2]`)},
		{`[70,%d,{},[1],{"a":2}]`, answered(`{"args":[1],"kwargs":{"a":2}}`)},
		{`[8,68,%d,{},"job.busy",["later"],{"code":429}]`, `{"id":0,"error":{"code":429,"message":"later","data":{"type":"job.busy","code":429}}}`},
		{`[8,68,%d,{},"wamp.error.no_such_procedure"]`, `{"id":0,"error":{"code":500,"message":"*","data":{"type":"wamp.error.no_such_procedure"}}}`},
	} {
		// The members that look like options must not become any.
		const request = `{"method":"job.run","params":{"n":1},"x_meta":{"auth":1},"timeout":1}`
		go func() { answers <- r.post(request, "Correlation-Id: c1", "traceparent: "+someTrace, "X-Meta: 1") }()
		callee.Expect(`[68,%d,"$",{"x_correlation_id":"c1","traceparent":%q},[],{"n":1}]`, i+1, someTrace)
		callee.Say(c[0], i+1)
		routertest.Within(t, answers).is(c[1])
	}
	go func() { answers <- r.post(`{"method":"job.run"}`, "Timeout: 1") }()
	callee.Expect(`[68,6,"$","*"]`)
	callee.Expect(`[69,6,"*"]`)
	routertest.Within(t, answers).is(failedWith("RequestTimeout"))
}

func TestACalleesStackAndCauseNeedDebugMode(t *testing.T) {
	t.Parallel()
	const internals = `"stack":"s","traceback":["t"],"cause":"c",`
	for debug, shown := range map[bool]string{false: "", true: internals} {
		r := startRig(t, func(cfg *config.Config) { cfg.JSONRPC.Debug = debug })
		callee, answers := r.script(), make(chan reply)
		callee.Ask(`[64,1,{},"job.run"]`, `[65,1,"$"]`)
		go func() { answers <- r.post(`{"method":"job.run"}`) }()
		callee.Expect(`[68,1,"$","*"]`)
		callee.Say(`[8,68,1,{},"job.broke",["no"],{%s"job":7}]`, internals)
		routertest.Within(t, answers).is(`{"id":0,"error":{"code":500,"message":"no","data":{"type":"job.broke",` + shown + `"job":7}}}`)
	}
}

func TestJSONRPCCallsAGatewayProcedure(t *testing.T) {
	t.Parallel()
	var requests atomic.Int64
	api := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		if requests.Add(1); request.URL.Path != "/items/A7" {
			w.WriteHeader(http.StatusNotFound)
		}
		fmt.Fprintf(w, `{"cid":%q,"trace":%q}`, request.Header.Get("Correlation-Id"), request.Header.Get("Traceparent"))
	}))
	t.Cleanup(api.Close)
	get := config.NewProcedure(routertest.Realm, "items.get", "GET", "/items/{{sku}}")
	get.SchemaFile = filepath.Join(t.TempDir(), "get.json")
	if err := os.WriteFile(get.SchemaFile, []byte(`{"properties":{"sku":{"maxLength":2}}}`), 0o600); err != nil {
		t.Fatal(err)
	}
	r := startRig(t, func(cfg *config.Config) {
		service := config.NewService("items", api.URL)
		service.Procedures = []config.Procedure{get}
		cfg.Gateway.Services = []config.Service{service}
	})
	good, bad := compact("items.get", `{"sku":"A7"}`), compact("items.get", `{"sku":"A77"}`)
	r.post(good, "Correlation-Id: c1", "Traceparent: "+someTrace).is(answered(`{"status":200,"body":{"cid":"c1","trace":"` + someTrace + `"}}`))
	r.post(compact("items.get", `{"sku":"B2"}`)).is(`{"id":0,"error":{"code":404,"message":"*","data":{"type":"wamp.error.not_found","status":404,"body":"*"}}}`)
	before := requests.Load()
	r.post(bad).is(failedWith("InvalidParams"))
	if r.post(batchOf(good, bad)).is(failedWith("InvalidParams")); requests.Load() != before {
		t.Error("part of a batch that fails the gateway's schema reached the API")
	}
}

func TestWAMPCallsAGoService(t *testing.T) {
	t.Parallel()
	b := newBench()
	r := startClub(t, nil, b.Service)
	for _, format := range []wamp.Format{wamp.JSON, wamp.MsgPack, wamp.CBOR} {
		guest := routertest.Dial(t, r.WebSocketURL(), wampclient.Options{Format: format}).Join(routertest.Realm)
		for _, c := range [][2]string{
			{`[48,1,{},"lab.order",[],{"sku":"a7","qty":2}]`, `[50,1,{},[],{"sku":"A7","qty":2,"note":null}]`},
			{`[48,2,{},"lab.mark",[{"name":"a"}]]`, `[50,2,{},["a"]]`},
			{`[48,3,{},"lab.sum",[1,2]]`, `[50,3,{},[3]]`},
			{`[48,4,{},"lab.sum",[[1,2]]]`, `[50,4,{},[3]]`},
			{`[48,5,{"x_correlation_id":"c1"},"lab.cid"]`, `[50,5,{},["c1"]]`},
			{`[48,6,{},"lab.mark",["a"]]`, `[8,48,6,{},"wamp.error.invalid_argument",["params: must be an object of named values"],"*"]`},
			{`[48,7,{},"lab.order",[],{"sku":"a","qty":0}]`, `[8,48,7,{},"wamp.error.invalid_argument","*","*"]`},
			{`[48,8,{},"lab.refuse"]`, `[8,48,8,{},"Conflict",["taken"],{"by":"ada","code":409}]`},
			{`[48,9,{},"lab.panic"]`, `[8,48,9,{},"patchbay.error.internal",["Internal error"]]`},
			{`[48,10,{},"desk.user"]`, `[8,48,10,{},"wamp.error.not_authorized","*"]`},
			{`[48,11,{},"desk.set",[],{"a":"b"}]`, `[8,48,11,{},"patchbay.error.internal","*"]`},
		} {
			guest.Ask(c[0], c[1])
		}
		guest.Say(`[48,12,{},"lab.wait"]`)
		routertest.Within(t, b.entered)
		if guest.Drop(); routertest.Within(t, b.ended) == nil {
			t.Error("the route was not cancelled when its caller left")
		}
	}
	ada, err := wampclient.Connect(t.Context(), r.WebSocketURL(), wampclient.Options{}, routertest.Realm, wampclient.Password("ada", clubPassword))
	if err != nil {
		t.Fatal(err)
	}
	defer ada.Close()
	if result, err := ada.Call(t.Context(), "desk.user", nil, wamp.Payload{}); err != nil || result.Args.String() != `["ada"]` {
		t.Errorf("a user got %v, %v", result, err)
	}
}

func TestJayson(t *testing.T) {
	t.Parallel()
	b := newBench()
	r := startClub(t, nil, b.Service)
	if out := nodetest.Run(t, "testdata/jayson.cjs", r.Addr("api_gateway.http").String(), "ada:"+clubPassword); strings.TrimSpace(out) != "done" {
		t.Errorf("the script printed %q", out)
	}
	routertest.Eventually(t, "the notification has run", func() bool { return b.ran() == "notified" })
}
