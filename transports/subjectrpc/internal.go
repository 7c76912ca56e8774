package subjectrpc

import (
	"slices"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc/subject"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/internal/caller"
	"github.com/patchbay-router/patchbay/transports/web"
)

// MountInternal adds the internal API, which asks for no credentials and believes its
// callers' metadata. It belongs on a listener of its own.
func (f *Face) MountInternal(mux *web.Mux) {
	for _, form := range []form{
		{"/ports/", []string{"request", "publish"}, true},
		{"/rpc/ports/", []string{"request", "publish", "start", "stop", "drain"}, false},
	} {
		mux.HandleTree(form.prefix, func(ctx *fasthttp.RequestCtx) { f.serveInternal(ctx, &form) })
	}
	mux.Handle("/healthz", healthy)
}

// form is one of the two ways to address the internal API.
type form struct {
	prefix     string
	operations []string
	// errorAsValue puts a typed error in the value's place, and not in an error member.
	errorAsValue bool
}

func (f *Face) serveInternal(ctx *fasthttp.RequestCtx, form *form) {
	path := strings.TrimPrefix(string(ctx.URI().PathOriginal()), form.prefix)
	last := strings.LastIndexByte(path, '/')
	namespace, ok := subject.FromPath(path[:max(last, 0)])
	operation := path[last+1:]
	if !ok || !slices.Contains(form.operations, operation) {
		web.Refuse(ctx, fasthttp.StatusNotFound, "the path must be "+form.prefix+"<subject>/ and one of "+strings.Join(form.operations, ", "))
		return
	}
	// A page's own origin proves nothing here: its name may have been pointed at this listener.
	if origin := string(ctx.Request.Header.Peek(fasthttp.HeaderOrigin)); origin != "" &&
		(strings.EqualFold(origin, web.OwnOrigin(ctx)) || !web.TrustsOrigin(ctx, origin)) {
		web.Refuse(ctx, fasthttp.StatusForbidden, "web pages may not use the internal API (jsonrpc.internal.cors.allowed_origins)")
		return
	}
	if preflight(ctx) {
		return
	}
	x := &exchange{Face: f, method: namespace, isInternal: true}
	failure := checkPost(ctx, namespace)
	if failure != nil {
		ctx.SetStatusCode(failure.Status)
	} else {
		x.request, failure = subject.ParseInternal(web.Body(ctx), namespace, f.MaxDepth)
		x.method = x.request.Method
	}
	var value, meta wamp.Raw
	if failure == nil {
		value, meta, failure = x.internal(ctx, operation)
	}
	switch setOperation(ctx, x.method); {
	case failure == nil:
		respond(ctx, x.request.AppendResult(nil, wamp.List{value, subject.ResultMeta(x.method, meta)}))
	case form.errorAsValue:
		respond(ctx, x.request.AppendResult(nil, wamp.List{failure.Internal(f.Settings.Debug), subject.ErrorMeta(x.method, failure)}))
	default:
		respond(ctx, x.request.AppendError(nil, failure.Internal(f.Settings.Debug)))
	}
}

func (x *exchange) internal(ctx *fasthttp.RequestCtx, operation string) (value, meta wamp.Raw, failure *subject.Error) {
	notification := operation == "publish"
	if !notification && operation != "request" && operation != subject.Lifecycle(x.method) {
		return value, meta, subject.Invalid(x.method, subject.Violation{Path: []string{"method"}, Message: "must have " + operation + " as its second part"})
	}
	var refusal *caller.Refusal
	if x.caller, refusal = x.Gate.As(x.Settings.Internal.AuthID, caller.Read(ctx)); refusal != nil {
		failure = subject.Unauthorized(x.method)
		failure.Message += " (jsonrpc.internal.authid: " + refusal.Text + ")"
		return value, meta, failure
	}
	if failure = x.resolve(x.method); failure != nil {
		return value, meta, failure
	}
	switch x.prepare(ctx, notification, nil); {
	case !notification:
		return x.call()
	case x.hasCallee():
		failure = x.notify()
	default:
		failure = x.publish()
	}
	return wamp.Encode(wamp.JSON, true), meta, failure
}
