package patchbay

import (
	"cmp"
	"context"
	"errors"
	"net/http"

	"github.com/patchbay-router/patchbay/actors/service"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/publicrpc"
)

// RPCRequest is a JSON-RPC request or batch that the program makes itself.
type RPCRequest struct {
	Body []byte
	// Header may hold any of the headers that /public/rpc reads.
	Header http.Header
	// Scope is the caller's, unless a session or an Authorization header says who is
	// calling. The default is Guest.
	Scope     Scope
	SessionID string
	// Callback, if set, gets the response later, on another goroutine. It is not called
	// if the pre-checks fail.
	Callback func(RPCResponse)
}

// RPCResponse is the answer to an [RPCRequest].
type RPCResponse struct {
	// Header holds Correlation-Id and Session-Id.
	Header http.Header
	// Body holds results and errors alike. It is empty if there is nothing to return.
	Body    []byte
	Session *Session
}

// RPC serves a request as /public/rpc would, without a socket. With a callback it returns
// once the pre-checks are done, with a body only if they failed. Given a route's context,
// it passes on the correlation id, trace and deadline. For a single call of known types,
// [Router.Call] is simpler.
func (r *Router) RPC(ctx context.Context, request RPCRequest) (RPCResponse, error) {
	if r.rpc == nil {
		return RPCResponse{}, errors.New("JSON-RPC is off: jsonrpc.realm is not set")
	}
	scope := cmp.Or(request.Scope, Guest)
	if _, err := scope.rank(); err != nil {
		return RPCResponse{}, err
	}
	inner := publicrpc.Request{Body: request.Body, Header: request.Header, Scope: string(scope), SessionID: request.SessionID}
	if request.Callback != nil {
		inner.Callback = func(response publicrpc.Response) {
			defer r.contain("a callback")
			request.Callback(RPCResponse(response))
		}
	}
	return RPCResponse(r.rpc.Do(ctx, inner)), nil
}

func (r *Router) mountJSONRPC() error {
	settings := r.config.JSONRPC
	if settings.Realm == "" {
		return nil
	}
	r.rpc = publicrpc.New(publicrpc.Options{
		Settings: settings, Version: Version(), Hub: r.hub, Security: r.security, Upgrader: r.upgrader,
		Services: r.services, Sessions: service.NewSessions(r.store, r.security, settings),
		Precheck: func(realm, procedure string, payload wamp.Payload) *wamp.Error {
			return r.gateway.Precheck(realm, procedure, payload)
		},
	})
	r.public.Handle(publicrpc.Path, r.rpc.ServeHTTP)
	return nil
}

// drainJSONRPC lets batches, and notifications that were acknowledged, make their calls.
func (r *Router) drainJSONRPC(ctx context.Context) error {
	if r.rpc == nil {
		return nil
	}
	return r.rpc.Tasks.Drain(ctx)
}
