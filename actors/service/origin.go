package service

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// Origin is the context of one call made inside the process, which tells the route more
// than the wire can. The route also sees the values of the context inside.
type Origin struct {
	context.Context
	// Until is the deadline, unless it is zero.
	Until time.Time
	// CorrelationID stands in for the option, which costs the realm two maps to pass on.
	CorrelationID string
	// Params, if set, spare the route from checking them again.
	Params Params
	// Visit is nil for a call that stands alone.
	Visit *Visit
	// Transient is set by a route that failed by a connection or a timeout.
	Transient atomic.Bool
}

type originKey struct{}

// Value implements context.Context.
func (o *Origin) Value(key any) any {
	if key == (originKey{}) {
		return o
	}
	return o.Context.Value(key)
}

// Visit is what the calls of one request share.
type Visit struct {
	Session Session
	Scratch sync.Map
}
