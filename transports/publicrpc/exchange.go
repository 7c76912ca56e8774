package publicrpc

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/patchbay-router/patchbay/actors/service"
	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/internal/caller"
	"github.com/patchbay-router/patchbay/transports/web"
)

// exchange is one request or batch, from its arrival to its answer.
type exchange struct {
	*Face
	headers
	arrived, until time.Time
	// nested says that a route made the request.
	nested bool
	cohort web.Cohort

	size    int
	batch   bool
	entries []entry
	// room spares a lone request an allocation.
	room [1]entry

	visit service.Visit
	// caller is nil if there is a refusal.
	caller  *caller.Caller
	refusal *jsonrpc.Error
	// storeBroken says that the session could not be read or written.
	storeBroken atomic.Bool
}

// entry is one request, and what its pre-checks found.
type entry struct {
	jsonrpc.Request
	// At most one of builtin and route is set. Any other procedure has neither.
	builtin *builtin
	route   *service.Route
	params  service.Params
}

// begin completes an exchange whose headers have been read.
func (x *exchange) begin(now time.Time) {
	x.arrived, x.until = now, x.deadlineAt(now, x.settings)
	x.trace.CorrelationID = jsonrpc.CorrelationID(x.trace.CorrelationID)
}

// answer serves a body, which it keeps, and appends the response if there is one. A lone
// call without an id gets the number. It also returns the id of the caller's session.
func (x *exchange) answer(ctx context.Context, dst, body []byte, number int) (response []byte, sessionID string) {
	address, failure := x.precheck(body, number)
	switch sessionID = x.visit.Session.ID(); {
	case failure != nil:
	case !x.awaited():
		if failure = x.mapped(x.Tasks.Later(x.size, func(ctx context.Context) { x.run(ctx, nil) }), ""); failure == nil {
			return dst, sessionID
		}
	case x.batch && !x.nested:
		if failure = x.mapped(x.Tasks.Hold(), ""); failure != nil {
			break
		}
		defer x.Tasks.Release()
		fallthrough
	default:
		x.cohort.NextStage()
		dst = x.run(ctx, dst)
		return dst, x.visit.Session.ID()
	}
	return address.AppendError(dst, failure), sessionID
}

// awaited reports whether any entry is a call.
func (x *exchange) awaited() bool {
	for i := range x.entries {
		if x.entries[i].Kind == jsonrpc.Call {
			return true
		}
	}
	return false
}

func (x *exchange) mapped(failure *wamp.Error, method string) *jsonrpc.Error {
	if failure == nil {
		return nil
	}
	return jsonrpc.FromWAMP(failure, method, x.until)
}

func (x *exchange) record(e *entry, result wamp.Raw, failure *jsonrpc.Error) {
	logged := caller.Entry{Method: e.Method, CorrelationID: x.trace.CorrelationID, Params: e.Params, Result: result}
	if failure != nil {
		logged.Failure = failure.Type
	}
	x.Journal.Record(logged)
}
