package publicrpc

import (
	"context"
	"crypto/rand"
	"slices"
	"time"

	"github.com/patchbay-router/patchbay/actors/service"
	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc/template"
	"github.com/patchbay-router/patchbay/internal/protocol/rest"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/internal/caller"
)

const firstRetryWait = 500 * time.Millisecond

// run runs entries that have passed their pre-checks, and appends the response, if any.
func (x *exchange) run(ctx context.Context, dst []byte) []byte {
	if x.batch {
		return x.runBatch(ctx, dst)
	}
	e := &x.entries[0]
	result, failure := x.perform(ctx, e)
	if x.record(e, result, failure); e.Kind != jsonrpc.Call {
		return dst
	}
	return appendOutcome(dst, e, result, failure)
}

func appendOutcome(dst []byte, e *entry, result wamp.Raw, failure *jsonrpc.Error) []byte {
	if failure != nil {
		return e.AppendError(dst, failure)
	}
	const envelope = 64
	return e.AppendResult(slices.Grow(dst, envelope+len(result.Bytes())), result)
}

func (x *exchange) runBatch(ctx context.Context, dst []byte) []byte {
	var templates *template.Batch
	if x.template {
		templates = template.NewBatch(template.Options{MaxSize: x.limits.MaxMessageSize, MaxDepth: x.limits.MaxDepth, Now: time.Now, Random: rand.Reader})
	}
	start, produced, aborted := len(dst), 0, false
	for i := range x.entries {
		e := &x.entries[i]
		var result wamp.Raw
		var failure *jsonrpc.Error
		switch {
		case aborted:
			failure = jsonrpc.Aborted()
		case !time.Now().Before(x.until):
			failure = jsonrpc.Timeout(x.until)
		case produced > x.limits.OutboundQueue:
			failure = x.mapped(wamp.Errorf(wamp.ErrLimitExceeded, "the batch's results have passed %d bytes (limits.outbound_queue)", x.limits.OutboundQueue), "")
			aborted = true
		default:
			logged := *e // an expanded value may be a secret, under a key that does not say so
			if templates != nil && i > 0 {
				failure = x.expand(templates, i)
			}
			if aborted = failure != nil; !aborted {
				result, failure = x.perform(ctx, e)
				aborted = failure != nil && x.abort && time.Now().Before(x.until)
			}
			if x.record(&logged, result, failure); failure == nil && templates != nil {
				templates.Record(i, result)
			}
		}
		before := len(dst)
		if e.Kind == jsonrpc.Call || e.Kind == jsonrpc.NullNotification && failure != nil {
			dst = appendOutcome(append(dst, ','), e, result, failure)
		}
		produced += max(len(dst)-before, len(result.Bytes()))
		e.Params, e.params = wamp.Raw{}, service.Params{} // expanded, they may be large
	}
	if len(dst) == start {
		return dst
	}
	dst[start] = '['
	return append(dst, ']')
}

func (x *exchange) expand(templates *template.Batch, position int) *jsonrpc.Error {
	e := &x.entries[position]
	params, err := templates.Expand(position, e.Params)
	if err != nil {
		return jsonrpc.InvalidParams("%s", err)
	}
	e.Params = params
	return x.checkParams(e, false)
}

// perform runs one entry, and stores what it did to the session.
func (x *exchange) perform(ctx context.Context, e *entry) (result wamp.Raw, failure *jsonrpc.Error) {
	// A login or logout earlier in the batch may have changed who is calling.
	if x.batch {
		if failure = x.resolve(e); failure != nil {
			return result, failure
		}
	}
	if e.builtin == nil {
		result, failure = x.call(ctx, e)
	} else if value, refusal := e.builtin.serve(x, e.Params); refusal == nil {
		result = wamp.Encode(wamp.JSON, value)
	} else {
		failure = refusal
	}
	if unsaved := x.saveSession(); unsaved != nil {
		return wamp.Raw{}, unsaved
	}
	return result, failure
}

// attempt holds what one call needs, in one allocation.
type attempt struct {
	origin  service.Origin
	request caller.Request
	task    caller.Task
}

func (x *exchange) call(ctx context.Context, e *entry) (wamp.Raw, *jsonrpc.Error) {
	params, wait := e.params, firstRetryWait
	for retries := x.retries; ; retries-- {
		a := &attempt{
			origin:  service.Origin{Context: ctx, Until: x.until, Params: params, Visit: &x.visit},
			request: caller.Request{URI: e.Method, Payload: jsonrpc.ParamsPayload(e.Params), Deadline: x.until, Trace: x.trace},
			task: caller.Task{
				Name: e.Method, CorrelationID: x.trace.CorrelationID, System: x.rights().Scope == jsonrpc.System,
				Deadline: x.until, Nested: x.nested,
			},
		}
		if e.route != nil {
			a.origin.CorrelationID, a.request.CorrelationID = x.trace.CorrelationID, ""
		}
		if !x.batch && retries == x.retries {
			a.task.Started = x.arrived
		}
		result, failure := x.try(a)
		if failure == nil {
			return jsonrpc.Value(result.Payload), nil
		}
		// A callee that lost its connection may not be back yet.
		stillAway := retries < x.retries && jsonrpc.CauseOf(failure) == jsonrpc.NoSuchMethod
		if retries == 0 || !stillAway && !a.origin.Transient.Load() && !isTransient(failure) {
			return wamp.Raw{}, x.failureOf(e, failure)
		}
		select {
		case <-time.After(min(wait, time.Until(x.until))):
		case <-ctx.Done():
			return wamp.Raw{}, x.failureOf(e, failure)
		}
		if !time.Now().Before(x.until) {
			return wamp.Raw{}, jsonrpc.Timeout(x.until)
		}
		// The route may have changed the params that it was given.
		params, wait = service.Params{}, wait+wait/10
	}
}

func (x *exchange) try(a *attempt) (*wamp.Result, *wamp.Error) {
	if failure := x.Tasks.Enter(&a.origin, &a.task); failure != nil {
		return nil, failure
	}
	defer x.Tasks.Leave(&a.task)
	return x.caller.Call(&a.origin, &a.request)
}

func (x *exchange) failureOf(e *entry, failure *wamp.Error) *jsonrpc.Error {
	mapped := x.mapped(failure, e.Method)
	if !x.settings.Debug {
		mapped = mapped.WithoutData("cause", "stack", "traceback")
	}
	if e.route != nil {
		return mapped.WithoutData("code") // it was added only to cross the realm
	}
	return mapped
}

// isTransient reports a failure of a connection, or a timeout.
func isTransient(failure *wamp.Error) bool {
	switch failure.URI {
	case wamp.ErrTimeout, wamp.ErrUnavailable:
		return true
	case wamp.ErrCanceled, rest.ErrBadGateway:
		return failure.FromRouter // the callee left, or the upstream was not reached
	}
	return jsonrpc.CodeOf(failure) == jsonrpc.CodeTimeout
}
