package session

import (
	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// readInput acts on the client's messages, in order, until one has to wait.
func (m *machine) readInput() {
	for len(m.input) > 0 && m.awaiting == nil && m.phase != phaseClosed {
		in := m.input[0]
		if in.next < len(in.messages) {
			in.next++
			m.handle(in.messages[in.next-1])
			continue
		}
		m.input = shift(m.input)
		m.stats().messagesIn.Add(uint64(len(in.messages)))
		m.countInput(-in.bytes)
		switch {
		case in.violation != nil:
			m.abort(causeViolation, in.violation)
		case in.lost:
			m.close(causeDisconnected, Closure{Text: in.lostText})
		}
		in.recycle()
	}
}

// shift drops the head of a queue, keeping the usual one-element array for reuse.
func shift[T any](queue []*T) []*T {
	switch queue[0] = nil; {
	case len(queue) > 1:
		return queue[1:]
	case cap(queue) > 4:
		return nil
	default:
		return queue[:0]
	}
}

func (m *machine) handle(message wamp.Message) {
	if m.phase != phaseOpen {
		m.handleOutsideRealm(message)
		return
	}
	switch message := message.(type) {
	case *wamp.Call:
		m.asked = true
		m.dropClaimedIdentity(message.Options)
		m.call(message)
	case *wamp.Yield:
		m.dropClaimedIdentity(message.Options)
		m.yield(message)
	case *wamp.Publish:
		m.dropClaimedIdentity(message.Options)
		m.publish(message)
	case *wamp.Error:
		m.dropClaimedIdentity(message.Details)
		m.calleeFailed(message)
	case *wamp.Cancel:
		m.cancel(message)
	case *wamp.Subscribe, *wamp.Unsubscribe, *wamp.Register, *wamp.Unregister:
		m.ask(m.realm, message)
	case *wamp.Goodbye:
		m.leave()
		m.send(&wamp.Goodbye{Reason: wamp.CloseGoodbyeAndOut})
		m.close(causeGoodbye, Closure{Reason: wamp.CloseGoodbyeAndOut})
	case *wamp.Abort:
		m.close(causeGoodbye, Closure{Reason: wamp.CloseNormal})
	default:
		m.violate("%s is not allowed from a client in an open session", message.Type())
	}
}

// dropClaimedIdentity lets only the router's own faces say who is calling.
func (m *machine) dropClaimedIdentity(options wamp.Dict) {
	if len(options) > 0 && !m.inProcess {
		wamp.DropClaimedIdentity(options)
	}
}

// ask passes a message to a realm's actor and holds later input until it answers.
func (m *machine) ask(r *realm.Realm, message wamp.Message) {
	m.post() // what came earlier takes effect earlier
	m.asked, m.awaiting = true, message
	if !r.Post(m.round(), &realm.Request{From: &m.member, Sender: (*sender)(&m.Session), Message: message}) {
		m.answered(&realm.Answer{Message: wamp.Errorf(wamp.ErrNoSuchRealm, "the realm was removed").For(message.Type(), realm.RequestID(message))})
	}
}

func (m *machine) answered(answer *realm.Answer) {
	question := m.awaiting
	m.awaiting = nil
	if m.phase == phaseJoining {
		m.welcome(answer)
	}
	if m.phase != phaseOpen {
		return
	}
	if answer.Seat != nil {
		answer.Seat.State = answer.State
	}
	if refusal, refused := answer.Message.(*wamp.Error); refused {
		m.refuse(question, refusal)
	} else if answer.Message != nil {
		m.sendAnswer(answer.Message)
	}
	if answer.Retained != nil {
		m.putFirst(answer.Retained)
	}
	m.pump(m.peerBuffer)
}

// refuse answers a request with an error, if the client expects an answer to it.
func (m *machine) refuse(request wamp.Message, refusal *wamp.Error) {
	m.stats().refused.Add(1)
	if publish, ok := request.(*wamp.Publish); ok && publish.Options["acknowledge"] != true {
		m.hub.Log.Debug("unacknowledged publication refused", "session", m.id, "reason", refusal.Text())
		return
	}
	m.asked = true
	m.sendAnswer(refusal.For(request.Type(), realm.RequestID(request)))
}

func (m *machine) publish(message *wamp.Publish) {
	options, err := wamp.ParsePublishOptions(message.Options)
	switch {
	case err != nil && !options.Acknowledge:
		// Ending the session is the only way left to say that the event went nowhere.
		m.violate("PUBLISH: %v", err)
		return
	case err != nil:
		m.refuse(message, realm.BadOption(err))
		return
	}
	m.stats().publications.Add(1)
	if options.Retain {
		m.ask(m.realm, message)
		return
	}
	publication, refusal := m.realm.CheckPublish(&m.member, message.Topic, &options, message.Payload)
	if refusal != nil {
		m.refuse(message, refusal)
		return
	}
	if options.Acknowledge {
		m.asked, publication.Acknowledge = true, message.Request
	}
	if relayed := m.realm.Publish(m.outbox(), &publication); options.Acknowledge && !relayed {
		m.send(&wamp.Published{Request: message.Request, Publication: publication.ID})
	}
}
