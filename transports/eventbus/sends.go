package eventbus

import (
	"context"
	"maps"

	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/internal/protocol/eventbus"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// sent is a send or a publish that the session has yet to answer.
type sent struct {
	eventbus.Sent
	group              *group
	published, awaited bool
}

func (c *conn) send(r *eventbus.Request, g *group) (done bool) {
	if r.Awaits() && c.isFull() {
		c.refuse(g, r.Asker, eventbus.TooManyHandlers)
		return true
	}
	if address, ok := eventbus.ParseReplyAddress(r.Address); ok {
		if _, owed := c.replies.byAddress[address]; owed {
			return c.reply(r, g, address)
		}
		// A reply that comes too late is no fault of the client's, and must reach nobody else.
		var answer eventbus.Output
		if s := (eventbus.Sent{Asker: r.Asker, Address: r.Address}); r.Awaits() {
			answer = s.Failed(wamp.Errorf(wamp.ErrNoSuchProcedure, "no such reply is awaited"))
		}
		c.answer(g, answer)
		return true
	}
	procedure, verdict := c.resolve(r)
	switch {
	case verdict != eventbus.Permitted:
		c.refuse(g, r.Asker, verdict.Reason())
	// With no reply awaited, the request is over before the session could refuse it.
	case eventbus.IsFollowUpProcedure(procedure), !r.Awaits() && !c.client.may(realm.PermitCall, realm.Canonical(procedure)):
		c.refuse(g, r.Asker, eventbus.AccessDenied)
	default:
		payload, options := r.Outbound()
		c.call(r, g, procedure, payload, options)
	}
	return true
}

func (c *conn) call(r *eventbus.Request, g *group, procedure string, payload wamp.Payload, options wamp.Dict) {
	s := sent{Sent: eventbus.Sent{Asker: r.Asker, Address: r.Address, Timeout: c.bridge.replyTimeout(r.Timeout)}}
	if s.awaited = r.Awaits() && (r.Failure == nil || !eventbus.IsFollowUpProcedure(procedure)); s.awaited {
		s.group = g
		c.awaited++
	} else {
		options, s.ID = wamp.With(options, eventbus.OptionNoReply, true), wamp.Raw{}
		c.unawaited++
		c.answer(g, eventbus.Confirmed(r.Asker))
	}
	if options = c.withPostOptions(options); options == nil && r.Timeout == 0 {
		options = c.bridge.callOptions
	} else {
		options = wamp.With(options, "timeout", milliseconds(s.Timeout))
	}
	// The context marks the timeout as a face's own, which wamp.dealer.call_timeout leaves alone.
	call := &wamp.Call{Request: c.nextRequest(), Procedure: procedure, Options: options, Payload: payload, Context: context.Background()}
	put(&c.sends, call.Request, s)
	c.tell(call, payload.Size()+optionsSize(r, options))
}

func optionsSize(r *eventbus.Request, options wamp.Dict) int {
	if r.Headers == nil {
		return len(r.Address)
	}
	return len(r.Address) + wamp.Footprint(options)
}

func (c *conn) withPostOptions(options wamp.Dict) wamp.Dict {
	if c.post == nil {
		return options
	}
	all := maps.Clone(c.post.options)
	maps.Copy(all, options)
	return all
}

// publishOptions include the sender, and ask for the answer that would bring a refusal.
func publishOptions(options wamp.Dict) wamp.Dict {
	return wamp.With(wamp.With(options, "exclude_me", false), "acknowledge", true)
}

func (c *conn) publish(r *eventbus.Request, g *group) {
	to := c.destination(r.Address)
	if verdict := to.rules.Judge(&r.Body, c.client.user); verdict != eventbus.Permitted {
		c.refuse(g, r.Asker, verdict.Reason())
		return
	}
	payload, options := r.Outbound()
	if options = c.withPostOptions(options); options == nil {
		options = c.bridge.publishOptions
	} else {
		options = publishOptions(options)
	}
	publish := &wamp.Publish{Request: c.nextRequest(), Topic: to.uri, Options: options, Payload: payload}
	put(&c.sends, publish.Request, sent{Sent: eventbus.Sent{Asker: r.Asker}, group: g, published: true})
	c.tell(publish, payload.Size()+optionsSize(r, options))
}

// sendEnded passes on a result, an acknowledgement or an error.
func (c *conn) sendEnded(request wamp.ID, outcome wamp.Message) {
	s, found := c.sends[request]
	if !found {
		return
	}
	delete(c.sends, request)
	failure, failed := outcome.(*wamp.Error)
	switch {
	case s.published && failed:
		c.answer(s.group, eventbus.RefusalOf(s.Asker, failure))
	case s.published:
		c.answer(s.group, eventbus.Confirmed(s.Asker))
	case !s.awaited:
		// What becomes of it is not the sender's concern, unless the router turned it away.
		if c.unawaited--; failed && failure.FromRouter && isTurnedAway(failure.URI) {
			c.write(eventbus.RefusalOf(s.Asker, failure))
		}
	case failed:
		c.awaited--
		c.answer(s.group, s.Failed(failure))
	default:
		c.awaited--
		result := outcome.(*wamp.Result)
		c.answer(s.group, eventbus.Output{
			Kind: eventbus.Reply, To: s.Asker, Message: eventbus.Inbound(result.Payload, result.Details),
			ReplyAddress: c.offerFollowUp(eventbus.FollowUpOf(result.Details)),
		})
	}
}

func isTurnedAway(uri string) bool {
	return uri == wamp.ErrNotAuthorized || uri == wamp.ErrLimitExceeded || uri == wamp.ErrUnavailable
}
