// Package local is a WAMP client inside the process. The gateway, hosted services
// and the faces that translate other protocols use it to reach a realm, with the
// same grants, limits and promises as any other session.
//
// Callbacks run on the session's actor, one at a time and in order. They must not
// block. Each gets the round it runs in: passing that on to this or any other client
// keeps the work on the same goroutine. Every method that takes a round accepts nil,
// and never blocks; see [tree.Round].
package local

import (
	"sync"

	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Options describe a client.
type Options struct {
	// Login is who the client is, and names its realm.
	Login     session.Login
	Transport realm.Transport
	// Wire is the connection that a face feeds from the callbacks, if there is one.
	// With it, a slow reader on that connection falls under the slow-reader rule.
	Wire Wire
	// OnInterrupt hears that an invocation is no longer wanted. It should still be
	// answered: a caller that cancelled in kill mode waits for that.
	OnInterrupt func(round *tree.Round, invocation wamp.ID)
	// OnRevoked hears that the router has ended a subscription or registration.
	OnRevoked func(round *tree.Round, id wamp.ID)
	// OnClose is called once, after every open request has been answered.
	OnClose func(round *tree.Round, closure session.Closure)
}

// Wire is the part of [session.Peer] that concerns flow.
type Wire interface {
	Flush(round *tree.Round)
	Buffered() int
	Pause()
	Resume()
}

// Service returns the options of a session that the router runs for itself, to
// which everything is allowed.
func Service(realmURI, name string) Options {
	return Options{
		Transport: realm.Transport{Kind: "internal", Service: true},
		Login: session.Login{Identity: wamp.Identity{
			Realm: realmURI, AuthID: name, AuthRole: "trusted", AuthMethod: "internal", AuthProvider: "patchbay",
		}},
	}
}

// Reply receives the answer to a request: a *wamp.Error, or the message that
// confirms it. A call's progressive results come before its final answer.
type Reply func(round *tree.Round, answer wamp.Message)

// Client is one session. It is safe for concurrent use.
type Client struct {
	options Options
	session *session.Session

	mu          sync.Mutex
	lastRequest wamp.ID
	requests    map[wamp.ID]Reply
	closure     *session.Closure
	// resumed is set while the router is holding this client back.
	resumed chan struct{}

	// The session's actor owns these.
	procedures map[wamp.ID]func(*tree.Round, *wamp.Invocation)
	topics     map[wamp.ID]func(*tree.Round, *wamp.Event)
}

// Connect opens a session. Requests may follow at once; if the session is refused,
// they fail.
func Connect(hub *session.Hub, round *tree.Round, options Options) *Client {
	c := &Client{options: options, requests: map[wamp.ID]Reply{}}
	var start func(*tree.Round)
	c.session, start = hub.New((*peer)(c), session.Options{Transport: options.Transport, Login: &c.options.Login, InProcess: true})
	features := func(names ...string) wamp.Dict {
		announced := wamp.Dict{}
		for _, name := range names {
			announced[name] = true
		}
		return wamp.Dict{"features": announced}
	}
	c.submit(round, &wamp.Hello{Realm: options.Login.Identity.Realm, Details: wamp.Dict{"roles": wamp.Dict{
		"callee":     features("call_canceling", "payload_passthru_mode", "registration_revocation"),
		"subscriber": features("subscription_revocation"),
	}}}, 0)
	start(round)
	return c
}

// Session is the handle through which a Wire reports that it is writable again.
func (c *Client) Session() *session.Session { return c.session }

// Close ends the session after the requests made so far. Open calls fail.
func (c *Client) Close(round *tree.Round) {
	c.submit(round, &wamp.Goodbye{Reason: wamp.CloseNormal}, 0)
}

// Closed reports whether the session has ended.
func (c *Client) Closed() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.closure != nil
}

func (c *Client) submit(round *tree.Round, m wamp.Message, size int) {
	c.session.Submit(round, session.NewInput().Add(m, size))
}

