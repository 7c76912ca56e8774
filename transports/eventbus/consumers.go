package eventbus

import (
	"fmt"
	"unicode/utf8"

	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/internal/protocol/eventbus"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// consumer is a client's place on an address: a subscription for what is published to it,
// and a shared registration for what is sent.
type consumer struct {
	address string
	// asker is the request that registered, whose form the deliveries take.
	asker eventbus.Asker
	rules eventbus.Rules
	// Either is 0 once the realm has taken it away.
	subscription, registration wamp.ID
}

var roundRobin = wamp.Dict{"invoke": wamp.InvokeRoundRobin.String()}

func (c *conn) isFull() bool { return len(c.consumers)+c.awaited >= eventbus.MaxHandlers }

func (c *conn) register(asker eventbus.Asker, address string, g *group) {
	uri, rules := c.bridge.escaping.URI(address), c.bridge.outbound.For(address)
	switch verdict := rules.Judge(nil, c.client.user); {
	case utf8.RuneCountInString(address) > eventbus.MaxAddress:
		c.refuse(g, asker, eventbus.AddressTooLong)
	case verdict != eventbus.Permitted:
		c.refuse(g, asker, verdict.Reason())
	case c.consumers[address] != nil && c.parser.SockJS && asker.Form == eventbus.Legacy:
		c.refuse(g, asker, eventbus.AlreadyRegistered)
	case c.consumers[address] != nil:
		c.answer(g, eventbus.Confirmed(asker))
	case c.isFull():
		c.refuse(g, asker, eventbus.TooManyHandlers)
	case eventbus.IsFollowUpProcedure(uri):
		c.refuse(g, asker, eventbus.AccessDenied)
	default:
		c.busy = true
		c.takeSeats(&consumer{address: address, asker: asker, rules: rules}, uri, func(answer eventbus.Output) {
			c.answer(g, answer)
			c.proceed()
		})
	}
}

// takeSeats subscribes first. An event that comes before the registration has succeeded can
// be left out, as if it had come earlier still, but a call could not be taken back.
func (c *conn) takeSeats(next *consumer, uri string, then func(eventbus.Output)) {
	subscribe, register := &wamp.Subscribe{Topic: uri}, &wamp.Register{Procedure: uri, Options: roundRobin}
	c.ask(subscribe, &subscribe.Request, func(answer wamp.Message) {
		if refusal, refused := answer.(*wamp.Error); refused {
			then(eventbus.RefusalOf(next.asker, refusal))
			return
		}
		next.subscription = answer.(*wamp.Subscribed).Subscription
		c.ask(register, &register.Request, func(answer wamp.Message) {
			if refusal, refused := answer.(*wamp.Error); refused {
				c.withdraw(next, func() { then(eventbus.RefusalOf(next.asker, refusal)) })
				return
			}
			next.registration = answer.(*wamp.Registered).Registration
			put(&c.consumers, next.address, next)
			put(&c.seats, next.subscription, next)
			c.seats[next.registration] = next
			then(eventbus.Confirmed(next.asker))
		})
	})
}

func (c *conn) unregister(asker eventbus.Asker, address string, g *group) {
	uri, leaving := c.bridge.escaping.URI(address), c.consumers[address]
	switch verdict := c.bridge.outbound.For(address).Judge(nil, c.client.user); {
	case verdict != eventbus.Permitted:
		c.refuse(g, asker, verdict.Reason())
	case leaving == nil && c.parser.SockJS && asker.Form == eventbus.Legacy:
		c.answer(g, eventbus.Output{})
	case leaving == nil:
		c.refuse(g, asker, eventbus.UnknownAddress)
	case !c.client.may(realm.PermitUnregister, uri) || !c.client.may(realm.PermitUnsubscribe, uri):
		c.refuse(g, asker, eventbus.AccessDenied)
	default:
		c.busy = true
		c.withdraw(leaving, func() {
			c.answer(g, eventbus.Confirmed(asker))
			c.proceed()
		})
	}
}

// withdraw gives up a consumer's seats. What the session delivers until it has done so
// still reaches the client, so that no send is lost between two consumers.
func (c *conn) withdraw(leaving *consumer, then func()) {
	delete(c.consumers, leaving.address)
	open := 0
	vacated := func(seat wamp.ID) func(wamp.Message) {
		open++
		return func(wamp.Message) {
			if c.seats[seat] == leaving {
				delete(c.seats, seat)
			}
			if open--; open == 0 {
				then()
			}
		}
	}
	if id := leaving.registration; id != 0 {
		m := &wamp.Unregister{Registration: id}
		c.ask(m, &m.Request, vacated(id))
	}
	if id := leaving.subscription; id != 0 {
		m := &wamp.Unsubscribe{Subscription: id}
		c.ask(m, &m.Request, vacated(id))
	}
}

// revoked ends a consumer that has lost a grant, and tells the client.
func (c *conn) revoked(seat wamp.Value) {
	id, _ := wamp.AsID(seat)
	lost := c.seats[id]
	if lost == nil || c.consumers[lost.address] != lost {
		return
	}
	if delete(c.seats, id); id == lost.subscription {
		lost.subscription = 0
	} else {
		lost.registration = 0
	}
	c.withdraw(lost, func() {})
	to := lost.asker
	if to.Form != eventbus.Verb {
		to.ID = wamp.Raw{} // that request has had its one answer
	}
	c.write(eventbus.Refused(to, eventbus.AccessDenied, fmt.Sprintf("the registration of %q was withdrawn", lost.address)))
}

func (c *conn) permitsDelivery(to *consumer, m *eventbus.Message) bool {
	return to.rules.Judge(&m.Body, c.client.user) == eventbus.Permitted
}

func (c *conn) published(event *wamp.Event) {
	to, m := c.seats[event.Subscription], eventbus.Inbound(event.Payload, event.Details)
	if to != nil && c.permitsDelivery(to, &m) {
		c.write(eventbus.Output{Kind: eventbus.Delivery, To: to.asker, Address: to.address, Message: m, Published: true})
	}
}

func (c *conn) invoked(invocation *wamp.Invocation) {
	if invocation.Registration == c.followUps.registration {
		c.followedUp(invocation)
		return
	}
	to, m := c.seats[invocation.Registration], eventbus.Inbound(invocation.Payload, invocation.Details)
	switch {
	case to == nil || c.gone != "":
		c.failInvocation(invocation.Request, wamp.Errorf(wamp.ErrCanceled, "the consumer left before it answered"))
	case c.permitsDelivery(to, &m):
		c.write(eventbus.Output{Kind: eventbus.Delivery, To: to.asker, Address: to.address, Message: m, ReplyAddress: c.offerReply(invocation)})
	default:
		c.offerReply(invocation) // nobody learns the address, so a sender that waits times out
	}
}

func (c *conn) failInvocation(invocation wamp.ID, failure *wamp.Error) {
	c.tell(failure.For(wamp.TypeInvocation, invocation), failure.Size())
}
