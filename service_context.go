package patchbay

import (
	"context"
	"encoding/json"
	"sync"

	"github.com/patchbay-router/patchbay/actors/service"
	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// The functions here read the context that a route is given, or one derived from it.
// Any other context is that of a guest, so a route can be tested by calling it.

// Session is who a caller is, and the data kept for it between requests. Only callers
// of /public/rpc can change theirs; for others that fails with [ErrNoSessions].
type Session = service.Session

// ErrNoSessions is returned for a change to the session of a caller whose face keeps none.
var ErrNoSessions = service.ErrNoSessions

func visitOf(ctx context.Context) *service.Visit {
	if call := service.CallOf(ctx); call != nil {
		return call.Visit()
	}
	return &service.Visit{}
}

// SessionOf returns the caller's session. It is never nil.
func SessionOf(ctx context.Context) *Session { return &visitOf(ctx).Session }

// Scratch holds whatever the calls of one request, such as a batch, want to share.
func Scratch(ctx context.Context) *sync.Map { return &visitOf(ctx).Scratch }

// UserID is the name that the caller has proved, or empty if it is anonymous.
func UserID(ctx context.Context) string {
	if call := service.CallOf(ctx); call != nil {
		return service.UserOf(call.Caller())
	}
	return ""
}

// CorrelationID ties the calls of one chain together in logs.
func CorrelationID(ctx context.Context) string {
	if call := service.CallOf(ctx); call != nil {
		return call.CorrelationID()
	}
	return ""
}

// IsSystem reports whether the caller has the scope [System].
func IsSystem(ctx context.Context) bool { return HasPermission(ctx, string(System)) }

// HasPermission reports whether the caller has a permission or is in a group of that
// name. [System] has them all.
func HasPermission(ctx context.Context, name string) bool {
	call := service.CallOf(ctx)
	if call == nil {
		return false
	}
	rights := jsonrpc.RightsOf(call.Caller().Roles, call.Caller().Permissions)
	return rights.Has(name)
}

// Detail decodes a value that travelled with the call, such as "traceparent", "x_headers"
// or "x_meta". A WAMP caller can send any of them, so none proves who is calling.
func Detail(ctx context.Context, name string, value any) (found bool, err error) {
	call := service.CallOf(ctx)
	if call == nil || call.Detail(name) == nil {
		return false, nil
	}
	return true, json.Unmarshal(wamp.Encode(wamp.JSON, call.Detail(name)).Bytes(), value)
}
