package gateway

import (
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/patchbay-router/patchbay/actors/local"
	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// largeCall is the size from which converting a call is worth a goroutine, rather than
// holding up the one that reads the callers' sockets. Validating always is.
const largeCall = 16 << 10

// link is a callee's session, with its registrations and the calls it has been given.
type link struct {
	callee *callee
	client *local.Client

	mu sync.Mutex
	// registrations holds 0 for one that has been asked for.
	registrations map[*endpoint]wamp.ID
	awaited       int
	refusal       *wamp.Error
	calls         map[wamp.ID]*call
}

func newLink(c *callee, round *tree.Round) *link {
	l := &link{callee: c, registrations: map[*endpoint]wamp.ID{}, calls: map[wamp.ID]*call{}}
	options := local.Service(c.realm, c.service.path())
	options.OnInterrupt, options.OnRevoked, options.OnClose = l.interrupted, l.revoked, l.closed
	l.client = local.Connect(c.service.gateway.hub, round, options)
	return l
}

// register asks for the missing registrations. The callee hears when all are answered.
func (l *link) register(round *tree.Round, force bool) {
	var missing []*endpoint
	l.mu.Lock()
	for _, e := range l.callee.endpoints {
		if _, asked := l.registrations[e]; !asked {
			l.registrations[e], missing = 0, append(missing, e)
		}
	}
	l.awaited += len(missing)
	complete := l.awaited == 0
	l.mu.Unlock()
	if complete {
		l.callee.post(round, claimed{})
	}
	budget := l.callee.service.budget().Milliseconds()
	for _, e := range missing {
		l.client.Register(round, e.uri,
			wamp.Dict{realm.OptionDefaultTimeout: budget, "force_reregister": force, "match": e.match.String()},
			func(round *tree.Round, invocation *wamp.Invocation) { l.invoked(round, e, invocation) },
			func(round *tree.Round, answer wamp.Message) { l.registered(round, e, answer) })
	}
}

func (l *link) registered(round *tree.Round, e *endpoint, answer wamp.Message) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch answer := answer.(type) {
	case *wamp.Registered:
		l.registrations[e] = answer.Registration
	case *wamp.Error:
		delete(l.registrations, e)
		l.refusal = wamp.Errorf(answer.URI, "%s: %s", e.uri, answer.Text())
	}
	if l.awaited--; l.awaited == 0 {
		l.callee.post(round, claimed{l.refusal})
		l.refusal = nil
	}
}

func (l *link) revoked(round *tree.Round, registration wamp.ID) {
	l.mu.Lock()
	maps.DeleteFunc(l.registrations, func(_ *endpoint, id wamp.ID) bool { return id == registration })
	l.mu.Unlock()
	l.callee.post(round, linkChanged{})
}

func (l *link) unregister(ctx context.Context) {
	l.mu.Lock()
	held := slices.Collect(maps.Values(l.registrations))
	l.mu.Unlock()
	for _, id := range held {
		if id != 0 {
			// It fails only if the registration is gone already, or will go with the session.
			_, _ = l.client.Await(ctx, func(round *tree.Round, reply local.Reply) { l.client.Unregister(round, id, reply) })
		}
	}
}

func (l *link) invoked(round *tree.Round, e *endpoint, invocation *wamp.Invocation) {
	s, size := l.callee.service, invocation.Size()
	if len(invocation.Details) > 0 {
		size += wamp.Footprint(invocation.Details)
	}
	s.counters.calls.Add(1)
	if refusal := s.admission.enter(size); refusal != nil {
		s.counters.refused.Add(1)
		s.counters.errors.Add(1)
		l.client.Fail(round, invocation.Request, refusal)
		return
	}
	c := &call{service: s, link: l, endpoint: e, invocation: invocation, size: size}
	l.mu.Lock()
	l.calls[invocation.Request] = c
	l.mu.Unlock()
	if size > largeCall || e.validates {
		round = nil
	}
	if !l.callee.post(round, c) {
		c.drop(round)
	}
}

// take removes a call, and reports whether it was still open. Whoever takes it answers it.
func (l *link) take(c *call) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	id := c.invocation.Request
	if l.calls[id] != c {
		return false
	}
	delete(l.calls, id)
	return true
}

func (l *link) interrupted(round *tree.Round, invocation wamp.ID) {
	l.mu.Lock()
	c := l.calls[invocation]
	l.mu.Unlock()
	if c != nil {
		c.cancel(round)
	}
}

func (l *link) closed(round *tree.Round, _ session.Closure) {
	l.mu.Lock()
	open := slices.Collect(maps.Values(l.calls))
	l.mu.Unlock()
	for _, c := range open {
		c.cancel(round)
	}
	l.callee.post(round, linkChanged{})
}
