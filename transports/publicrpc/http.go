package publicrpc

import (
	"bytes"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/transports/internal/caller"
	"github.com/patchbay-router/patchbay/transports/web"
)

// ServeHTTP serves [Path].
func (f *Face) ServeHTTP(ctx *fasthttp.RequestCtx) {
	switch header := &ctx.Request.Header; {
	case header.IsPost():
		f.post(ctx)
	case header.IsGet() && bytes.EqualFold(header.Peek(fasthttp.HeaderUpgrade), []byte("websocket")):
		f.upgrade(ctx)
	case header.IsOptions() && len(header.Peek(fasthttp.HeaderAccessControlRequestMethod)) > 0:
		ctx.SetStatusCode(fasthttp.StatusNoContent) // a browser's preflight
		web.AllowHeaders(ctx, "session-id", "correlation-id", "traceparent", "tracestate", "timeout", "deadline",
			"rpc-retries", "rpc-batch-abort-error", "rpc-batch-template", "app-id", "server-id", "rpc-callback")
	default:
		ctx.Response.Header.Set(fasthttp.HeaderAllow, fasthttp.MethodPost)
		web.Refuse(ctx, fasthttp.StatusMethodNotAllowed, "this path takes POST, or a WebSocket upgrade")
	}
}

// readHeaders reports whether the session's id is to travel in the cookie.
func (f *Face) readHeaders(h *headers, ctx *fasthttp.RequestCtx) (byCookie bool) {
	h.credentials = caller.Read(ctx)
	if h.read(&ctx.Request.Header); h.sessionID != "" {
		return false
	}
	if id := ctx.Request.Header.Cookie(f.cookieName); len(id) > 0 && web.CookiesTrusted(ctx) {
		h.sessionID = string(id)
	}
	return true
}

func (f *Face) post(ctx *fasthttp.RequestCtx) {
	x := &exchange{Face: f, cohort: web.CohortOf(ctx)}
	byCookie := f.readHeaders(&x.headers, ctx)
	x.begin(time.Now())
	response, sessionID := x.answer(f.Tasks.Context(), nil, web.Body(ctx), 0)
	header := &ctx.Response.Header
	if ctx.Response.SetBodyRaw(response); len(response) == 0 {
		ctx.SetStatusCode(fasthttp.StatusNoContent)
	} else {
		header.SetContentType("application/json")
	}
	header.Add(caller.CorrelationHeader, x.trace.CorrelationID)
	header.Add(sessionHeader, sessionID)
	if x.crossOrigin {
		web.ExposeHeader(ctx, caller.CorrelationHeader+","+sessionHeader)
	}
	// A store that could not be read says nothing about the session.
	if byCookie && sessionID != x.sessionID && !x.storeBroken.Load() && web.CookiesTrusted(ctx) {
		f.setCookie(header, sessionID)
	}
}

func (f *Face) setCookie(header *fasthttp.ResponseHeader, sessionID string) {
	var cookie fasthttp.Cookie
	cookie.SetKey(f.cookieName)
	cookie.SetValue(sessionID)
	cookie.SetPath("/")
	cookie.SetHTTPOnly(true)
	cookie.SetSecure(!f.settings.Debug)
	cookie.SetSameSite(fasthttp.CookieSameSiteLaxMode)
	if sessionID == "" {
		cookie.SetExpire(fasthttp.CookieExpireDelete)
	}
	header.SetCookie(&cookie)
}
