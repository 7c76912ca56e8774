package service

import (
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/patchbay-router/patchbay/actors/local"
	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const shortestReclaim, longestReclaim = 20 * time.Millisecond, 10 * time.Second

// The messages of a callee.
type (
	// claim asks for whatever is not registered to be registered.
	claim struct{}
	// answered is the realm's answer to one REGISTER.
	answered struct {
		link   *link
		route  *Route
		answer wamp.Message
	}
	// lost reports the end of a registration or, with none, of a session.
	lost struct {
		link         *link
		registration wamp.ID
	}
)

// callee is the actor that keeps a service's routes registered. The node supervises
// it. Calls do not pass through it, and its state outlives a restart.
type callee struct {
	host         *Host
	key          routeKey
	routes       []*Route
	mailbox      tree.Mailbox
	ref          *tree.Ref
	firstOutcome chan error

	// The actor owns these.
	link     *link
	awaited  int
	setbacks int
	alarm    *time.Timer
}

func startCallee(h *Host, key routeKey, routes []*Route) *callee {
	c := &callee{host: h, key: key, routes: routes, firstOutcome: make(chan error, 1)}
	c.ref = h.hub.Tree.Start(tree.Spec{Path: c.path(), Mailbox: &c.mailbox, New: func() actor.Actor { return c }})
	return c
}

func (c *callee) path() string { return "service/" + c.key.realm + "/" + c.key.name }

// stop returns once the routes are free for someone else to register.
func (c *callee) stop() {
	const patience = time.Second
	c.ref.Stop()
	if <-c.ref.Done(); c.link != nil {
		select {
		case <-c.link.ended:
		case <-time.After(patience): // the session is stalled
		}
	}
}

func (c *callee) Receive(ctx actor.Context) {
	switch m := ctx.Message().(type) {
	case *actor.Started, claim:
		c.claim(c.mailbox.Round())
	case answered:
		if m.link == c.link {
			c.record(m.route, m.answer)
		}
	case lost:
		if m.link == c.link {
			maps.DeleteFunc(c.link.registrations, func(_ *Route, id wamp.ID) bool { return id != 0 && id == m.registration })
			c.claimLater()
		}
	case *actor.Stopping:
		if c.alarm != nil {
			c.alarm.Stop()
		}
		if c.link != nil {
			c.link.client.Close(nil)
			c.link.cancelAll()
		}
	}
}

func (c *callee) claim(round *tree.Round) {
	// A service takes its names back from a client that found them free meanwhile, but
	// never takes them at first.
	force := c.link != nil && c.link.client.Closed()
	if c.link == nil || force {
		c.link, c.awaited = newLink(c, round), 0
	}
	l := c.link
	for _, route := range c.routes {
		if _, asked := l.registrations[route]; asked {
			continue
		}
		l.registrations[route] = 0
		c.awaited++
		l.client.Register(round, route.Method, wamp.Dict{"force_reregister": force},
			func(round *tree.Round, invocation *wamp.Invocation) { l.invoked(round, route, invocation) },
			func(round *tree.Round, answer wamp.Message) { c.mailbox.Post(round, answered{l, route, answer}) })
	}
	if len(c.routes) == 0 {
		c.report(nil)
	}
}

func (c *callee) record(route *Route, answer wamp.Message) {
	c.awaited--
	switch answer := answer.(type) {
	case *wamp.Registered:
		if c.link.registrations[route] = answer.Registration; c.awaited == 0 && len(c.link.registrations) == len(c.routes) {
			c.setbacks = 0
			c.report(nil)
		}
	case *wamp.Error:
		delete(c.link.registrations, route)
		err := fmt.Errorf("cannot register %s: %s", route.Method, answer.Text())
		c.host.hub.Log.Warn("a route is not registered", "realm", c.key.realm, "reason", err.Error())
		c.report(err)
		c.claimLater()
	}
}

func (c *callee) report(err error) {
	select {
	case c.firstOutcome <- err:
	default:
	}
}

func (c *callee) claimLater() {
	if c.alarm != nil && c.alarm.Stop() {
		c.setbacks-- // one setback often shows in several messages
	}
	c.setbacks = min(max(c.setbacks, 0)+1, 16)
	c.alarm = time.AfterFunc(min(shortestReclaim<<(c.setbacks-1), longestReclaim), func() { c.mailbox.Post(nil, claim{}) })
}

// link is a callee's session, and the calls that it has been given.
type link struct {
	host   *Host
	client *local.Client
	ended  chan struct{}
	// registrations holds 0 for one that has been asked for. The callee's actor owns it.
	registrations map[*Route]wamp.ID

	mu    sync.Mutex
	calls map[wamp.ID]*Call
}

func newLink(c *callee, round *tree.Round) *link {
	l := &link{host: c.host, ended: make(chan struct{}), registrations: map[*Route]wamp.ID{}, calls: map[wamp.ID]*Call{}}
	options := local.Service(c.key.realm, c.path())
	options.OnInterrupt = l.interrupted
	options.OnRevoked = func(round *tree.Round, id wamp.ID) { c.mailbox.Post(round, lost{l, id}) }
	options.OnClose = func(round *tree.Round, _ session.Closure) {
		l.cancelAll()
		close(l.ended)
		c.mailbox.Post(round, lost{link: l})
	}
	l.client = local.Connect(c.host.hub, round, options)
	return l
}

func (l *link) invoked(round *tree.Round, route *Route, invocation *wamp.Invocation) {
	var refusal *wamp.Error
	switch {
	case !route.Permits(invocation.Caller):
		refusal = wamp.Errorf(wamp.ErrNotAuthorized, "the caller's scope and permissions do not cover %q", route.Method)
	case wamp.Opaque(invocation.Details):
		refusal = wamp.Errorf(wamp.ErrInvalidArgument, "%q cannot read a passed-through payload", route.Method)
	default:
		c := newCall(l, route, invocation)
		l.mu.Lock()
		l.calls[invocation.Request] = c
		l.mu.Unlock()
		if refusal = l.host.workers.submit(c); refusal != nil {
			l.forget(c)
		}
	}
	if refusal != nil {
		l.client.Fail(round, invocation.Request, refusal)
	}
}

func (l *link) forget(c *Call) {
	c.cancel()
	l.mu.Lock()
	delete(l.calls, c.invocation.Request)
	l.mu.Unlock()
}

func (l *link) interrupted(_ *tree.Round, invocation wamp.ID) {
	l.mu.Lock()
	c := l.calls[invocation]
	l.mu.Unlock()
	if c != nil {
		c.interrupt()
	}
}

func (l *link) cancelAll() {
	l.mu.Lock()
	open := slices.Collect(maps.Values(l.calls))
	l.mu.Unlock()
	for _, c := range open {
		c.interrupt()
	}
}
