package gateway

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/patchbay-router/patchbay/actors/gateway/internal/errand"
	"github.com/patchbay-router/patchbay/actors/tree"
)

const shortestReclaim, longestReclaim = 20 * time.Millisecond, 10 * time.Second

// callee is a service's presence in one realm.
type callee struct {
	service   *service
	realm     string
	endpoints []*endpoint
	// firstOutcome tells whoever started the service whether it could register.
	firstOutcome chan error

	mailbox atomic.Pointer[tree.Mailbox]
	link    atomic.Pointer[link]
}

func (c *callee) post(round *tree.Round, message any) bool {
	return c.mailbox.Load().Post(round, message)
}

func (c *callee) spec() tree.Spec {
	mailbox := &tree.Mailbox{}
	c.mailbox.Store(mailbox)
	return tree.Spec{Path: c.service.path() + "/callee/" + c.realm, Mailbox: mailbox, New: func() actor.Actor {
		return &calleeActor{callee: c, alarms: errand.Runner{Mailbox: mailbox}}
	}}
}

// calleeActor keeps the procedures registered and turns each call into a request.
// The service supervises it. Its session outlives a restart, so only the call that
// it crashed on fails.
type calleeActor struct {
	*callee
	alarms   errand.Runner
	setbacks int
}

func (a *calleeActor) Receive(ctx actor.Context) {
	round := a.alarms.Mailbox.Round()
	switch message := ctx.Message().(type) {
	case *call:
		message.start(round)
	case *actor.Started:
		a.claim(round)
	case errand.Alarm:
		if a.alarms.Rang(message) {
			a.claim(round)
		}
	case linkChanged:
		a.claimLater()
	case claimed:
		a.report(message)
	case *actor.Restarting:
		a.alarms.Abandon()
	case *actor.Stopping:
		a.alarms.Abandon()
		for _, unreceived := range a.alarms.Mailbox.Close() {
			if c, ok := unreceived.(*call); ok {
				c.drop(round)
			}
		}
	}
}

// claim registers whatever is not registered, on a new session if the last has ended.
func (a *calleeActor) claim(round *tree.Round) {
	if a.service.superseded.Load() {
		return
	}
	l := a.link.Load()
	// Only a starting service takes procedures by force: from the one it replaces.
	force := l == nil
	if l == nil || l.client.Closed() {
		l = newLink(a.callee, round)
		a.link.Store(l)
	}
	l.register(round, force)
}

func (a *calleeActor) claimLater() {
	a.setbacks++
	a.alarms.SetAlarm(errand.Backoff(a.setbacks, shortestReclaim, longestReclaim))
}

func (a *calleeActor) report(result claimed) {
	var err error
	if result.refusal == nil {
		a.setbacks = 0
	} else if err = fmt.Errorf("cannot register in realm %s: %w", a.realm, result.refusal); !a.service.superseded.Load() {
		a.service.log.Warn("procedures are not registered", "reason", err.Error())
		a.claimLater()
	}
	select {
	case a.firstOutcome <- err:
	default:
	}
}
