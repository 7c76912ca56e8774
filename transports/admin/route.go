package admin

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/internal/adminapi"
)

// route is a handler whose error becomes the response.
type route func(*fasthttp.RequestCtx) error

func (serve route) handle(ctx *fasthttp.RequestCtx) {
	if err := serve(ctx); err != nil {
		refuse(ctx, err)
	}
}

func refusal(status int, format string, args ...any) error {
	return &adminapi.Problem{Status: status, Message: fmt.Sprintf(format, args...)}
}

func invalid(format string, args ...any) error {
	return refusal(fasthttp.StatusBadRequest, format, args...)
}

func refuse(ctx *fasthttp.RequestCtx, err error) {
	problem, ok := errors.AsType[*adminapi.Problem](err)
	if !ok {
		problem = &adminapi.Problem{Status: fasthttp.StatusInternalServerError, Message: err.Error()}
	}
	ctx.SetStatusCode(problem.Status)
	_ = reply(ctx, problem) // a string always encodes
}

func reply[Body any](ctx *fasthttp.RequestCtx, body Body) error {
	ctx.SetContentType("application/json")
	ctx.Response.Header.Set(fasthttp.HeaderCacheControl, "no-store")
	return json.NewEncoder(ctx).Encode(body)
}

func only(method string, handler fasthttp.RequestHandler) fasthttp.RequestHandler {
	return func(ctx *fasthttp.RequestCtx) {
		if string(ctx.Method()) == method || ctx.IsHead() && method == fasthttp.MethodGet {
			handler(ctx)
			return
		}
		ctx.Response.Header.Set(fasthttp.HeaderAllow, method)
		refuse(ctx, refusal(fasthttp.StatusMethodNotAllowed, "this route takes %s", method))
	}
}

func withBody[Body any](serve func(*fasthttp.RequestCtx, Body) error) route {
	return func(ctx *fasthttp.RequestCtx) error {
		body, err := decode[Body](ctx.PostBody())
		if err != nil {
			return err
		}
		return serve(ctx, body)
	}
}

// decode refuses unknown fields, so that a misspelt one is not ignored.
func decode[Body any](data []byte) (body Body, err error) {
	decoder := json.NewDecoder(bytes.NewReader(bytes.TrimPrefix(data, []byte("\ufeff"))))
	decoder.DisallowUnknownFields()
	err = decoder.Decode(&body)
	mismatch, _ := errors.AsType[*json.UnmarshalTypeError](err)
	switch {
	case mismatch != nil && mismatch.Field != "":
		return body, invalid("%s cannot be a JSON %.40s", mismatch.Field, mismatch.Value)
	case mismatch != nil || errors.Is(err, io.EOF):
		return body, invalid("the body must be a JSON object")
	case err != nil:
		return body, invalid("the body is not valid: %.200s", err.Error())
	}
	if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		return body, invalid("the body must be one JSON object and nothing more")
	}
	return body, nil
}
