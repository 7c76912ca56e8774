package main

import (
	"context"
	"fmt"
	"net"
	"sync"
	"sync/atomic"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/bench/internal/payload"
)

const upstreamPath = "/orders"

// upstream is the REST API behind a proxy. It verifies each posted order and sends it back.
type upstream struct {
	// order is the body as HTTP clients see it, results the gateway's answer in each serializer.
	order    *payload.Template
	results  map[payload.Format]*payload.Template
	checkers sync.Pool
	posts    atomic.Uint64
}

func newUpstream(opts *options) *upstream {
	order := payload.Order(opts.Payload)
	u := &upstream{order: payload.NewTemplate(order, payload.JSON, false), results: map[payload.Format]*payload.Template{}}
	for _, format := range opts.formats() {
		u.results[format] = payload.NewTemplate(map[string]any{"status": uint64(fasthttp.StatusOK), "body": order}, format, true)
	}
	posted := payload.NewTemplate(order, payload.JSON, true)
	u.checkers.New = func() any { return posted.Checker() }
	return u
}

// An upstreamCaller calls through the proxy until the crew stops, and says how often.
type upstreamCaller func(c *crew, id uint64) (calls uint64, err error)

// behind serves the API for as long as the proxy that start puts in front of it runs.
func (u *upstream) behind(start func(ctx context.Context, address string) (*server, error)) starter {
	return func(ctx context.Context) (*server, error) {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		api := &fasthttp.Server{Handler: u.handle, Logger: silent{}}
		var serving sync.WaitGroup
		serving.Go(func() { _ = api.Serve(listener) })
		stop := func() {
			_ = listener.Close()
			serving.Wait()
		}
		proxy, err := start(ctx, listener.Addr().String())
		if err != nil {
			stop()
			return nil, err
		}
		proxy.afterStop = stop
		return proxy, nil
	}
}

// silent drops fasthttp's complaints about the connections that a stopping proxy cuts.
type silent struct{}

func (silent) Printf(string, ...any) {}

func (u *upstream) handle(ctx *fasthttp.RequestCtx) {
	if !ctx.IsPost() || string(ctx.RequestURI()) != upstreamPath {
		ctx.SetStatusCode(fasthttp.StatusNotFound)
		return
	}
	u.posts.Add(1)
	checker := u.checkers.Get().(*payload.Checker)
	defer u.checkers.Put(checker)
	if _, _, err := checker.Read(ctx.PostBody()); err != nil {
		ctx.Error(err.Error(), fasthttp.StatusBadRequest)
		return
	}
	ctx.SetContentType("application/json")
	ctx.SetBody(ctx.PostBody())
}

// drive is the load of several callers. It verifies that each call reached the API once.
func (u *upstream) drive(callers int, caller upstreamCaller) load {
	return func(c *crew) (sample, error) {
		u.posts.Store(0)
		var sent atomic.Uint64
		for id := range uint64(callers) {
			c.send(func() error {
				calls, err := caller(c, id)
				sent.Add(calls)
				return err
			})
		}
		measured, err := c.measure()
		if err == nil && sent.Load() != u.posts.Load() {
			err = fmt.Errorf("%w: %d calls became %d requests", payload.ErrViolation, sent.Load(), u.posts.Load())
		}
		return measured, err
	}
}
