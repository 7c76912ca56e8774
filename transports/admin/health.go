// Package admin serves the admin listener's routes.
package admin

import (
	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/transports/web"
)

// MountHealth serves /ping, which says that the process is up, and /ready, which
// says whether it should be sent clients.
func MountHealth(mux *web.Mux, ready func() bool) {
	mux.Handle("/ping", func(ctx *fasthttp.RequestCtx) { ctx.SetStatusCode(fasthttp.StatusNoContent) })
	mux.Handle("/ready", func(ctx *fasthttp.RequestCtx) {
		if ready() {
			ctx.SetStatusCode(fasthttp.StatusNoContent)
		} else {
			web.Refuse(ctx, fasthttp.StatusServiceUnavailable, "not ready")
		}
	})
}
