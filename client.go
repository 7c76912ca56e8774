package patchbay

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"github.com/patchbay-router/patchbay/actors/local"
	"github.com/patchbay-router/patchbay/actors/service"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
	"github.com/patchbay-router/patchbay/internal/protocol/rest"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Client calls, publishes and subscribes from inside the process. The realm's grants do
// not restrict it, but the scopes of routes do. It is a small value, safe for concurrent
// use, that needs no closing.
type Client struct {
	router *Router
	realm  string
	scope  Scope
}

// As returns a client with that scope. The router's own Call is a [Guest].
func (r *Router) As(scope Scope) Client { return Client{router: r, scope: scope} }

// In returns a client of that realm. The default is jsonrpc.realm, or else the only realm.
func (r *Router) In(realm string) Client { return r.As(Guest).In(realm) }

// As returns a client of the same realm with another scope.
func (c Client) As(scope Scope) Client { return Client{c.router, c.realm, scope} }

// In returns a client of another realm with the same scope.
func (c Client) In(realm string) Client { return Client{c.router, realm, c.scope} }

// Call is [Client.Call] as a guest of the default realm.
func (r *Router) Call(ctx context.Context, method string, params, result any) error {
	return r.As(Guest).Call(ctx, method, params, result)
}

// Go is [Client.Go] as a guest of the default realm.
func (r *Router) Go(ctx context.Context, method string, params any, done func(result Value, err error)) {
	r.As(Guest).Go(ctx, method, params, done)
}

// Publish is [Client.Publish] in the default realm.
func (r *Router) Publish(ctx context.Context, topic string, value any) error {
	return r.As(Guest).Publish(ctx, topic, value)
}

// Args are positional arguments. As params or as an event, any other value that is not
// an object is a single argument, even a slice.
type Args []any

// Value is a result or the content of an event.
type Value struct{ raw wamp.Raw }

// Decode stores the value in what into points to, as encoding/json would.
func (v Value) Decode(into any) error { return json.Unmarshal([]byte(v.String()), into) }

// String is the value as JSON.
func (v Value) String() string { return v.raw.String() }

// Call calls a procedure, whoever serves it, and decodes its result into what result
// points to, unless that is nil. Params may be nil too. A failure of the call is an
// [*Error]. Given a route's context, it passes on the correlation id, trace and deadline.
func (c Client) Call(ctx context.Context, method string, params, result any) error {
	payload, err := c.payload(params)
	if err != nil {
		return err
	}
	value, err := c.call(ctx, method, payload)
	if err != nil || result == nil {
		return err
	}
	if err := value.Decode(result); err != nil {
		return fmt.Errorf("cannot decode the result of %s: %w", method, err)
	}
	return nil
}

// Go is Call with a callback: it returns at once, and done is called exactly once, on
// another goroutine. The call keeps the deadline of ctx but outlives its cancellation,
// so a route may start one and return.
func (c Client) Go(ctx context.Context, method string, params any, done func(result Value, err error)) {
	payload, err := c.payload(params)
	go func() {
		defer c.router.contain("a callback")
		detached := context.WithoutCancel(ctx)
		if deadline, has := ctx.Deadline(); has {
			var cancel context.CancelFunc
			detached, cancel = context.WithDeadline(detached, deadline)
			defer cancel()
		}
		var result Value
		if err == nil {
			result, err = c.call(detached, method, payload)
		}
		done(result, err)
	}()
}

func (c Client) call(ctx context.Context, method string, payload wamp.Payload) (Value, error) {
	client, err := c.session()
	if err != nil {
		return Value{}, err
	}
	origin, options := &service.Origin{Context: ctx}, traceOf(ctx)
	if deadline, has := ctx.Deadline(); has {
		origin.Until, options["timeout"] = deadline, max(time.Until(deadline).Milliseconds()+1, 1)
	}
	var result *wamp.Result
	if err = ctx.Err(); err == nil {
		result, err = client.AwaitCall(ctx, &wamp.Call{Procedure: method, Options: options, Payload: payload, Context: origin})
	}
	if failure, ok := errors.AsType[*wamp.Error](err); ok {
		return Value{}, service.ErrorOf(jsonrpc.FromWAMP(failure, method, cmp.Or(origin.Until, time.Now())))
	}
	if errors.Is(err, context.DeadlineExceeded) {
		return Value{}, service.ErrorOf(jsonrpc.Timeout(origin.Until))
	}
	if err != nil {
		return Value{}, err
	}
	return Value{jsonrpc.Value(result.Payload)}, nil
}

// Publish sends an event to a topic's subscribers, those of this process included. It
// returns once the realm has taken it, and waits first if a subscriber has fallen behind.
func (c Client) Publish(ctx context.Context, topic string, value any) error {
	payload, err := c.payload(value)
	if err != nil {
		return err
	}
	client, err := c.session()
	if err != nil {
		return err
	}
	_, err = client.Await(ctx, func(round *tree.Round, reply local.Reply) {
		client.Publish(round, &wamp.Publish{Topic: topic, Options: traceOf(ctx), Payload: payload}, reply)
	})
	return err
}

func (c Client) payload(value any) (wamp.Payload, error) {
	raw, err := service.Encode(value, c.router.config.Limits.MaxDepth)
	if err != nil {
		return wamp.Payload{}, fmt.Errorf("cannot encode a %T: %w", value, err)
	}
	if _, positional := value.(Args); positional {
		return jsonrpc.ParamsPayload(raw), nil
	}
	return jsonrpc.ValuePayload(raw), nil
}

// traceOf returns the options that continue the chain of calls that ctx is part of.
func traceOf(ctx context.Context) wamp.Dict {
	options := wamp.Dict{}
	if call := service.CallOf(ctx); call != nil {
		options[rest.CorrelationDetail] = call.CorrelationID()
		for _, name := range [...]string{"traceparent", "tracestate"} {
			if value := call.Detail(name); value != nil {
				options[name] = value
			}
		}
	}
	return options
}

func (c Client) options() (local.Options, error) {
	realm, err := c.router.realmOr(c.realm)
	if err == nil && c.router.realms.Get(realm) == nil {
		err = fmt.Errorf("there is no realm %q", realm)
	}
	_, badScope := c.scope.rank()
	options := local.Service(realm, "embedding")
	options.Login.Identity.Permissions = []string{string(c.scope)}
	return options, errors.Join(err, badScope)
}

// session returns the session that clients of one realm and scope share.
func (c Client) session() (*local.Client, error) {
	r := c.router
	r.clientsMu.Lock()
	defer r.clientsMu.Unlock()
	if client := r.clients[c]; client != nil && !client.Closed() {
		return client, nil
	}
	options, err := c.options()
	if err != nil {
		return nil, err
	}
	r.clients[c] = local.Connect(r.hub, nil, options)
	return r.clients[c], nil
}

// contain is deferred around the program's own code, whose panic must not end the router.
func (r *Router) contain(what string) {
	if reason := recover(); reason != nil {
		r.log.Error(what+" panicked", "reason", fmt.Sprint(reason), "stack", string(debug.Stack()))
	}
}
