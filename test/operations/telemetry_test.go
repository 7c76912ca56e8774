package operations_test

import (
	"encoding/hex"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"
	collector "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	otlp "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/protobuf/proto"

	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// metrics returns each series' value by its name and labels.
func (n *node) metrics() map[string]float64 {
	n.t.Helper()
	_, text, _ := n.request("GET", "/metrics", "")
	values := map[string]float64{}
	for line := range strings.Lines(text) {
		if space := strings.LastIndex(line, " "); line[0] != '#' {
			value, err := strconv.ParseFloat(strings.TrimSpace(line[space:]), 64)
			routertest.Must(n.t, err)
			values[line[:space]] = value
		}
	}
	return values
}

func TestMetricsCountWhatHappened(t *testing.T) {
	n := startChaos(t, "")
	caller, callee := n.script(), n.script()
	callee.Ask(`[64,1,{},"work"]`, `[65,1,"$"]`)
	callee.Ask(`[32,2,{},"news"]`, `[33,2,"$"]`)
	for request := 1; request <= 3; request++ {
		caller.Say(`[48,%d,{},"work"]`, request)
		callee.Expect(`[68,%d,"*","*"]`, request)
	}
	callee.Say(`[70,1,{}]`)
	callee.Say(`[8,68,2,{},"app.error"]`)
	caller.Say(`[16,4,{},"news"]`)
	n.crash("realm/realm1")
	for series, want := range map[string]float64{
		`patchbay_calls_total`: 3, `patchbay_calls_failed_total`: 1, `patchbay_calls_in_flight`: 1, `patchbay_call_duration_seconds_count`: 2,
		`patchbay_publications_total`: 1, `patchbay_events_total`: 1, `patchbay_ready`: 1,
		`patchbay_sessions{transport="websocket"}`: 2, `patchbay_connections{listener="api_gateway.http"}`: 2,
		`patchbay_realm_sessions{realm="realm1"}`: 2, `patchbay_realm_registrations{realm="realm1"}`: 1,
		`patchbay_actor_restarts_total{actor="realm/realm1"}`: 1,
	} {
		routertest.Eventually(t, fmt.Sprint(series, " is ", want), func() bool { return n.metrics()[series] == want })
	}
}

func TestMetricsAreWellFormedAndHoldNothingThatClientsChose(t *testing.T) {
	n, _ := start(t, configure(t, "security.automatically_create_realms = on\n"+newUpstream(t).service("stock")))
	awaitSuccess(t, n.join(), "stock.items")
	for i := range 5 {
		client, err := n.joinAs(fmt.Sprint("chosen.realm", i), wampclient.Login{AuthID: "chosen"})
		routertest.Must(t, err)
		_, err = client.Register(routertest.Context(t), "chosen.procedure", nil, echo)
		routertest.Must(t, err)
	}
	_, text, _ := n.request("GET", "/metrics", "")
	if strings.Contains(text, "chosen") || strings.Contains(text, secret) {
		t.Errorf("a client's name or a secret is in the metrics:\n%s", text)
	}
	if problems, err := promlint.New(strings.NewReader(text)).Lint(); err != nil || len(problems) > 0 {
		t.Errorf("promlint: %v, %v", problems, err)
	}
	for _, want := range []string{`patchbay_realm_sessions{realm="(created by clients)"} 5`, `patchbay_gateway_up{service="stock"} 1`, "go_goroutines"} {
		if !strings.Contains(text, want) {
			t.Errorf("the metrics lack %s", want)
		}
	}
}

// spanSink is an OTLP/HTTP collector.
type spanSink struct {
	*httptest.Server
	mu    sync.Mutex
	spans []*otlp.Span
}

func newSpanSink(t *testing.T) *spanSink {
	sink := &spanSink{}
	sink.Server = httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		var export collector.ExportTraceServiceRequest
		if body, _ := io.ReadAll(r.Body); r.URL.Path != "/v1/traces" || proto.Unmarshal(body, &export) != nil {
			t.Errorf("%s is no export of traces", r.URL)
		}
		sink.mu.Lock()
		defer sink.mu.Unlock()
		for _, resource := range export.ResourceSpans {
			for _, scope := range resource.ScopeSpans {
				sink.spans = append(sink.spans, scope.Spans...)
			}
		}
	}))
	t.Cleanup(sink.Close)
	return sink
}

