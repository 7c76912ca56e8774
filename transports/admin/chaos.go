package admin

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/gateway"
	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/internal/adminapi"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const (
	longestFault = 5 * time.Minute
	maxStalls    = 1024
	// maxPendingCrashes bounds how long a burst of requests can keep an actor down,
	// since each crash waits for the restart before it.
	maxPendingCrashes = 16
)

// chaos injects faults. Each ends by itself.
type chaos struct {
	hub     *session.Hub
	gateway *gateway.Gateway

	mu     sync.Mutex
	stalls []stall
	// faults is replaced, never changed, since the gateway's hook reads it.
	faults map[faultTarget]timedFault
	// owed is the count of restarts at which an actor has had every crash sent to it.
	owed map[*tree.Ref]int
}

type stall struct {
	actor string
	until time.Time
}

func newChaos(hub *session.Hub, g *gateway.Gateway) *chaos {
	hub.Log.Warn("the chaos controls are on: whoever can use the admin routes can break this router")
	return &chaos{hub: hub, gateway: g, faults: map[faultTarget]timedFault{}, owed: map[*tree.Ref]int{}}
}

func (c *chaos) find(path string) (*tree.Ref, error) {
	if path == "" {
		return nil, invalid(`name an actor, as in {"actor": "realm/realm1"}`)
	}
	ref := c.hub.Tree.Find(path)
	if ref == nil {
		return nil, refusal(fasthttp.StatusNotFound, "there is no actor %.200q; GET /actors lists them", path)
	}
	return ref, nil
}

func checkDuration(d adminapi.Duration) error {
	if d <= 0 || time.Duration(d) > longestFault {
		return invalid(`duration must be above 0 and at most %v, written like "2s"`, longestFault)
	}
	return nil
}

func (c *chaos) crash(ctx *fasthttp.RequestCtx, request adminapi.Crash) error {
	ref, err := c.find(request.Actor)
	if err != nil {
		return err
	}
	if request.Actor == "node" {
		return refusal(fasthttp.StatusConflict, "node is the root, which no supervisor would restart; crash one of its children")
	}
	if !strings.HasPrefix(request.Actor, sessionPrefix) && !c.admitCrash(ref, request.Actor) {
		return refusal(fasthttp.StatusTooManyRequests, "%d crashes are already waiting for this actor", maxPendingCrashes)
	}
	c.hub.Log.Warn("chaos: crash", "actor", request.Actor)
	ref.Crash()
	return reply(ctx, request)
}

func (c *chaos) admitCrash(ref *tree.Ref, path string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.owed, func(other *tree.Ref, _ int) bool {
		select {
		case <-other.Done():
			return true
		default:
			return false
		}
	})
	restarts := 0
	for _, status := range c.hub.Tree.List(func(other string) bool { return other == path }) {
		restarts = status.Restarts
	}
	if c.owed[ref]-restarts >= maxPendingCrashes {
		return false
	}
	c.owed[ref] = max(c.owed[ref], restarts) + 1
	return true
}

func (c *chaos) stall(ctx *fasthttp.RequestCtx, request adminapi.Stall) error {
	ref, err := c.find(request.Actor)
	if err = cmp.Or(err, checkDuration(request.Duration)); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	now, duration := time.Now(), time.Duration(request.Duration)
	if c.stalls = slices.DeleteFunc(c.stalls, func(s stall) bool { return now.After(s.until) }); len(c.stalls) >= maxStalls {
		return refusal(fasthttp.StatusTooManyRequests, "%d stalls are already in force", maxStalls)
	}
	c.stalls = append(c.stalls, stall{request.Actor, now.Add(duration)})
	c.hub.Log.Warn("chaos: stall", "actor", request.Actor, "duration", duration)
	ref.Stall(duration)
	return reply(ctx, request)
}

func (c *chaos) cut(ctx *fasthttp.RequestCtx, request adminapi.Cut) error {
	if request.Count < 0 || (request.Session == 0) == (request.Count == 0) {
		return invalid("give either a session, or a count of sessions to choose at random")
	}
	if request.Realm != "" && c.hub.Realms.Get(request.Realm) == nil {
		return refusal(fasthttp.StatusNotFound, "there is no realm %.200q", request.Realm)
	}
	victims := slices.DeleteFunc(c.hub.Sessions(), func(s *session.Session) bool {
		if who := s.Identity(); request.Realm != "" && (who == nil || who.Realm != request.Realm) {
			return true
		}
		if request.Session != 0 {
			return s.ID() != request.Session
		}
		return s.Transport().Service
	})
	if request.Session != 0 && len(victims) == 0 {
		return refusal(fasthttp.StatusNotFound, "there is no session %d", request.Session)
	}
	rand.Shuffle(len(victims), func(i, j int) { victims[i], victims[j] = victims[j], victims[i] })
	result := adminapi.CutResult{Sessions: []wamp.ID{}}
	for _, victim := range victims[:min(len(victims), max(request.Count, 1))] {
		victim.Cut()
		result.Sessions = append(result.Sessions, victim.ID())
	}
	c.hub.Log.Warn("chaos: cut", "sessions", len(result.Sessions))
	return reply(ctx, result)
}

func (c *chaos) list(ctx *fasthttp.RequestCtx) error { return reply(ctx, c.inForce()) }

func (c *chaos) inForce() *adminapi.Chaos {
	left := func(until time.Time) adminapi.Duration {
		return adminapi.Duration(time.Until(until).Round(time.Millisecond))
	}
	active := &adminapi.Chaos{Stalls: []adminapi.Stall{}, Faults: []adminapi.Fault{}}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range c.stalls {
		if remaining := left(s.until); remaining > 0 {
			active.Stalls = append(active.Stalls, adminapi.Stall{Actor: s.actor, Duration: remaining})
		}
	}
	for _, f := range c.faults {
		if f.Duration = left(f.until); f.Duration > 0 {
			active.Faults = append(active.Faults, f.Fault)
		}
	}
	slices.SortFunc(active.Faults, func(a, b adminapi.Fault) int {
		return cmp.Or(strings.Compare(a.Service, b.Service), strings.Compare(a.Requests, b.Requests))
	})
	return active
}
