package admin

import (
	"context"
	"runtime"
	runtimemetrics "runtime/metrics"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/gateway"
	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/internal/adminapi"
	"github.com/patchbay-router/patchbay/transports/internal/contain"
)

const (
	// surveyPatience keeps a stalled realm from stalling whoever looks at it.
	surveyPatience = 300 * time.Millisecond
	// surveyBacklog is the mailbox length past which a realm is not asked, so that
	// unanswered surveys do not pile up.
	surveyBacklog    = 1000
	listedProcedures = 200
)

// status is everything that the console shows, but for the sessions.
type status struct {
	Node       string    `json:"node"`
	Version    string    `json:"version"`
	Started    time.Time `json:"started"`
	Uptime     float64   `json:"uptime_seconds"`
	Ready      bool      `json:"ready"`
	Goroutines int       `json:"goroutines"`
	HeapBytes  uint64    `json:"heap_bytes"`

	Sessions      int               `json:"sessions"`
	Closures      map[string]uint64 `json:"closures"`
	CallsInFlight uint64            `json:"calls_in_flight"`
	Calls         uint64            `json:"calls"`
	FailedCalls   uint64            `json:"failed_calls"`
	Publications  uint64            `json:"publications"`
	Events        uint64            `json:"events"`
	// Latency counts ended calls by LatencyBounds. The last bucket has no bound.
	Latency       []uint64  `json:"latency"`
	LatencyBounds []float64 `json:"latency_bounds_seconds"`

	Actors   []tree.Status           `json:"actors"`
	Realms   []realmStatus           `json:"realms"`
	Services []gateway.ServiceStatus `json:"services"`
	Members  []Member                `json:"members"`
	// Chaos is null when the controls are off.
	Chaos *adminapi.Chaos `json:"chaos"`
}

type realmStatus struct {
	URI string `json:"uri"`
	// Open says that the realm has no security.
	Open bool `json:"open"`
	// Responsive is false, and the counts are 0, if the realm did not answer in time.
	Responsive    bool              `json:"responsive"`
	Sessions      int               `json:"sessions"`
	Subscriptions int               `json:"subscriptions"`
	Registrations int               `json:"registrations"`
	Retained      int               `json:"retained"`
	Procedures    []procedureStatus `json:"procedures"`
}

type procedureStatus struct {
	URI     string `json:"uri"`
	Match   string `json:"match"`
	Invoke  string `json:"invoke"`
	Callees int    `json:"callees"`
}

func (s *server) status(ctx *fasthttp.RequestCtx) error {
	realms := s.surveyRealms(listedProcedures) // first, so that its wait does not age the counters
	heap := []runtimemetrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	runtimemetrics.Read(heap)
	stats := s.Hub.Stats()
	now := status{
		Node: s.node, Version: s.Version, Started: s.started, Uptime: time.Since(s.started).Seconds(), Ready: s.Ready(),
		Goroutines: runtime.NumGoroutine(), HeapBytes: heap[0].Value.Uint64(),
		Sessions: stats.Sessions, Closures: stats.Closures, CallsInFlight: stats.CallsInFlight, Calls: stats.Calls,
		FailedCalls: stats.FailedCalls, Publications: stats.Publications, Events: stats.Events, Latency: stats.Latency[:],
		Actors: s.lastingActors(), Realms: realms, Services: s.Gateway.Services(), Members: s.members(),
	}
	for bucket := range session.LatencyBuckets - 1 {
		now.LatencyBounds = append(now.LatencyBounds, session.LatencyBound(bucket).Seconds())
	}
	if s.chaos != nil {
		now.Chaos = s.chaos.inForce()
	}
	return reply(ctx, now)
}

func (s *server) surveyRealms(procedures int) []realmStatus {
	ctx, cancel := context.WithTimeout(context.Background(), surveyPatience)
	defer cancel()
	realms := s.Hub.Realms.All()
	statuses := make([]realmStatus, len(realms))
	var surveys sync.WaitGroup
	for i, r := range realms {
		surveys.Go(func() {
			defer contain.Panic(s.Hub.Log, "surveying a realm")
			statuses[i] = s.surveyRealm(ctx, r, procedures)
		})
	}
	surveys.Wait()
	return statuses
}

func (s *server) surveyRealm(ctx context.Context, r *realm.Realm, procedures int) realmStatus {
	policy := s.Security.Policy(r.URI)
	found := realmStatus{URI: r.URI, Open: policy != nil && policy.Open, Procedures: []procedureStatus{}}
	if ref := s.Hub.Tree.Find("realm/" + r.URI); ref == nil || ref.UserMessageCount() > surveyBacklog {
		return found
	}
	survey, err := r.Survey(ctx, procedures)
	found.Responsive, found.Sessions, found.Retained = err == nil, survey.Sessions, survey.Retained
	found.Subscriptions, found.Registrations = survey.Subscriptions, survey.Registrations
	for _, p := range survey.Procedures {
		found.Procedures = append(found.Procedures, procedureStatus{p.URI, p.Match.String(), p.Invoke.String(), p.Callees})
	}
	slices.SortFunc(found.Procedures, func(a, b procedureStatus) int { return strings.Compare(a.URI, b.URI) })
	return found
}
