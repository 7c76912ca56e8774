// Package sse is WAMP over server-sent events, with POST requests the other way.
package sse

import (
	"bytes"
	"fmt"
	"strconv"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/security"
	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/internal/queued"
	"github.com/patchbay-router/patchbay/transports/internal/wamphttp"
	"github.com/patchbay-router/patchbay/transports/web"
)

const (
	keepalive = ": keepalive\n\n"
	farewell  = "event: transport_error\ndata: session_terminated\n\n"
)

// Mount serves SSE at /wamp/sse. Call stop once the hub is closed.
func Mount(mux *web.Mux, hub *session.Hub, security *security.Service, settings config.HTTPTransports, affinity web.Affinity) (stop func()) {
	sse := settings.SSE
	options := &queued.StreamOptions{
		Replay: sse.ReplayBytes, Farewell: farewell, IdleTimeout: sse.IdleTimeout, ResetIdleOnSend: sse.ResetIdleTimeoutOnSend,
	}
	if sse.PingEnabled {
		options.Heartbeat, options.HeartbeatInterval = keepalive, sse.PingInterval
	}
	server := wamphttp.NewServer(wamphttp.Wire{
		Kind: "sse", Protocols: []wamphttp.Protocol{{Name: "wamp.2.json.sse", Format: wamp.JSON}}, Frame: frame,
		IdleTimeout: sse.IdleTimeout, ResetIdleOnSend: sse.ResetIdleTimeoutOnSend,
	}, hub, security, settings.Queue, affinity)
	server.Mount(mux, wamphttp.Route{
		Base: "/wamp/sse", Accepted: fasthttp.StatusAccepted, ReceiveMethod: fasthttp.MethodGet, PositionHeader: "Last-Event-ID",
		Receive: func(ctx *fasthttp.RequestCtx, t *wamphttp.Transport, at queued.Position) {
			receive(ctx, t, at, options)
		},
	})
	return server.Close
}

func receive(ctx *fasthttp.RequestCtx, t *wamphttp.Transport, at queued.Position, options *queued.StreamOptions) {
	ctx.SetContentType("text/event-stream; charset=utf-8")
	ctx.Response.Header.Set(fasthttp.HeaderCacheControl, "no-cache")
	ctx.Response.Header.Set("X-Accel-Buffering", "no")
	web.OpenStream(ctx, func(round *tree.Round, stream web.Stream) web.StreamHandler {
		handler, err := t.Outbox.Attach(round, stream, at, options)
		if err != nil {
			// What is still queued would follow a gap, so only the reason goes out.
			why := fmt.Sprintf("the events after %d are not held (wamp.sse.replay_bytes)", at.Number)
			t.Outbox.Discard()
			t.Expel(round, why)
			stream.Write(func(dst []byte) []byte {
				goodbye := &wamp.Goodbye{Reason: wamp.CloseSlowReader, Details: wamp.Dict{"message": why}}
				return append(append(appendEvent(dst, goodbye), '\n'), farewell...)
			})
			stream.Close()
		}
		return handler
	})
}

func frame(dst []byte, _ *wamphttp.Protocol, number uint64, m wamp.Message) []byte {
	dst = strconv.AppendUint(append(dst, "id: "...), number, 10)
	return append(appendEvent(append(dst, '\n'), m), '\n')
}

// appendEvent keeps the message on one line. A payload is passed on as its sender
// wrote it, and in checked JSON a line break can only be white space.
func appendEvent(dst []byte, m wamp.Message) []byte {
	dst = append(dst, "event: wamp\ndata: "...)
	start := len(dst)
	dst = wamp.Append(dst, wamp.JSON, m)
	if data := dst[start:]; bytes.IndexByte(data, '\n') >= 0 || bytes.IndexByte(data, '\r') >= 0 {
		for i, b := range data {
			if b == '\n' || b == '\r' {
				data[i] = ' '
			}
		}
	}
	return append(dst, '\n')
}
