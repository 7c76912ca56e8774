package subjectrpc

import (
	"mime"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc/subject"
	"github.com/patchbay-router/patchbay/internal/protocol/rest"
	"github.com/patchbay-router/patchbay/transports/web"
)

const jsonType = "application/json; charset=utf-8"

var healthy = constant("text/plain; charset=utf-8", "ok")

func constant(contentType, body string) fasthttp.RequestHandler {
	return func(ctx *fasthttp.RequestCtx) {
		if preflight(ctx) {
			return
		}
		if !ctx.IsGet() && !ctx.IsHead() {
			ctx.Response.Header.Set(fasthttp.HeaderAllow, "GET, HEAD")
			web.Refuse(ctx, fasthttp.StatusMethodNotAllowed, "the method must be GET")
			return
		}
		ctx.SetContentType(contentType)
		ctx.SetBodyString(body)
	}
}

var ownHeaders = append([]string{
	"authorization", "content-type", "correlation-id", "traceparent", "tracestate",
	subject.OperationHeader, "x-ut-device", "geo-position", "latitude", "longitude",
}, subject.TraceHeaders()...)

// preflight reports whether the request was one, and has been answered.
func preflight(ctx *fasthttp.RequestCtx) bool {
	if ctx.IsOptions() {
		web.AllowHeaders(ctx, ownHeaders...)
		ctx.SetStatusCode(fasthttp.StatusNoContent)
	}
	return ctx.IsOptions()
}

// checkPost holds only browsers to the content type. They name their origin, and a form
// on another site, which cannot send JSON's type, must not be able to make a call.
func checkPost(ctx *fasthttp.RequestCtx, name string) *subject.Error {
	if !ctx.IsPost() {
		ctx.Response.Header.Set(fasthttp.HeaderAllow, fasthttp.MethodPost)
		return subject.Unreadable(fasthttp.StatusMethodNotAllowed, name, "the HTTP method must be POST")
	}
	if len(ctx.Request.Header.Peek(fasthttp.HeaderOrigin)) > 0 {
		if kind, _, _ := mime.ParseMediaType(string(ctx.Request.Header.ContentType())); kind != rest.JSONType {
			return subject.Unreadable(fasthttp.StatusUnsupportedMediaType, name, "the Content-Type must be application/json")
		}
	}
	return nil
}

func respond(ctx *fasthttp.RequestCtx, body []byte) {
	ctx.SetContentType(jsonType)
	ctx.Response.SetBodyRaw(body)
}

func setOperation(ctx *fasthttp.RequestCtx, method string) {
	if rest.ValidHeaderValue(method) {
		ctx.Response.Header.Set(subject.OperationHeader, method)
	}
}

// text makes a request's bytes fit for JSON.
func text(value []byte) string { return strings.ToValidUTF8(string(value), "\uFFFD") }