// request numbers a message and submits it. If the session has ended, reply is
// called before request returns.
func (c *Client) request(round *tree.Round, m wamp.Message, id *wamp.ID, size int, reply Reply) wamp.ID {
	c.mu.Lock()
	c.lastRequest = c.lastRequest.Next()
	request, closure := c.lastRequest, c.closure
	if closure == nil && reply != nil {
		c.requests[request] = reply
	}
	c.mu.Unlock()
	if *id = request; closure == nil {
		c.submit(round, m, size)
	} else if reply != nil {
		reply(round, ended(*closure).For(m.Type(), request))
	}
	return request
}

func ended(closure session.Closure) *wamp.Error {
	return wamp.Errorf(wamp.ErrCanceled, "the session has ended: %s %s", closure.Reason, closure.Text)
}

// Call starts a call, filling in its request id, which it also returns.
func (c *Client) Call(round *tree.Round, call *wamp.Call, reply Reply) wamp.ID {
	return c.request(round, call, &call.Request, call.Size(), reply)
}

// cancel withdraws a call, whose Reply then gets an error.
func (c *Client) cancel(round *tree.Round, request wamp.ID) {
	c.submit(round, &wamp.Cancel{Request: request}, 0)
}

// Publish publishes an event. With a reply, it asks for an acknowledgement.
func (c *Client) Publish(round *tree.Round, publish *wamp.Publish, reply Reply) {
	if reply != nil {
		publish.Options = wamp.With(publish.Options, "acknowledge", true)
	}
	c.request(round, publish, &publish.Request, publish.Size(), reply)
}

// Subscribe asks for events. Subscribing to the same topic again replaces the handler.
func (c *Client) Subscribe(round *tree.Round, topic string, options wamp.Dict, handle func(*tree.Round, *wamp.Event), reply Reply) {
	m := &wamp.Subscribe{Topic: topic, Options: options}
	c.request(round, m, &m.Request, 0, func(round *tree.Round, answer wamp.Message) {
		if subscribed, ok := answer.(*wamp.Subscribed); ok {
			put(&c.topics, subscribed.Subscription, handle)
		}
		reply(round, answer)
	})
}

// Register offers a procedure. Each invocation must be answered with Yield or Fail,
// at once or later from any goroutine.
func (c *Client) Register(round *tree.Round, procedure string, options wamp.Dict, handle func(*tree.Round, *wamp.Invocation), reply Reply) {
	m := &wamp.Register{Procedure: procedure, Options: options}
	c.request(round, m, &m.Request, 0, func(round *tree.Round, answer wamp.Message) {
		if registered, ok := answer.(*wamp.Registered); ok {
			put(&c.procedures, registered.Registration, handle)
		}
		reply(round, answer)
	})
}

// Unregister withdraws a procedure.
func (c *Client) Unregister(round *tree.Round, registration wamp.ID, reply Reply) {
	m := &wamp.Unregister{Registration: registration}
	c.request(round, m, &m.Request, 0, c.forgetting(registration, reply))
}

// Yield answers an invocation with a result.
func (c *Client) Yield(round *tree.Round, yield *wamp.Yield) { c.submit(round, yield, yield.Size()) }

// Fail answers an invocation with an error.
func (c *Client) Fail(round *tree.Round, invocation wamp.ID, failure *wamp.Error) {
	c.submit(round, failure.For(wamp.TypeInvocation, invocation), failure.Size())
}

func (c *Client) forgetting(id wamp.ID, reply Reply) Reply {
	return func(round *tree.Round, answer wamp.Message) {
		if answer.Type() != wamp.TypeError {
			c.forget(id)
		}
		reply(round, answer)
	}
}

// forget relies on subscriptions and registrations never sharing an id.
func (c *Client) forget(id wamp.ID) {
	delete(c.topics, id)
	delete(c.procedures, id)
}

func put[T any](handlers *map[wamp.ID]T, id wamp.ID, handler T) {
	if *handlers == nil {
		*handlers = map[wamp.ID]T{}
	}
	(*handlers)[id] = handler
}