func (s *spanSink) matching(wanted func(*otlp.Span) bool) (found []*otlp.Span) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, span := range s.spans {
		if wanted(span) {
			found = append(found, span)
		}
	}
	return found
}

const traceID, callerSpan = "4bf92f3577b34da6a3ce929d0e0e4736", "00f067aa0ba902b7"

func traced() wamp.Dict { return wamp.Dict{"traceparent": "00-" + traceID + "-" + callerSpan + "-01"} }

func TestTraceRunsFromTheCallerToTheUpstream(t *testing.T) {
	sink, stock := newSpanSink(t), newUpstream(t)
	n, _ := start(t, configure(t, "tracing.enabled = on\ntracing.sample_ratio = 0\ntracing.endpoint = "+sink.URL+stock.service("stock")))
	caller := n.join()
	awaitSuccess(t, caller, "stock.items")
	_, err := caller.Call(routertest.Context(t), "stock.items", traced(), wamp.Payload{})
	routertest.Must(t, err)
	var spans []*otlp.Span
	routertest.Eventually(t, "a span is exported", func() bool {
		spans = sink.matching(func(*otlp.Span) bool { return true })
		return len(spans) > 0
	})
	span := spans[0]
	if len(spans) != 1 || span.Name != "stock.items" || hex.EncodeToString(span.TraceId) != traceID || hex.EncodeToString(span.ParentSpanId) != callerSpan {
		t.Errorf("got %v, want only the span that the caller sampled, as a child of its own", spans)
	}
	if got, want := *stock.traceparent.Load(), fmt.Sprintf("00-%s-%x-01", traceID, span.SpanId); got != want {
		t.Errorf("the upstream got the traceparent %q, want %q", got, want)
	}
}

func TestFailedCallStartsATraceThatIsExportedAtShutdown(t *testing.T) {
	sink := newSpanSink(t)
	n, router := start(t, configure(t, "tracing.enabled = on\ntracing.endpoint = "+sink.URL))
	caller, callee := n.script(), n.script()
	callee.Ask(`[64,1,{},"work"]`, `[65,1,"$"]`)
	caller.Say(`[48,1,{"traceparent":"nonsense","tracestate":"a=b"},"work"]`)
	details := callee.Next().(*wamp.Invocation).Details
	callee.Say(`[8,68,1,{},"app.broken"]`)
	caller.Expect(`[8,48,1,"*","app.broken"]`)
	caller.Drop()
	callee.Drop()
	routertest.Must(t, router.Close())
	spans := sink.matching(func(span *otlp.Span) bool { return span.Status.GetMessage() == "app.broken" })
	if len(spans) != 1 || len(spans[0].ParentSpanId) != 0 {
		t.Fatalf("got %v, want one failed root span", spans)
	}
	if want := fmt.Sprintf("00-%x-%x-01", spans[0].TraceId, spans[0].SpanId); details["traceparent"] != want || details["tracestate"] != nil {
		t.Errorf("the callee got %v, want only the traceparent %s", details, want)
	}
}

func TestCallsDoNotWaitForTheCollector(t *testing.T) {
	asked, release := make(chan struct{}, 1), make(chan struct{})
	stuck := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		select {
		case asked <- struct{}{}:
		default:
		}
		<-release
	}))
	t.Cleanup(stuck.Close)
	defer close(release)
	n, _ := start(t, configure(t, "tracing.enabled = on\ntracing.endpoint = "+stuck.URL))
	flow := n.startTraffic()
	routertest.Eventually(t, "an export is stuck", func() bool { return len(asked) == 1 })
	flow.finish()
}
