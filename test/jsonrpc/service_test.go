package jsonrpc_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
)

func serviceWith[P, R any](name, route string, function func(context.Context, P) (R, error)) *patchbay.Service {
	s := patchbay.NewService(name).Allow("*", patchbay.Guest)
	patchbay.Route(s, route, function)
	return s
}

func nothing(context.Context, struct{}) (bool, error) { return true, nil }

func (r *rig) register(s *patchbay.Service) {
	r.t.Helper()
	if err := r.Register(s); err != nil {
		r.t.Fatal(err)
	}
}

func TestMistakesInAServiceAreReported(t *testing.T) {
	t.Parallel()
	r := startRig(t, nil, newBench().Service)
	r.script().Ask(`[64,1,{},"half.taken"]`, `[65,1,"$"]`)
	twice, half, schema := serviceWith("twice", "a", nothing), serviceWith("half", "free", nothing), patchbay.NewService("schema")
	patchbay.Route(twice, "a", nothing)
	patchbay.Route(half, "taken", nothing)
	patchbay.Route(schema, "a", nothing).Schema(`{"type":"thing"}`)
	for want, s := range map[string]*patchbay.Service{
		"already has a service":       serviceWith("lab", "other", nothing),
		"two routes are named":        twice,
		"is already registered":       half,
		"not a valid JSON Schema":     schema,
		"no routes":                   patchbay.ServiceOf(&labMark{}),
		"was given nil":               patchbay.ServiceOf(nil),
		"reserves":                    serviceWith("rpc", "login", nothing),
		"only the router registers":   serviceWith("wamp", "a", nothing),
		"is not a valid URI":          serviceWith("a b", "c", nothing),
		`there is no realm "nowhere"`: serviceWith("s", "a", nothing).In("nowhere"),
		"not a valid glob":            serviceWith("s", "a", nothing).Allow("[", patchbay.User),
		"is not a scope":              serviceWith("s", "a", nothing).Allow("*", "owner"),
	} {
		if err := r.Register(s); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	r.post(`{"method":"half.free"}`).is(failedWith("MethodNotFound"))
	r.register(serviceWith("half", "free", nothing))
	r.post(`{"method":"half.free"}`).is(answered(`true`))
}

func TestAGlobThatMatchesNoRouteIsLogged(t *testing.T) {
	t.Parallel()
	r := startRig(t, nil, serviceWith("stock", "reset", nothing).Allow("stock.reset", patchbay.Admin))
	if log := r.Log(); strings.Count(log, "matches no route") != 1 || !strings.Contains(log, "stock.reset") {
		t.Errorf("the log is %s", log)
	}
}

func TestARouteThatGoesWrongFailsOnlyItsCall(t *testing.T) {
	t.Parallel()
	odd := serviceWith("odd", "exit", func(context.Context, struct{}) (int, error) { runtime.Goexit(); return 0, nil })
	patchbay.Route(odd, "channel", func(context.Context, struct{}) (chan int, error) { return make(chan int), nil })
	patchbay.Route(odd, "nil_error", func(context.Context, struct{}) (int, error) { return 0, (*patchbay.Error)(nil) })
	stuck := make(chan struct{})
	patchbay.Route(odd, "deaf", func(context.Context, struct{}) (int, error) { <-stuck; return 0, nil })
	r := startRig(t, func(cfg *config.Config) { cfg.JSONRPC.MaxParallelTasks = 1 }, odd, newBench().Service)
	for _, method := range []string{"odd.exit", "odd.channel", "odd.nil_error", "lab.panic"} {
		r.post(compact(method, `{}`)).is(failedWith("InternalError"))
	}
	r.post(`{"method":"odd.deaf"}`, deadlineIn(100*time.Millisecond)).is(failedWith("RequestTimeout"))
	close(stuck)
	r.post(marking("a")).is(answered(`"a"`))
}

func TestAnIntegerTooLargeForItsFieldIsRefused(t *testing.T) {
	t.Parallel()
	r := startRig(t, nil, newBench().Service, serviceWith("wide", "echo", func(_ context.Context, n uint64) (uint64, error) { return n, nil }))
	const standard = `{"jsonrpc":"2.0","id":0,"method":%q,"params":%s}`
	for _, c := range [][2]string{
		{"lab.order", `{"sku":"A","qty":21000000000000000000}`},
		{"lab.sum", `[1,-21000000000000000000]`},
		{"wide.echo", `[28446744073709551617]`},
	} {
		r.post(fmt.Sprintf(standard, c[0], c[1])).is(`{"error":{"code":-32602,"message":"~in range","...":0},"...":0}`)
	}
	r.post(fmt.Sprintf(standard, "wide.echo", `[18446744073709551615]`)).is(`{"result":18446744073709551615,"...":0}`)
	r.post(marking("21000000000000000000")).is(answered(`"21000000000000000000"`))
}

func TestNullDoesNotStandInForARequiredValue(t *testing.T) {
	t.Parallel()
	type order struct {
		Qty   int      `json:"qty"`
		Tags  []string `json:"tags"`
		Spare int      `json:"spare,omitempty"`
	}
	s := patchbay.NewService("orders").Allow("*", patchbay.Guest)
	patchbay.Route(s, "place", func(_ context.Context, o order) (int, error) { return o.Qty, nil }).
		Schema(`{"properties":{"qty":{"minimum":1}}}`)
	r := startRig(t, nil, s)
	r.post(compact("orders.place", `{"qty":null,"tags":[]}`)).is(`{"id":0,"error":{"code":-32602,"message":"~params.qty","...":0}}`)
	r.post(compact("orders.place", `{"qty":2,"tags":null,"spare":null}`)).is(answered(`2`))
}

func TestARouteThatTakesAMapNeverGetsNil(t *testing.T) {
	t.Parallel()
	r := startRig(t, nil, serviceWith("tally", "add", func(_ context.Context, counts map[string]int) (map[string]int, error) {
		counts["calls"]++
		return counts, nil
	}))
	for _, params := range []string{`{}`, `null`} {
		r.post(compact("tally.add", params)).is(answered(`{"calls":1}`))
	}
}

func TestARouteTakesAndReturnsBinaryData(t *testing.T) {
	t.Parallel()
	type file struct {
		Content patchbay.Binary `json:"content"`
	}
	r := startRig(t, nil, serviceWith("files", "extend", func(_ context.Context, f file) (patchbay.Binary, error) {
		return append(f.Content, 0xff), nil
	}))
	const standard = `{"jsonrpc":"2.0","id":0,"method":"files.extend","params":{"content":%s}}`
	for _, content := range []string{`"\u0000AAEC"`, `"AAEC"`} {
		r.post(fmt.Sprintf(standard, content)).is(`{"result":"\u0000AAEC/w==","...":0}`)
	}
	for _, content := range []string{`"no base64"`, `7`} {
		r.post(fmt.Sprintf(standard, content)).is(`{"error":{"code":-32602,"...":0},"...":0}`)
	}
}

func TestNestedCallsInheritAndNeedNoSlot(t *testing.T) {
	t.Parallel()
	r := startRig(t, func(cfg *config.Config) { cfg.JSONRPC.MaxParallelTasks = 1 }, newBench().Service)
	outer := serviceWith("outer", "typed", func(ctx context.Context, m labMark) (result json.RawMessage, err error) {
		err = r.Call(ctx, m.Name, nil, &result)
		return result, err
	})
	patchbay.Route(outer, "raw", func(ctx context.Context, m labMark) (json.RawMessage, error) {
		response, err := r.RPC(ctx, patchbay.RPCRequest{Body: []byte(compact(m.Name, `{}`))})
		var body struct{ Result json.RawMessage }
		err = errors.Join(err, json.Unmarshal(response.Body, &body))
		return body.Result, err
	})
	patchbay.Route(outer, "trace", func(ctx context.Context, _ struct{}) (parent string, err error) {
		_, err = patchbay.Detail(ctx, "traceparent", &parent)
		return parent, err
	})
	patchbay.Route(outer, "loop", func(ctx context.Context, _ struct{}) (int, error) { return 0, r.Call(ctx, "outer.loop", nil, nil) })
	patchbay.Route(outer, "count", func(ctx context.Context, _ struct{}) (int64, error) {
		count, _ := patchbay.Scratch(ctx).LoadOrStore("count", new(atomic.Int64))
		return count.(*atomic.Int64).Add(1), nil
	})
	r.register(outer)
	for _, through := range []string{"outer.typed", "outer.raw"} {
		r.post(compact(through, `{"name":"lab.cid"}`), "Correlation-Id: c1").is(answered(`"c1"`))
		r.post(compact(through, `{"name":"outer.trace"}`), "Traceparent: "+someTrace).is(answered(`"` + someTrace + `"`))
		var left float64
		if r.post(compact(through, `{"name":"lab.left"}`), "Timeout: 300").result(&left); left > 300 || left < 260 {
			t.Errorf("%s: the inner call had %v s", through, left)
		}
	}
	r.post(compact("outer.typed", `{"name":"lab.refuse"}`)).is(`{"id":0,"error":{"code":409,"message":"taken","data":{"type":"Conflict","by":"ada"}}}`)
	r.post(`{"method":"outer.loop"}`).is(failedWith("patchbay.error.limit_exceeded"))
	for range 2 {
		r.post(`[{"method":"outer.count"},{"method":"outer.count"}]`).is(batchOf(itemResult(0, `1`), itemResult(1, `2`)))
	}
}

func TestTypedCalls(t *testing.T) {
	t.Parallel()
	b := newBench()
	r := startRig(t, func(cfg *config.Config) { cfg.JSONRPC.Realm = "" }, b.In(routertest.OtherRealm))
	if err := r.Call(t.Context(), "lab.sum", nil, nil); err == nil || !strings.Contains(err.Error(), "name one with In") {
		t.Errorf("with no default realm: %v", err)
	}
	if _, err := r.RPC(t.Context(), patchbay.RPCRequest{}); err == nil {
		t.Error("RPC worked with the face off")
	}
	if got := r.post(whoAmI); got.Status != http.StatusNotFound {
		t.Errorf("with the face off the status is %d", got.Status)
	}
	other := r.In(routertest.OtherRealm)
	for _, params := range []any{patchbay.Args{1, 2}, []int{1, 2}, patchbay.Args{3}} {
		var sum int
		if err := other.Call(t.Context(), "lab.sum", params, &sum); err != nil || sum != 3 {
			t.Errorf("the sum of %v is %d, %v", params, sum, err)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		<-b.entered
		cancel()
	}()
	if err := other.Call(ctx, "lab.wait", nil, nil); !errors.Is(err, context.Canceled) || !errors.Is(routertest.Within(t, b.ended), context.Canceled) {
		t.Errorf("a cancelled call ended with %v", err)
	}
	ctx, cancel = context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if err := other.Call(ctx, "lab.wait", nil, nil); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("a late call ended with %v", err)
	}
	if r.Close(); other.Call(t.Context(), "lab.sum", nil, nil) == nil || other.Publish(t.Context(), "news", 1) == nil {
		t.Error("a stopped router took a request")
	}
}

func TestRequestsInsideTheProcess(t *testing.T) {
	t.Parallel()
	b := newBench()
	r := startClub(t, nil, b.Service)
	ask := func(request patchbay.RPCRequest, body, pattern string) patchbay.RPCResponse {
		t.Helper()
		request.Body = []byte(body)
		response, err := r.RPC(t.Context(), request)
		if err != nil || pattern != string(response.Body) && !routertest.LikeJSON(t, pattern, string(response.Body)) {
			t.Errorf("%s got %s, %v", body, response.Body, err)
		}
		return response
	}
	const admin = `{"method":"desk.admin"}`
	ask(patchbay.RPCRequest{}, admin, failedWith("MethodNotFound"))
	ask(patchbay.RPCRequest{Scope: patchbay.Admin}, admin, answered(`""`))
	ada := ask(patchbay.RPCRequest{}, loginAs("ada"), answered(`"*"`)).Header.Get("Session-Id")
	ask(patchbay.RPCRequest{Scope: patchbay.System, SessionID: ada}, admin, failedWith("MethodNotFound"))

	called := make(chan patchbay.RPCResponse, 1)
	later := patchbay.RPCRequest{
		SessionID: ada, Header: http.Header{"correlation-id": {"c1"}, "RPC-Batch-Template": {"?1"}},
		Callback: func(response patchbay.RPCResponse) { called <- response },
	}
	ask(later, `{"method":"lab.none"}`, failedWith("MethodNotFound"))
	ask(later, batchOf(`{"method":"lab.wait"}`, marking("[0]")), ``)
	close(b.release)
	response := routertest.Within(t, called)
	if !routertest.LikeJSON(t, batchOf(itemResult(0, `"released"`), itemResult(1, `"released"`)), string(response.Body)) ||
		response.Session.UserID() != "ada" || response.Header.Get("Correlation-Id") != "c1" {
		t.Errorf("the callback got %s, %v", response.Body, response.Header)
	}
}

func TestAServiceComesBackWithItsRealm(t *testing.T) {
	t.Parallel()
	r := startRig(t, nil, newBench().Service)
	realms := routertest.Config(t).Realms
	for range 2 {
		if err := r.SetRealms(realms[:1]); err != nil {
			t.Fatal(err)
		}
		r.post(marking("a")).is(`{"id":0,"error":"*"}`)
		if err := r.SetRealms(realms); err != nil {
			t.Fatal(err)
		}
		routertest.Eventually(t, "the route answers", func() bool { return strings.Contains(r.post(marking("a")).Body, "result") })
	}
}

func TestEventsCrossBothWays(t *testing.T) {
	t.Parallel()
	r := startRig(t, nil)
	heard := make(chan string, 8)
	subscription, err := r.Subscribe(t.Context(), "news.*", func(event patchbay.Event) {
		if event.String() == "null" {
			panic("an empty event")
		}
		heard <- event.Topic + " " + event.String()
	})
	if err != nil {
		t.Fatal(err)
	}
	peer := r.script()
	peer.Ask(`[32,1,{},"news.b"]`, `[33,1,"$"]`)
	peer.Say(`[16,2,{},"news.a"]`)
	peer.Say(`[16,3,{},"news.a",[1,2]]`)
	if got := routertest.Within(t, heard); got != "news.a [1,2]" {
		t.Errorf("heard %s", got)
	}
	if err := r.Publish(t.Context(), "news.b", labMark{"x"}); err != nil {
		t.Fatal(err)
	}
	peer.Expect(`[36,"$","$",{},[],{"name":"x"}]`)
	if got := routertest.Within(t, heard); got != `news.b {"name":"x"}` {
		t.Errorf("heard %s", got)
	}
	subscription.Close()
	if routertest.Within(t, subscription.Done()); subscription.Err() != nil {
		t.Errorf("after Close the error is %v", subscription.Err())
	}
	if _, err := r.Subscribe(t.Context(), "not a topic", func(patchbay.Event) {}); err == nil {
		t.Error("a bad topic was taken")
	}
}

func TestASlowSubscriberMissesNothingUnawares(t *testing.T) {
	t.Parallel()
	r := startRig(t, func(cfg *config.Config) {
		cfg.Limits.OutboundQueue, cfg.Limits.SlowReaderHold = 8<<10, 20*time.Millisecond
	})
	resume, next, filler := make(chan struct{}), 0, strings.Repeat("x", 1000)
	subscription, err := r.Subscribe(t.Context(), "ticks", func(event patchbay.Event) {
		if <-resume; event.String() != fmt.Sprintf(`[%d,%q]`, next, filler) {
			t.Errorf("event %d is %.20s", next, event)
		}
		next++
	})
	for i := 0; i < 200 && err == nil; i++ {
		err = r.Publish(t.Context(), "ticks", patchbay.Args{i, filler})
	}
	if close(resume); err != nil {
		t.Fatal(err)
	}
	if routertest.Within(t, subscription.Done()); next == 0 || !strings.Contains(fmt.Sprint(subscription.Err()), "slow_reader") {
		t.Errorf("after %d events it ended with %v", next, subscription.Err())
	}
}

// FuzzPublicRequest checks that any request gets JSON or nothing, and breaks nothing.
func FuzzPublicRequest(f *testing.F) {
	for _, seed := range []string{
		compact("lab.order", `{"sku":"a","qty":1,"box":{"size":1e2},"note":"\ud800"}`), compact("rpc.api", `{"pattern":"*"}`),
		batchOf(compact("lab.echo", `{"a":[1]}`), `{"jsonrpc":"2.0","id":1,"method":"lab.sum","params":["[!x:len:[0.a]]"]}`),
	} {
		f.Add(seed, "1")
	}
	lab := serviceWith("lab", "echo", func(_ context.Context, p json.RawMessage) (json.RawMessage, error) { return p, nil })
	patchbay.Route(lab, "sum", func(_ context.Context, terms []int) (int, error) { return len(terms), nil })
	patchbay.Route(lab, "order", func(_ context.Context, o labOrder) (labOrder, error) { return o, nil }).Schema(`{"properties":{"qty":{"minimum":1}}}`)
	r := startRig(f, nil, lab)
	f.Fuzz(func(t *testing.T, body, number string) {
		header := http.Header{"Rpc-Batch-Template": {"?1"}, "Timeout": {number}, "Deadline": {number + "e12"}, "Session-Id": {number}, "Correlation-Id": {number}}
		response, err := r.RPC(t.Context(), patchbay.RPCRequest{Body: []byte(body), Header: header})
		if err != nil || len(response.Body) > 0 && !json.Valid(response.Body) || strings.Contains(r.Log(), "level=ERROR") {
			t.Fatalf("got %s, %v", response.Body, err)
		}
	})
}
