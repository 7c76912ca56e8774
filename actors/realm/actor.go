package realm

import (
	"github.com/asynkron/protoactor-go/actor"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// keeper is the actor at realm/<uri>, supervised by the root. It makes every change
// to its Realm and serves the meta API. It has no state of its own, so a restart
// loses nothing: routing goes on meanwhile, and requests wait in the mailbox.
type keeper struct {
	*Realm
	out *Outbox
	// sender is who to hold back for the events of the current request.
	sender Sender
}

func (k *keeper) Receive(ctx actor.Context) {
	k.out, k.sender = NewOutbox(), nil
	defer func() { k.out.Post(k.mailbox.Round(), k.sender) }()
	switch m := ctx.Message().(type) {
	case *Join:
		k.unfinished = m
		k.join(m.Member)
	case *Leave:
		k.unfinished = m
		k.leave(m.Member)
	case *Request:
		k.unfinished, k.sender = m, m.Sender
		k.serve(m, nil)
	case *resumed:
		k.unfinished, k.sender = m, m.Sender
		k.serve(m.adopt(), m.refusal)
	case *Report:
		k.unfinished, k.sender = m, m.Sender
		k.hear(m)
	case review:
		k.review()
	case dissolve:
		k.dissolve()
	case expire:
		k.retained.expire()
	case survey:
		m.reply <- k.survey(m.limit)
	case *actor.Started:
		k.abandon(k.unfinished)
	case *actor.Stopping:
		k.stop()
	default:
		return
	}
	if k.unfinished = nil; k.dissolved && len(k.members) == 0 {
		ctx.Stop(ctx.Self())
	}
}

// flush sends what the actor has routed so far.
func (k *keeper) flush() {
	out := k.out
	k.out = NewOutbox()
	out.Post(k.mailbox.Round(), k.sender)
}

func (k *keeper) dissolve() {
	k.dissolved = true
	for _, member := range k.members {
		if member.Home != nil {
			k.leave(member)
		} else {
			member.Post(k.mailbox.Round(), &Dismissal{wamp.CloseRealm, "the realm was removed"})
		}
	}
}

// abandon settles a message that the actor crashed on or will never receive.
func (k *keeper) abandon(message any) {
	k.unfinished = nil
	switch m := message.(type) {
	case *Join:
		delete(k.members, m.Member.Identity.Session)
		k.tell(func() Note { return &Left{m.Member.Identity.Session} })
		k.answer(m.Member, &Answer{Message: wamp.Abortf(wamp.ErrInternal, "the realm could not take the session")})
	case *Leave:
		k.leave(m.Member)
	case *Request:
		if m.seat != nil {
			k.vacate(m.seat)
		}
		k.settle(m)
		k.refuse(m, wamp.Errorf(wamp.ErrInternal, "the realm failed while serving this request"))
	case *resumed:
		k.abandon(m.adopt())
	case *Report:
		k.unfinished = m
		k.hear(m)
	}
}

func (k *keeper) stop() {
	k.abandon(k.unfinished)
	for _, message := range k.mailbox.Close() {
		k.abandon(message)
	}
	k.retained.clear()
}

func (k *keeper) answer(to *Member, answer *Answer) {
	k.unfinished = nil
	to.Post(k.mailbox.Round(), answer)
}

func (k *keeper) refuse(q *Request, refusal *wamp.Error) {
	k.answer(q.From, &Answer{Message: refusal.For(q.Message.Type(), RequestID(q.Message))})
}

// RequestID is the id that the answer to a client's message must carry.
func RequestID(m wamp.Message) wamp.ID {
	switch m := m.(type) {
	case *wamp.Subscribe:
		return m.Request
	case *wamp.Unsubscribe:
		return m.Request
	case *wamp.Register:
		return m.Request
	case *wamp.Unregister:
		return m.Request
	case *wamp.Publish:
		return m.Request
	case *wamp.Call:
		return m.Request
	}
	return 0
}

func (k *keeper) serve(q *Request, refusal *wamp.Error) {
	// A killed member may ask for more before it has read its dismissal.
	if who := &q.From.Identity; who.Realm == k.URI && k.members[who.Session] != q.From {
		refusal = wamp.Errorf(wamp.ErrCanceled, "the session has ended")
	}
	if refusal == nil {
		refusal = k.attempt(q)
	}
	if refusal == later {
		return
	}
	if k.settle(q); refusal != nil {
		k.refuse(q, refusal)
	}
}

func (k *keeper) attempt(q *Request) *wamp.Error {
	if q.answer != nil {
		return k.confirm(q)
	}
	switch m := q.Message.(type) {
	case *wamp.Subscribe:
		return k.subscribe(q, m)
	case *wamp.Unsubscribe:
		return k.withdraw(q.From, subscription, m.Subscription, &wamp.Unsubscribed{Request: m.Request})
	case *wamp.Register:
		return k.register(q, m)
	case *wamp.Unregister:
		return k.withdraw(q.From, registration, m.Registration, &wamp.Unregistered{Request: m.Request})
	case *wamp.Publish:
		return k.publishRetained(q.From, m)
	case *wamp.Call:
		return k.callBuiltin(q, m)
	}
	return nil
}

func (k *keeper) join(member *Member) {
	if k.dissolved {
		k.answer(member, &Answer{Message: wamp.Abortf(wamp.ErrNoSuchRealm, "the realm was removed")})
		return
	}
	// Access may have been withdrawn, and the members reviewed, since the login.
	if member.Access != nil {
		if err := member.Access.Withdrawn(); err != nil {
			k.answer(member, &Answer{Message: wamp.Abortf(wamp.ErrNotAuthorized, "%v", err)})
			return
		}
	}
	// Other nodes must hear of the member before its first call.
	k.tell(func() Note { return &Joined{member} })
	k.flush()
	k.admit(member)
	k.answer(member, &Answer{})
}

func (k *keeper) admit(member *Member) {
	k.members[member.Identity.Session] = member
	if k.settings.Broker.SessionMetaAPI {
		k.announce("wamp.session.on_join", func() wamp.Payload {
			return wamp.NewPayload(wamp.List{member.Describe()}, wamp.Dict{"session_guid": member.GUID()})
		})
	}
}

func (k *keeper) leave(member *Member) {
	who := &member.Identity
	if k.members[who.Session] != member {
		return
	}
	for _, seat := range member.seats {
		k.vacate(seat)
	}
	delete(k.members, who.Session)
	if k.executeTestaments(member); member.Home == nil {
		k.tell(func() Note { return &Left{who.Session} })
	}
	if k.settings.Broker.SessionMetaAPI {
		k.announce("wamp.session.on_leave", func() wamp.Payload {
			return wamp.NewPayload(wamp.List{who.Session, who.AuthID, who.AuthRole}, wamp.Dict{"session_guid": member.GUID()})
		})
	}
}

func (k *keeper) review() {
	for _, member := range k.members {
		if member.Access == nil {
			continue
		}
		if err := member.Access.Withdrawn(); err != nil {
			member.Post(k.mailbox.Round(), &Dismissal{wamp.CloseRevoked, err.Error()})
			continue
		}
		for _, seat := range member.seats {
			if route := seat.Route; !member.Access.Allows(kindWords[route.kind].add, route.URI, route.Match) {
				k.revoke(seat, wamp.ErrNotAuthorized)
			}
		}
	}
}

// announce publishes a meta event, building it only if somebody listens. Each
// node makes its own, for all the cluster's sessions.
func (k *keeper) announce(topic string, payload func() wamp.Payload) {
	if k.tables[subscription].index.Best(topic) != nil {
		k.Deliver(k.out, &Publication{ID: wamp.RandomID(), Topic: topic, Payload: payload()})
	}
}

func (k *keeper) survey(limit int) Survey {
	s := Survey{
		URI: k.URI, Sessions: len(k.members), Retained: k.retained.order.Len(),
		Subscriptions: len(k.tables[subscription].byID), Registrations: len(k.tables[registration].byID),
	}
	for _, route := range k.tables[registration].byID {
		if len(s.Procedures) >= limit {
			break
		}
		s.Procedures = append(s.Procedures, ProcedureSummary{route.URI, route.Match, route.policy(), route.occupied, route.created})
	}
	return s
}
