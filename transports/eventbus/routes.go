package eventbus

import (
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/internal/protocol/eventbus"
	"github.com/patchbay-router/patchbay/transports/internal/caller"
	"github.com/patchbay-router/patchbay/transports/web"
	"github.com/patchbay-router/patchbay/transports/websocket"
)

// Mount serves WebSocket, SockJS and POST under eventbus.path.
func (b *Bridge) Mount(mux *web.Mux, upgrader *websocket.Upgrader) {
	base := strings.TrimRight(b.settings.Path, "/")
	root := func(ctx *fasthttp.RequestCtx) {
		switch {
		case !allows(ctx, fasthttp.MethodGet, fasthttp.MethodPost):
		case ctx.IsPost():
			b.servePost(ctx)
		case len(ctx.Request.Header.Peek(fasthttp.HeaderUpgrade)) > 0:
			b.upgrade(ctx, upgrader, plain)
		default:
			greet(ctx)
		}
	}
	mux.Handle(base, root)
	mux.Handle(base+"/", root)
	mux.Handle(base+"/websocket", func(ctx *fasthttp.RequestCtx) { b.upgrade(ctx, upgrader, rawSockJS) })
	mux.Handle(base+"/info", func(ctx *fasthttp.RequestCtx) {
		if web.NameOrigin(ctx); allows(ctx, fasthttp.MethodGet) {
			describe(ctx)
		}
	})
	mux.HandleTree(base+"/", func(ctx *fasthttp.RequestCtx) {
		b.serveSession(ctx, upgrader, string(ctx.URI().PathOriginal()[len(base)+1:]))
	})
}

// serveSession serves <server>/<session>/<transport>.
func (b *Bridge) serveSession(ctx *fasthttp.RequestCtx, upgrader *websocket.Upgrader, path string) {
	const longestID = 128
	server, rest, _ := strings.Cut(path, "/")
	id, transport, _ := strings.Cut(rest, "/")
	switch {
	case server == "" || id == "" || len(id) > longestID || strings.Contains(server+id, "."):
	case transport == "websocket":
		b.upgrade(ctx, upgrader, framedSockJS)
		return
	case transport == "xhr" || transport == "xhr_streaming" || transport == "xhr_send":
		if web.NameOrigin(ctx); allows(ctx, fasthttp.MethodPost) {
			b.servePolled(ctx, strings.Clone(id), transport)
		}
		return
	}
	web.Refuse(ctx, fasthttp.StatusNotFound, "not found")
}

// allows reports whether the request has one of the methods, and otherwise answers it.
func allows(ctx *fasthttp.RequestCtx, methods ...string) bool {
	for _, method := range methods {
		if string(ctx.Method()) == method {
			return true
		}
	}
	allowed := strings.Join(methods, ", ")
	if ctx.Response.Header.Set(fasthttp.HeaderAllow, "OPTIONS, "+allowed); ctx.IsOptions() {
		ctx.SetStatusCode(fasthttp.StatusNoContent)
	} else {
		web.Refuse(ctx, fasthttp.StatusMethodNotAllowed, "this path takes "+allowed)
	}
	return false
}

// admitRequest returns nil if it has refused the request.
func (b *Bridge) admitRequest(ctx *fasthttp.RequestCtx, credentials caller.Credentials) *client {
	admitted, refusal := b.admit(credentials)
	if refusal != nil {
		answer := eventbus.Output{Kind: eventbus.Refusing, To: eventbus.Asker{Form: eventbus.RPC}, Refusal: loginRefusal(refusal)}
		answerJSON(ctx, refusal.Status, answer.Append(nil, false))
		if refusal.Status == fasthttp.StatusUnauthorized {
			// Basic would make browsers prompt for a password, and then send it from any page.
			ctx.Response.Header.Set(fasthttp.HeaderWWWAuthenticate, "Bearer")
		}
	}
	return admitted
}

func answerJSON(ctx *fasthttp.RequestCtx, status int, body []byte) {
	ctx.SetStatusCode(status)
	ctx.SetContentType("application/json")
	ctx.Response.SetBodyRaw(body)
}
