package gateway

import (
	"context"
	"errors"
	"time"

	"github.com/patchbay-router/patchbay/actors/gateway/internal/pool"
)

// Requests is a kind of request that a service makes.
type Requests string

// The kinds of request. Health checks count as upstream requests.
const (
	UpstreamRequests Requests = "upstream"
	TokenRequests    Requests = "token"
	SecretRequests   Requests = "secret"
)

// Fault disturbs one request. The zero Fault does nothing.
type Fault struct {
	// Delay comes first, and counts against the request's timeout.
	Delay time.Duration
	// Fail ends the request, unsent, as a connection failure.
	Fail bool
	// Status, if not 0, answers the request, unsent, with that status and no body.
	Status int
}

// FaultHook is asked before each request, from many goroutines. It must not block.
type FaultHook func(service string, kind Requests) Fault

// SetFaultHook injects faults for chaos tests. Nil, the default, injects none.
func (g *Gateway) SetFaultHook(hook FaultHook) { g.faults.Store(&hook) }

func (s *service) fault(kind Requests) Fault {
	if hook := s.gateway.faults.Load(); hook != nil && *hook != nil {
		return (*hook)(s.Name, kind)
	}
	return Fault{}
}

func (s *service) disturbance(purpose pool.Purpose) pool.Disturbance {
	if purpose == pool.ForToken {
		return pool.Disturbance(s.fault(TokenRequests))
	}
	return pool.Disturbance(s.fault(UpstreamRequests))
}

// suffer applies a fault to a request that does not go through the pool.
func (s *service) suffer(ctx context.Context, kind Requests) error {
	fault := s.fault(kind)
	if fault.Delay > 0 {
		select {
		case <-time.After(fault.Delay):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	if fault.Fail || fault.Status != 0 {
		return errors.New("injected fault")
	}
	return nil
}
