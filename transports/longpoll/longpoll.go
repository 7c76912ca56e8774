// Package longpoll is WAMP over HTTP long-polling.
package longpoll

import (
	"errors"
	"strconv"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/security"
	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/internal/queued"
	"github.com/patchbay-router/patchbay/transports/internal/wamphttp"
	"github.com/patchbay-router/patchbay/transports/web"
)

// autobahnHold keeps a poll within the 12 s after which autobahn-js gives up.
const autobahnHold = 10 * time.Second

// Mount serves long-poll at /wamp/longpoll, and at /lp with the statuses and the
// hold time that autobahn-js needs. Call stop once the hub is closed.
func Mount(mux *web.Mux, hub *session.Hub, security *security.Service, settings config.HTTPTransports, affinity web.Affinity) (stop func()) {
	poll := settings.LongPoll
	wire := wamphttp.Wire{
		Kind: "longpoll", IdleTimeout: poll.IdleTimeout, ResetIdleOnSend: poll.ResetIdleTimeoutOnSend,
		Frame: func(dst []byte, p *wamphttp.Protocol, _ uint64, m wamp.Message) []byte { return p.Append(dst, m) },
	}
	for _, format := range []wamp.Format{wamp.JSON, wamp.MsgPack, wamp.CBOR} {
		wire.Protocols = append(wire.Protocols,
			wamphttp.Protocol{Name: format.Subprotocol(), Format: format},
			wamphttp.Protocol{Name: format.Subprotocol() + ".batched", Format: format, Batched: true})
	}
	server := wamphttp.NewServer(wire, hub, security, settings.Queue, affinity)
	server.Mount(mux, route("/wamp/longpoll", fasthttp.StatusAccepted, poll.PollTimeout))
	server.Mount(mux, route("/lp", fasthttp.StatusNoContent, min(poll.PollTimeout, autobahnHold)))
	return server.Close
}

func route(base string, accepted int, hold time.Duration) wamphttp.Route {
	return wamphttp.Route{
		Base: base, Accepted: accepted, ReceiveMethod: fasthttp.MethodPost, PositionHeader: wamphttp.HeaderAcknowledge,
		Receive: func(ctx *fasthttp.RequestCtx, t *wamphttp.Transport, at queued.Position) {
			last, err := t.Outbox.Poll(ctx, queued.PollOptions{Hold: hold, Batch: t.Protocol.Batched, Acknowledged: at})
			switch {
			case errors.Is(err, queued.ErrPosition):
				wamphttp.RefuseOutOfSequence(ctx)
			case err != nil:
				wamphttp.RefuseUnknown(ctx)
			case last == 0:
				ctx.SetStatusCode(fasthttp.StatusNoContent)
			default:
				ctx.SetContentType(contentType(t.Protocol.Format))
				ctx.Response.Header.Set(wamphttp.HeaderSequence, strconv.FormatUint(last, 10))
				web.ExposeHeader(ctx, wamphttp.HeaderSequence)
			}
		},
	}
}

func contentType(format wamp.Format) string {
	switch format {
	case wamp.MsgPack:
		return "application/x-msgpack"
	case wamp.CBOR:
		return "application/cbor"
	default:
		return "application/json"
	}
}
