package operations_test

import (
	"encoding/hex"
	"fmt"
	"io"
	"net/http"
	"strings"
	"syscall"
	"testing"

	otlp "go.opentelemetry.io/proto/otlp/trace/v1"

	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const everyFace = `
jsonrpc.realm = realm1
eventbus.realm = realm1
eventbus.inbound.all.address_regex = .*
`

// httpCalls holds, for each face that takes a call as one request, its path and its body.
var httpCalls = []struct{ transport, path, body string }{
	{"jsonrpc", "/public/rpc", `{"jsonrpc":"2.0","id":1,"method":"%s"}`},
	{"eventbus", "/eventbus", `{"jsonrpc":"2.0","id":1,"method":"send","params":{"address":"%s"}}`},
}

func (n *node) publicURL() string { return "http" + strings.TrimSuffix(n.url[len("ws"):], "/ws") }

// post returns the response's body, or the error in its place.
func (n *node) post(path, body string, header http.Header) string {
	request, _ := http.NewRequest(http.MethodPost, n.publicURL()+path, strings.NewReader(body))
	request.Header = http.Header{"Content-Type": {"application/json"}, "Traceparent": header["Traceparent"]}
	response, err := n.admin.HTTP.Do(request)
	if err != nil {
		return err.Error()
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body)
	return string(text)
}

func (n *node) overHTTP(transport string) *routertest.Script {
	n.t.Helper()
	return routertest.Dial(n.t, transport+"+"+n.publicURL()+"/wamp/"+transport, wampclient.Options{}).Join(realm)
}

func TestEveryFaceIsCountedAndTracedToTheUpstream(t *testing.T) {
	t.Parallel()
	sink, stock := newSpanSink(t), newUpstream(t)
	n, _ := start(t, configure(t, everyFace+"tracing.enabled = on\ntracing.sample_ratio = 0\ntracing.endpoint = "+sink.URL+stock.service("stock")))
	awaitSuccess(t, n.join(), "stock.items")
	calls, upstreamGot := n.metrics()["patchbay_calls_total"], map[string]string{}
	parent := traced()["traceparent"].(string)
	for _, face := range httpCalls {
		if got := n.post(face.path, fmt.Sprintf(face.body, "stock.items"), http.Header{"Traceparent": {parent}}); !strings.Contains(got, "in_stock") {
			t.Fatalf("%s answered %s", face.transport, got)
		}
		upstreamGot[face.transport] = *stock.traceparent.Load()
	}
	for _, transport := range []string{"longpoll", "sse"} {
		client := n.overHTTP(transport)
		client.Say(`[48,1,{"traceparent":%q},"stock.items"]`, parent)
		if _, ok := client.Next().(*wamp.Result); !ok {
			t.Fatalf("the call over %s failed", transport)
		}
		upstreamGot[transport] = *stock.traceparent.Load()

		series := fmt.Sprintf("patchbay_sessions{transport=%q}", transport)
		if open := n.metrics()[series]; open != 1 {
			t.Errorf("%s is %v", series, open)
		}
		routertest.Must(t, client.Close())
		routertest.Eventually(t, series+" is 0", func() bool {
			open, listed := n.metrics()[series]
			return listed && open == 0
		})
	}
	if got := n.metrics()["patchbay_calls_total"] - calls; int(got) != len(upstreamGot) {
		t.Errorf("%v calls were counted, want %d", got, len(upstreamGot))
	}
	for transport, traceparent := range upstreamGot {
		routertest.Eventually(t, "the upstream's parent is the span of the call over "+transport, func() bool {
			return len(sink.matching(func(span *otlp.Span) bool {
				return traceparent == fmt.Sprintf("00-%s-%x-01", traceID, span.SpanId) && hex.EncodeToString(span.ParentSpanId) == callerSpan &&
					strings.Contains(fmt.Sprint(span.Attributes), `"`+transport+`"`)
			})) == 1
		})
	}
}

func TestSIGTERMLetsCallsFinishOnEveryFace(t *testing.T) {
	t.Parallel()
	p := launch(t, everyFace, openRealm, "")
	callee, scripts := p.script(), []*routertest.Script{p.overHTTP("longpoll"), p.overHTTP("sse")}
	callee.Ask(`[64,1,{},"slow.work"]`, `[65,1,"$"]`)
	answers := make(chan string, len(httpCalls))
	for _, face := range httpCalls {
		go func() { answers <- p.post(face.path, fmt.Sprintf(face.body, "slow.work"), nil) }()
	}
	for _, client := range scripts {
		client.Say(`[48,1,{},"slow.work"]`)
	}
	var invocations []wamp.ID
	for range len(httpCalls) + len(scripts) {
		invocations = append(invocations, callee.Next().(*wamp.Invocation).Request)
	}
	p.signal(syscall.SIGTERM, "shutting down")
	routertest.Eventually(t, "the drain has begun", func() bool { return p.metrics()["patchbay_ready"] == 0 })
	for _, id := range invocations {
		callee.Say(`[70,%d,{},["finished"]]`, id)
	}
	for _, client := range scripts {
		client.Expect(`[50,1,"*",["finished"]]`)
	}
	for range httpCalls {
		if answer := <-answers; !strings.Contains(answer, "finished") {
			t.Errorf("got %s", answer)
		}
	}
	for _, client := range scripts {
		client.Expect(`[6,"*","wamp.close.system_shutdown"]`)
	}
	p.expectCleanExit()
}

func TestLimitBatch(t *testing.T) {
	p := capped(t, everyFace, openRealm)
	_, err := p.join().Register(routertest.Context(t), "an.echo", nil, echo)
	routertest.Must(t, err)
	for _, face := range httpCalls {
		batch := func(entry string, entries int) string {
			return "[" + strings.Repeat(entry+",", entries-1) + entry + "]"
		}
		call := fmt.Sprintf(face.body, "an.echo")
		if got := p.post(face.path, batch(call, 1000), nil); strings.Count(got, `"result"`) != 1000 {
			t.Errorf("%s: got %d results: %.300s", face.transport, strings.Count(got, `"result"`), got)
		}
		for _, over := range []string{batch(call, 1001), batch("{}", 1_000_000)} {
			if got := p.post(face.path, over, nil); !strings.Contains(got, "limits.max_batch") || len(got) > 1000 {
				t.Errorf("%s: got %.300s", face.transport, got)
			}
		}
		if got := p.post(face.path, strings.Repeat("[", 2_000_000), nil); !strings.Contains(got, "limits.max_depth") {
			t.Errorf("%s: got %.300s", face.transport, got)
		}
	}
}
