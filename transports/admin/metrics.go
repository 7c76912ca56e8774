package admin

import (
	"maps"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/common/expfmt"
	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/gateway"
	"github.com/patchbay-router/patchbay/actors/session"
)

// createdRealms is the one label of all realms that clients named into being. It is
// no valid URI. Every other label comes from the configuration or a fixed list.
const createdRealms = "(created by clients)"

func (s *server) metricsHandler() fasthttp.RequestHandler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), collector{s})
	format := expfmt.NewFormat(expfmt.TypeTextPlain)
	return func(ctx *fasthttp.RequestCtx) {
		// Out of descriptors the process's own metrics fail, just when the rest matter.
		families, err := registry.Gather()
		if err != nil {
			s.Hub.Log.Warn("some metrics could not be gathered", "error", err)
		}
		ctx.SetContentType(string(format))
		encoder := expfmt.NewEncoder(ctx, format)
		for _, family := range families {
			if err := encoder.Encode(family); err != nil {
				s.Hub.Log.Warn("a metric could not be written", "error", err)
			}
		}
	}
}

// collector reads, at each scrape, the counters that the router keeps anyway.
type collector struct{ *server }

// Describe sends nothing, as befits a collector whose series come and go.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	all := series{out: out}
	all.with("version", c.Version).gauge("build_info", "Always 1.", 1)
	all.gauge("ready", "Whether /ready succeeds.", flag(c.Ready()))
	c.collectTraffic(all)
	c.collectSessions(all)
	c.collectRealms(all)
	c.collectActors(all)
	collectMembers(all, c.members())
	for _, l := range c.Listeners() {
		open, refused := l.Counts()
		listener := all.with("listener", l.Name())
		listener.gauge("connections", "Open connections.", float64(open))
		listener.counter("connections_refused_total", "Peers refused for max_connections or for want of descriptors.", refused)
	}
	for _, service := range c.Gateway.Services() {
		collectService(all.with("service", service.Name), service)
	}
}

func (c collector) collectTraffic(all series) {
	stats := c.Hub.Stats()
	all.counter("messages_received_total", "WAMP messages from sessions.", stats.MessagesIn)
	all.counter("messages_sent_total", "WAMP messages to sessions.", stats.MessagesOut)
	all.counter("calls_total", "Calls routed to a callee.", stats.Calls)
	all.counter("calls_failed_total", "Routed calls that ended in an error.", stats.FailedCalls)
	all.gauge("calls_in_flight", "Routed calls that have not ended.", float64(stats.CallsInFlight))
	all.counter("requests_refused_total", "Requests that the router itself turned down.", stats.RefusedRequests)
	all.counter("publications_total", "Publications accepted.", stats.Publications)
	all.counter("events_total", "Events delivered.", stats.Events)
	for cause, count := range stats.Closures {
		all.with("cause", cause).counter("sessions_closed_total", "Sessions that have ended.", count)
	}
	ended, buckets := uint64(0), map[float64]uint64{}
	for bucket, count := range stats.Latency {
		if ended += count; bucket < session.LatencyBuckets-1 {
			buckets[session.LatencyBound(bucket).Seconds()] = ended
		}
	}
	description := all.describe("call_duration_seconds", "Time from routing a call to its end.")
	all.out <- prometheus.MustNewConstHistogram(description, ended, stats.LatencySum.Seconds(), buckets)
}

func (c collector) collectSessions(all series) {
	byTransport, queued := map[string]float64{"websocket": 0, "rawsocket": 0}, int64(0)
	for kind := range c.transportsSeen.Range {
		byTransport[kind.(string)] = 0 // a series that vanished would not show the drop
	}
	for _, member := range c.Hub.Sessions() {
		byTransport[member.Transport().Kind]++
		queued += member.Queued()
	}
	for kind, count := range byTransport {
		c.transportsSeen.Store(kind, true)
		all.with("transport", kind).gauge("sessions", "Open sessions, joined or not.", count)
	}
	all.gauge("queued_bytes", "Bytes waiting for clients.", float64(queued))
}

func (c collector) realmLabel(uri string) string {
	if c.Config().Realm(uri) == nil {
		return createdRealms
	}
	return uri
}

