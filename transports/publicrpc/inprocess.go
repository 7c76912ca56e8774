package publicrpc

import (
	"bytes"
	"cmp"
	"context"
	"net/http"
	"net/netip"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/service"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/transports/internal/caller"
)

// Request is a request or batch from inside the process.
type Request struct {
	Body   []byte
	Header http.Header
	// Scope must name one. It holds unless a session or an Authorization says who is calling.
	Scope     string
	SessionID string
	Callback  func(Response)
}

// Response is what HTTP would have carried, and the caller's session.
type Response struct {
	Header  http.Header
	Body    []byte
	Session *service.Session
}

// Do serves a request as HTTP would. With a callback it returns once the pre-checks are
// done, with a body only if they failed; otherwise the callback gets the response.
func (f *Face) Do(ctx context.Context, r Request) Response {
	x := &exchange{Face: f}
	var header fasthttp.RequestHeader
	for name, values := range r.Header {
		for _, value := range values {
			header.Add(name, value)
		}
	}
	x.read(&header)
	x.scope, x.sessionID = r.Scope, cmp.Or(r.SessionID, x.sessionID)
	x.credentials = caller.Credentials{
		Authorization: auth.Secret(header.Peek(fasthttp.HeaderAuthorization)),
		Peer:          netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), 0),
	}
	if outer := service.CallOf(ctx); outer != nil {
		x.trace.CorrelationID = cmp.Or(x.trace.CorrelationID, outer.CorrelationID())
		if x.nested = true; x.trace.Parent == "" {
			x.trace.Parent, _ = outer.Detail("traceparent").(string)
			x.trace.State, _ = outer.Detail("tracestate").(string)
		}
	}
	if deadline, has := ctx.Deadline(); has && (x.deadline.IsZero() || deadline.Before(x.deadline)) {
		x.deadline = deadline
	}
	x.begin(time.Now())
	if r.Callback == nil {
		return x.response(x.answer(ctx, nil, bytes.Clone(r.Body), 0))
	}
	address, failure := x.precheck(bytes.Clone(r.Body), 0)
	accepted := x.response(nil, x.visit.Session.ID())
	if failure == nil {
		failure = x.mapped(x.Tasks.Later(x.size, func(lifetime context.Context) {
			detached, cancel := context.WithCancel(context.WithoutCancel(ctx))
			defer cancel()
			defer context.AfterFunc(lifetime, cancel)()
			body := x.run(detached, nil)
			r.Callback(x.response(body, x.visit.Session.ID()))
		}), "")
	}
	if failure != nil {
		accepted.Body = address.AppendError(nil, failure)
	}
	return accepted
}

func (x *exchange) response(body []byte, sessionID string) Response {
	header := http.Header{caller.CorrelationHeader: {x.trace.CorrelationID}, sessionHeader: {sessionID}}
	return Response{header, body, &x.visit.Session}
}
