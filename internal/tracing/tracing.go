// Package tracing gives each routed call an OpenTelemetry span, and exports the
// spans over OTLP/HTTP. It leaves OpenTelemetry's globals to the embedding program.
package tracing

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/sdk/resource"
	sdk "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"
	"golang.org/x/time/rate"

	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const (
	tracesPath    = "/v1/traces"
	exportTimeout = 10 * time.Second
	// maxQueuedSpans and maxText bound what a slow collector can cost. Further spans
	// are dropped; calls never wait.
	maxQueuedSpans = 8192
	maxText        = 256
)

// Tracer implements session.Tracer.
type Tracer struct {
	provider *sdk.TracerProvider
	tracer   trace.Tracer
	client   *http.Client
	log      *slog.Logger
}

// Start begins exporting. It does not wait for the collector.
func Start(settings config.Operations, version string, log *slog.Logger) (*Tracer, error) {
	endpoint, err := url.Parse(settings.Tracing.Endpoint)
	if err != nil {
		return nil, errors.New("tracing.endpoint is not a URL")
	}
	if !strings.HasSuffix(endpoint.Path, tracesPath) {
		endpoint.Path = strings.TrimSuffix(endpoint.Path, "/") + tracesPath
	}
	if endpoint.User != nil || endpoint.RawQuery != "" {
		return nil, errors.New("tracing.endpoint may hold no credentials or query; send headers with OTEL_EXPORTER_OTLP_HEADERS")
	}
	client := &http.Client{Timeout: exportTimeout, Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, IdleConnTimeout: time.Minute}}
	exporter, err := otlptracehttp.New(context.Background(), otlptracehttp.WithEndpointURL(endpoint.String()), otlptracehttp.WithHTTPClient(client))
	if err != nil {
		return nil, err
	}
	provider := sdk.NewTracerProvider(
		sdk.WithBatcher(&loggedExporter{exporter, log, rate.Sometimes{Interval: time.Minute}},
			sdk.WithMaxQueueSize(maxQueuedSpans), sdk.WithBatchTimeout(time.Second), sdk.WithExportTimeout(exportTimeout)),
		sdk.WithSampler(sdk.ParentBased(sdk.TraceIDRatioBased(settings.Tracing.SampleRatio))),
		sdk.WithResource(resource.NewSchemaless(
			attribute.String("service.name", "patchbay"), attribute.String("service.version", version),
			attribute.String("service.instance.id", settings.NodeName),
		)),
	)
	return &Tracer{provider, provider.Tracer("github.com/patchbay-router/patchbay"), client, log}, nil
}

// StartCall continues the caller's trace, or starts one, and hands it to the callee.
func (t *Tracer) StartCall(caller *realm.Member, procedure string, details wamp.Dict) (wamp.Dict, func(errorURI string)) {
	var w3c propagation.TraceContext
	name := clip(procedure)
	ctx, span := t.tracer.Start(w3c.Extract(context.Background(), carrier(details)), name, trace.WithSpanKind(trace.SpanKindServer))
	if span.IsRecording() {
		span.SetAttributes(
			attribute.String("rpc.system.name", "wamp"), attribute.String("rpc.method", name),
			attribute.String("wamp.realm", clip(caller.Identity.Realm)), attribute.Int64("wamp.session", int64(caller.Identity.Session)),
			attribute.String("wamp.transport", caller.Transport.Kind),
		)
	}
	onward := make(wamp.Dict, len(details)+1)
	maps.Copy(onward, details)
	delete(onward, "tracestate") // it goes on only if it was valid, and with its trace
	w3c.Inject(ctx, carrier(onward))
	return onward, func(errorURI string) {
		if errorURI != "" {
			span.SetAttributes(attribute.String("error.type", clip(errorURI)))
			span.SetStatus(codes.Error, clip(errorURI))
		}
		span.End()
	}
}

// clip copies, so that a queued span does not keep a whole message alive.
func clip(text string) string {
	return strings.Clone(strings.ToValidUTF8(text[:min(len(text), maxText)], ""))
}

// Stop exports the spans that are still queued, until ctx ends.
func (t *Tracer) Stop(ctx context.Context) {
	if err := t.provider.Shutdown(ctx); err != nil {
		t.log.Warn("the last spans were not exported", "error", err)
	}
	t.client.CloseIdleConnections()
}

// carrier holds trace context in a call's details.
type carrier wamp.Dict

func (c carrier) Get(key string) string {
	text, _ := c[key].(string)
	return text
}

func (c carrier) Set(key, value string) { c[key] = value }

func (c carrier) Keys() []string { return propagation.TraceContext{}.Fields() }

// loggedExporter sends failures to the router's log rather than to the global handler.
type loggedExporter struct {
	sdk.SpanExporter
	log       *slog.Logger
	sometimes rate.Sometimes
}

func (e *loggedExporter) ExportSpans(ctx context.Context, spans []sdk.ReadOnlySpan) error {
	if err := e.SpanExporter.ExportSpans(ctx, spans); err != nil {
		e.sometimes.Do(func() { e.log.Warn("spans were not exported", "spans", len(spans), "error", err) })
	}
	return nil
}
