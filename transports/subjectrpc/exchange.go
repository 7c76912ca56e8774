package subjectrpc

import (
	"cmp"
	"context"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/service"
	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc/subject"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/internal/caller"
)

// exchange is one request on its way through the realm. It refers to none of fasthttp's
// bytes, so a notification can outlive its handler.
type exchange struct {
	*Face
	isInternal bool
	request    subject.Request
	// method is the name as it was sent, and once resolved that of the procedure.
	method string
	caller *caller.Caller

	outgoing caller.Request
	origin   service.Origin
	size     int
}

// prepare makes the request to the realm, with what the face knows added to its metadata.
func (x *exchange) prepare(ctx *fasthttp.RequestCtx, notification bool, known wamp.Fields) {
	request, header := &x.request, &ctx.Request.Header
	forward := subject.Forward(request.Meta.Get("forward"), func(name string) string { return text(header.Peek(name)) })
	meta := wamp.Encode(wamp.JSON, append(request.CallMeta(x.method, notification, forward), known...))
	x.outgoing = caller.Request{
		URI: x.method, Payload: request.Payload, Trace: caller.ReadTrace(header), Options: wamp.Dict{subject.MetaDetail: meta},
		Deadline: time.Now().Add(min(cmp.Or(request.Timeout, x.Settings.DefaultRequestTime), x.Settings.MaxRequestTime)),
	}
	x.size, x.origin.Until = len(ctx.PostBody())+len(meta.Bytes()), x.outgoing.Deadline
	x.origin.Context = subject.WithOrigin(x.Tasks.Context(), &subject.Origin{
		Procedure: x.method, Arguments: request.Arguments, Meta: meta,
		Internal: x.isInternal, Publish: x.isInternal && notification, Debug: x.Settings.Debug,
	})
	ctx.Response.Header.Set(caller.CorrelationHeader, x.outgoing.CorrelationID)
}

// check refuses what the realm, a Go route or the gateway would, before anything runs.
func (x *exchange) check() *subject.Error {
	route := x.Services.Lookup(x.Settings.Realm, x.method)
	if !x.caller.MayCall(x.method) || route != nil && !route.Permits(&x.caller.Login.Identity) {
		return subject.Unauthorized(x.method)
	}
	if !x.hasCallee() {
		return subject.NotFound(x.method)
	}
	if route == nil {
		return x.mapped(x.Precheck(x.method, x.request.Payload))
	}
	var refusal *jsonrpc.Error
	if x.origin.Params, refusal = route.Prepare(x.request.Payload); refusal != nil {
		return x.mapped(refusal.WAMP())
	}
	return nil
}

func (x *exchange) mapped(failure *wamp.Error) *subject.Error {
	if failure == nil {
		return nil
	}
	return subject.FromWAMP(failure, x.method)
}

// call waits for the method, and gives its value and any metadata beside that.
func (x *exchange) call() (value, meta wamp.Raw, failure *subject.Error) {
	result, refusal := x.inTurn()
	if failure = x.mapped(refusal); failure == nil {
		value, meta = jsonrpc.Value(result.Payload), subject.MetaOf(result.Details)
	}
	x.record(value, failure)
	return value, meta, failure
}

func (x *exchange) inTurn() (*wamp.Result, *wamp.Error) {
	who := &x.caller.Login.Identity
	task := &caller.Task{
		Name: x.method, CorrelationID: x.outgoing.CorrelationID, Deadline: x.outgoing.Deadline,
		System: jsonrpc.RightsOf(who.Roles, who.Permissions).Scope == jsonrpc.System,
	}
	if refusal := x.Tasks.Enter(&x.origin, task); refusal != nil {
		return nil, refusal
	}
	defer x.Tasks.Leave(task)
	return x.caller.Call(&x.origin, &x.outgoing)
}

// notify returns once the call has been handed to the realm, so that a sender's next
// request does not race it there.
func (x *exchange) notify() *subject.Error {
	if failure := x.check(); failure != nil {
		x.record(wamp.Raw{}, failure)
		return failure
	}
	// The first word counts: that the call was sent, or else why it was not.
	outcome := make(chan *subject.Error, 2)
	x.outgoing.Sent = func() { outcome <- nil }
	refusal := x.Tasks.Later(x.size, func(context.Context) {
		failure := subject.FromWAMP(wamp.Errorf(wamp.ErrInternal, "Internal error"), x.method) // in case of a panic
		defer func() { outcome <- failure }()
		_, _, failure = x.call()
	})
	if refusal != nil {
		return x.mapped(refusal)
	}
	return <-outcome
}

func (x *exchange) publish() *subject.Error {
	failure := x.mapped(x.caller.Publish(&x.origin, &x.outgoing))
	x.record(wamp.Raw{}, failure)
	return failure
}

func (x *exchange) record(result wamp.Raw, failure *subject.Error) {
	entry := caller.Entry{Method: x.method, CorrelationID: x.outgoing.CorrelationID, Result: result}
	if len(x.request.Arguments) == 1 {
		entry.Params = x.request.Arguments[0]
	} else {
		entry.Params = x.request.Payload.Args
	}
	if failure != nil {
		if entry.Failure = failure.Type; x.request.Expects(failure.Type) {
			return
		}
	}
	x.Journal.Record(entry)
}
