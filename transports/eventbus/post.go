package eventbus

import (
	"bytes"
	"errors"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/internal/protocol/eventbus"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/internal/caller"
	"github.com/patchbay-router/patchbay/transports/internal/queued"
	"github.com/patchbay-router/patchbay/transports/web"
)

var (
	errResponded = errors.New("the POST request has ended")

	lineOptions  = &queued.StreamOptions{IdleTimeout: never}
	eventOptions = &queued.StreamOptions{IdleTimeout: never, Heartbeat: ": keepalive\n\n", HeartbeatInterval: heartbeatInterval}
)

// post is one POST request, which has a session of its own.
type post struct {
	outboxWire
	parking *web.Parking
	// options go with each of its messages.
	options wamp.Dict

	// done is set after streams and body.
	done    atomic.Bool
	streams bool
	body    []byte
}

// answered takes the answer to the whole request, which stays open if it has left consumers.
func (p *post) answered(answer eventbus.Output, consumes bool) {
	if p.done.Load() {
		return
	}
	if p.streams = consumes; !consumes {
		p.body = answer.Append(nil, false)
	} else if answer.Kind != eventbus.Nothing {
		p.Write(&answer)
	}
	p.done.Store(true)
	p.parking.Wake()
}

func (b *Bridge) servePost(ctx *fasthttp.RequestCtx) {
	credentials := caller.Read(ctx)
	admitted := b.admitRequest(ctx, credentials)
	if admitted == nil {
		return
	}
	c := b.newConn("post", credentials, eventbus.RPC)
	c.parser.OnlyRPC = true
	// Messages point into the body, whose buffer fasthttp reuses.
	requests, g := c.parser.Parse(web.Body(ctx), &c.parsed), &group{isBatch: true}
	if requests == nil {
		requests, g.isBatch = []eventbus.Request{c.parsed}, false
	}
	headers := messageHeaders(&ctx.Request.Header)
	for i := range requests {
		requests[i].UseHeaders(headers)
	}

	trace := caller.ReadTrace(&ctx.Request.Header)
	p := &post{parking: web.Park(ctx), options: trace.Options()}
	p.options[eventbus.OptionHeaders] = wamp.Dict{} // so that the trace is not taken for headers
	ctx.Response.Header.Set(caller.CorrelationHeader, trace.CorrelationID)
	asEvents := bytes.Contains(ctx.Request.Header.Peek(fasthttp.HeaderAccept), []byte("text/event-stream"))
	if p.frame = appendLine; asEvents {
		p.frame = (*eventbus.Output).AppendEvent
	}
	c.wire, c.post = &p.outboxWire, p
	p.outbox.Init(c)

	var round tree.Round
	defer round.Run()
	c.open(&round, admitted)
	defer c.borrowReplies(requests, admitted.principal)()
	c.do(&round, func() { c.acceptGroup(requests, g, len(ctx.PostBody())) })
	round.Run()
	for !p.done.Load() {
		if p.parking.Wait(never) == web.Left {
			c.Closed(&round, errResponded)
			return
		}
	}
	switch {
	case p.streams:
		p.stream(ctx, c, asEvents)
		return
	case len(p.body) == 0:
		ctx.SetStatusCode(fasthttp.StatusNoContent)
	default:
		answerJSON(ctx, fasthttp.StatusOK, p.body)
	}
	c.Closed(&round, errResponded)
}

func appendLine(output *eventbus.Output, dst []byte) []byte {
	return append(output.AppendLine(dst), '\n')
}

func (p *post) stream(ctx *fasthttp.RequestCtx, c *conn, asEvents bool) {
	options := lineOptions
	if ctx.SetContentType("application/json"); asEvents {
		options = eventOptions
		ctx.SetContentType("text/event-stream; charset=utf-8")
	}
	ctx.Response.Header.Set(fasthttp.HeaderCacheControl, "no-cache")
	ctx.Response.Header.Set("X-Accel-Buffering", "no")
	// The stream never opens on a connection that has died meanwhile.
	unopened := time.AfterFunc(readerPatience, func() {
		defer c.contain()
		c.Closed(nil, errResponded)
		p.outbox.Discard()
	})
	web.OpenStream(ctx, func(round *tree.Round, stream web.Stream) web.StreamHandler {
		unopened.Stop()
		handler, _ := p.outbox.Attach(round, stream, queued.Position{}, options) // only a position can fail
		return &closingHandler{handler, c.Closed}
	})
}

// borrowReplies takes over the reply addresses that earlier requests of the same client
// were given. Their sessions stay until giveBack, so that the replies can still be passed on.
func (c *conn) borrowReplies(requests []eventbus.Request, who principal) (giveBack func()) {
	var lenders []*conn
	for i := range requests {
		address, isReply := eventbus.ParseReplyAddress(requests[i].Address)
		if !isReply || requests[i].Op != eventbus.Send || requests[i].Refusal != nil {
			continue
		}
		holder, _ := c.bridge.posted.Load(address)
		lender, found := holder.(*conn)
		if !found || lender == c {
			continue
		}
		var target replyTarget
		lender.do(nil, func() {
			if found = lender.client.principal == who; found {
				target, found = lender.takeReply(address)
			}
			if found {
				lender.replies.lent++
			}
		})
		if found {
			lenders = append(lenders, lender)
			c.do(nil, func() {
				if !c.closed {
					c.keepReply(address, target)
				}
			})
		}
	}
	return func() {
		for _, lender := range lenders {
			lender.do(nil, func() { lender.replies.lent-- })
		}
	}
}
