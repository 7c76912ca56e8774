package subjectrpc

import (
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc/subject"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/internal/caller"
	"github.com/patchbay-router/patchbay/transports/web"
)

// MountExternal adds the external API and its side routes.
func (f *Face) MountExternal(mux *web.Mux) {
	mux.HandleTree("/rpc/", f.serveExternal)
	mux.Handle("/rpc/login/token", f.serveRefresh)
	mux.Handle("/rpc/login/.well-known/mle", constant(jsonType, "{}"))
	mux.Handle("/healthz", healthy)
}

func (f *Face) serveExternal(ctx *fasthttp.RequestCtx) {
	if preflight(ctx) {
		return
	}
	x := &exchange{Face: f}
	name, ok := subject.FromPath(strings.TrimPrefix(string(ctx.URI().PathOriginal()), "/rpc/"))
	if !ok || subject.Namespace(name) == "ports" {
		f.refuse(ctx, &x.request, subject.NotFound(name))
		return
	}
	failure := checkPost(ctx, name)
	if failure == nil {
		// The callee may read the params after this handler has returned.
		x.request, failure = subject.ParseExternal(web.Body(ctx), name, f.MaxDepth)
	}
	switch x.method = name; {
	case failure != nil:
	case jsonrpc.Fold(name) == jsonrpc.Fold(loginMethod):
		failure = f.login(ctx, &x.request)
	default:
		failure = x.external(ctx)
	}
	if setOperation(ctx, x.method); failure != nil {
		f.refuse(ctx, &x.request, failure)
	}
}

// external answers the request, unless it fails.
func (x *exchange) external(ctx *fasthttp.RequestCtx) *subject.Error {
	var refusal *caller.Refusal
	if x.caller, refusal = x.Gate.Admit(caller.Read(ctx)); refusal != nil {
		return refusalOf(refusal)
	}
	if failure := x.resolve(x.method, x.request.Method); failure != nil {
		return failure
	}
	notification := x.request.ID.Absent()
	x.prepare(ctx, notification, x.externalMeta(ctx))
	if notification {
		failure := x.notify()
		if failure == nil {
			respond(ctx, x.request.AppendResult(nil, true))
		}
		return failure
	}
	value, meta, failure := x.call()
	if failure == nil {
		respond(ctx, x.request.AppendResult(nil, value))
		if err := x.shape(&ctx.Response.Header, meta.Get("httpResponse")); err != nil {
			x.Log.Warn("part of a result's httpResponse was left out", "method", x.method, "reason", err.Error())
		}
	}
	return failure
}

func refusalOf(refusal *caller.Refusal) *subject.Error {
	if refusal.Missing && refusal.Status == fasthttp.StatusUnauthorized {
		return subject.MissingToken().Because(wamp.ErrAuthenticationFailed, refusal.Text)
	}
	return subject.InvalidToken(refusal.Status, refusal.Text)
}

func (f *Face) refuse(ctx *fasthttp.RequestCtx, request *subject.Request, failure *subject.Error) {
	respond(ctx, request.AppendError(nil, failure.External(f.Settings.Debug)))
	if ctx.SetStatusCode(failure.Status); failure.Status == fasthttp.StatusUnauthorized {
		ctx.Response.Header.Set(fasthttp.HeaderWWWAuthenticate, "Bearer")
	}
}
