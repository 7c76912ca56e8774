package patchbay

import (
	"net"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/transports/listener"
	"github.com/patchbay-router/patchbay/transports/web"
)

// relay passes a request to the node that holds its session.
func (r *Router) relay(ctx *fasthttp.RequestCtx, node string) bool {
	conn, err := r.cluster.Dial(node)
	if err == nil {
		web.Relay(ctx, conn)
	}
	return err == nil
}

// acceptRelays must follow the mounting of every public route.
func (r *Router) acceptRelays() error {
	settings := r.config.Listeners.HTTP
	if !settings.Enabled {
		settings = r.config.Listeners.HTTPS
	}
	settings.CORS.Enabled, settings.SecurityHeaders.Enabled, settings.ServerHeader = false, false, ""
	r.relayed.Store(web.NewServer(settings, r.config.Limits, &r.public, r.engine, r.log))
	return nil
}

// serveRelayed needs no client address: only opening a session does, and that is never relayed.
func (r *Router) serveRelayed(conn net.Conn) {
	if server := r.relayed.Load(); server != nil {
		server.ServeConn(listener.Relayed(conn))
	} else {
		conn.Close()
	}
}
