// Package admin serves the admin listener: health, metrics, the supervision tree,
// reload, the chaos controls and the console.
package admin

import (
	"sync"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/gateway"
	"github.com/patchbay-router/patchbay/actors/security"
	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/adminapi"
	"github.com/patchbay-router/patchbay/transports/listener"
	"github.com/patchbay-router/patchbay/transports/web"
)

// Router is what the admin routes look at and act on.
type Router struct {
	Version  string
	Hub      *session.Hub
	Security *security.Service
	Gateway  *gateway.Gateway
	// Config returns the configuration last loaded. The token, the allowed hosts and
	// the realms are read from it at each request; the rest only by Mount.
	Config    func() *config.Config
	Listeners func() []*listener.Listener
	Ready     func() bool
	Reload    func() (adminapi.Reloaded, error)
	// WebSocket serves WAMP.
	WebSocket fasthttp.RequestHandler
	// Members lists the cluster's nodes, without blocking. It may be nil.
	Members func() []Member
}

type server struct {
	Router
	node    string
	started time.Time
	// transportsSeen has a key for each kind of transport that a scrape has found.
	transportsSeen sync.Map
	// chaos is nil unless it is enabled.
	chaos *chaos
}

// Mount adds the admin routes.
func Mount(mux *web.Mux, router Router) {
	cfg := router.Config()
	s := &server{Router: router, node: cfg.NodeName(), started: time.Now()}
	g := newGuard(router.Config)
	get := func(path string, serve route) { mux.Handle(path, g.protect(only(fasthttp.MethodGet, serve.handle))) }
	post := func(path string, serve route) { mux.Handle(path, g.protect(only(fasthttp.MethodPost, serve.handle))) }

	mux.Handle("/ping", func(ctx *fasthttp.RequestCtx) { ctx.SetStatusCode(fasthttp.StatusNoContent) })
	mux.Handle("/ready", s.ready)
	mux.Handle("/metrics", only(fasthttp.MethodGet, s.metricsHandler()))

	mountConsole(mux, g)
	mux.Handle("/ws", g.protect(router.WebSocket))
	get("/actors", s.actors)
	get("/sessions", s.sessions)
	get("/status", s.status)
	post("/call", withBody(s.call))
	post("/reload", s.reload)

	if !cfg.Operations.Chaos {
		off := route(func(*fasthttp.RequestCtx) error {
			return refusal(fasthttp.StatusNotFound, "the chaos controls are off; start the router with chaos.enabled = on")
		})
		mux.HandleTree("/chaos", g.protect(off.handle))
		return
	}
	s.chaos = newChaos(router.Hub, router.Gateway)
	get("/chaos", s.chaos.list)
	post("/chaos/crash", withBody(s.chaos.crash))
	post("/chaos/stall", withBody(s.chaos.stall))
	post("/chaos/cut", withBody(s.chaos.cut))
	post("/chaos/fault", withBody(s.chaos.fault))
	post("/chaos/clear", s.chaos.clear)
	post("/chaos/collect", collectGarbage)
}

func (s *server) ready(ctx *fasthttp.RequestCtx) {
	if s.Ready() {
		ctx.SetStatusCode(fasthttp.StatusNoContent)
	} else {
		web.Refuse(ctx, fasthttp.StatusServiceUnavailable, "not ready")
	}
}

func (s *server) reload(ctx *fasthttp.RequestCtx) error {
	reloaded, err := s.Reload()
	if err != nil {
		return refusal(fasthttp.StatusUnprocessableEntity, "%v", err)
	}
	return reply(ctx, reloaded)
}