func (c collector) collectRealms(all series) {
	sums := map[string]*realmStatus{}
	for _, r := range c.surveyRealms(0) {
		label := c.realmLabel(r.URI)
		if sums[label] == nil {
			sums[label] = &realmStatus{Responsive: true}
		}
		sum := sums[label]
		sum.Responsive = sum.Responsive && r.Responsive
		sum.Sessions += r.Sessions
		sum.Subscriptions += r.Subscriptions
		sum.Registrations += r.Registrations
		sum.Retained += r.Retained
	}
	for label, sum := range sums {
		realm := all.with("realm", label)
		if realm.gauge("realm_responsive", "Whether the realm's actor answered this scrape.", flag(sum.Responsive)); sum.Responsive {
			realm.gauge("realm_sessions", "Joined sessions.", float64(sum.Sessions))
			realm.gauge("realm_subscriptions", "Subscriptions.", float64(sum.Subscriptions))
			realm.gauge("realm_registrations", "Registrations.", float64(sum.Registrations))
			realm.gauge("realm_retained_events", "Retained events.", float64(sum.Retained))
		}
	}
}

func (c collector) collectActors(all series) {
	restarts, waiting := map[string]int{}, map[string]int{}
	for _, status := range c.lastingActors() {
		if uri, isRealm := strings.CutPrefix(status.Path, "realm/"); isRealm {
			status.Path = "realm/" + c.realmLabel(uri)
		}
		restarts[status.Path] += status.Restarts
		waiting[status.Path] += status.Mailbox
	}
	for path, count := range restarts {
		actor := all.with("actor", path)
		actor.counter("actor_restarts_total", "Restarts after a failure.", uint64(count))
		actor.gauge("actor_mailbox", "Messages waiting.", float64(waiting[path]))
	}
}

func collectService(out series, s gateway.ServiceStatus) {
	if s.Health != gateway.HealthUnknown {
		out.gauge("gateway_up", "Whether the last check or call reached the service.", flag(s.Health == gateway.HealthUp))
	}
	out.gauge("gateway_circuit_open", "Whether the circuit breaker is refusing calls.", flag(s.CircuitOpen))
	out.gauge("gateway_credentials_pending", "Whether the service's secret has yet to be read.", flag(s.CredentialsPending))
	out.gauge("gateway_connections", "Open upstream connections.", float64(s.Connections))
	out.gauge("gateway_connections_busy", "Upstream connections in use.", float64(s.BusyConnections))
	out.gauge("gateway_calls_pending", "Calls accepted and not answered.", float64(s.Pending))
	out.gauge("gateway_requests_waiting", "Requests waiting for a connection.", float64(s.Waiting))
	out.counter("gateway_calls_total", "Calls received.", s.Calls)
	out.counter("gateway_calls_failed_total", "Calls that ended in an error.", s.Errors)
	out.counter("gateway_calls_refused_total", "Calls refused by a limit or the circuit breaker.", s.Refused)
	out.counter("gateway_calls_cancelled_total", "Calls that their callers gave up.", s.Cancelled)
	out.counter("gateway_retries_total", "Further attempts.", s.Retries)
	out.counter("gateway_connection_failures_total", "Attempts that ended in a connection failure.", s.ConnectionFailures)
	out.counter("gateway_token_fetches_total", "Token requests.", s.TokenFetches)
	out.counter("gateway_token_failures_total", "Token requests that failed.", s.TokenFailures)
	out.counter("gateway_secret_reads_total", "Reads of the secret.", s.SecretReads)
	out.counter("gateway_secret_failures_total", "Reads of the secret that failed.", s.SecretFailures)
}

// series writes metrics that share their labels.
type series struct {
	out    chan<- prometheus.Metric
	labels prometheus.Labels
}

func (s series) with(label, value string) series {
	labels := prometheus.Labels{label: strings.ToValidUTF8(value, "?")}
	maps.Copy(labels, s.labels)
	return series{s.out, labels}
}

func (s series) describe(name, help string) *prometheus.Desc {
	return prometheus.NewDesc("patchbay_"+name, help, nil, s.labels)
}

func (s series) gauge(name, help string, value float64) {
	s.out <- prometheus.MustNewConstMetric(s.describe(name, help), prometheus.GaugeValue, value)
}

func (s series) counter(name, help string, value uint64) {
	s.out <- prometheus.MustNewConstMetric(s.describe(name, help), prometheus.CounterValue, float64(value))
}

func flag(on bool) float64 {
	if on {
		return 1
	}
	return 0
}
