package wamp

import (
	"bytes"
	"sync/atomic"
)

// Append serializes m onto dst, always in the specification's strict form.
func Append(dst []byte, format Format, m Message) []byte {
	w := writer{dst, format}
	switch m := m.(type) {
	case *Event:
		return m.append(dst, format)
	case *Invocation:
		w.begin(TypeInvocation, 3+m.parts()).id(m.Request).id(m.Registration).details(m.Details).payload(m.Payload)
	case *Result:
		w.begin(TypeResult, 2+m.parts()).id(m.Request).details(m.Details).payload(m.Payload)
	case *Call:
		w.begin(TypeCall, 3+m.parts()).id(m.Request).details(m.Options).name(m.Procedure).payload(m.Payload)
	case *Yield:
		w.begin(TypeYield, 2+m.parts()).id(m.Request).details(m.Options).payload(m.Payload)
	case *Publish:
		w.begin(TypePublish, 3+m.parts()).id(m.Request).details(m.Options).name(m.Topic).payload(m.Payload)
	case *Error:
		w.begin(TypeError, 4+m.parts()).id(ID(m.RequestType)).id(m.Request).details(m.Details).name(m.URI).payload(m.Payload)
	case *Hello:
		w.begin(TypeHello, 2).name(m.Realm).details(m.Details)
	case *Welcome:
		w.begin(TypeWelcome, 2).id(m.Session).details(m.Details)
	case *Abort:
		w.begin(TypeAbort, 2).details(m.Details).name(m.Reason)
	case *Challenge:
		w.begin(TypeChallenge, 2).name(m.Method).details(m.Extra)
	case *Authenticate:
		w.begin(TypeAuthenticate, 2).name(m.Signature).details(m.Extra)
	case *Goodbye:
		w.begin(TypeGoodbye, 2).details(m.Details).name(m.Reason)
	case *Published:
		w.begin(TypePublished, 2).id(m.Request).id(m.Publication)
	case *Subscribe:
		w.begin(TypeSubscribe, 3).id(m.Request).details(m.Options).name(m.Topic)
	case *Subscribed:
		w.begin(TypeSubscribed, 2).id(m.Request).id(m.Subscription)
	case *Unsubscribe:
		w.begin(TypeUnsubscribe, 2).id(m.Request).id(m.Subscription)
	case *Unsubscribed:
		w.withdrawn(TypeUnsubscribed, m.Request, m.Details)
	case *Cancel:
		w.begin(TypeCancel, 2).id(m.Request).details(m.Options)
	case *Register:
		w.begin(TypeRegister, 3).id(m.Request).details(m.Options).name(m.Procedure)
	case *Registered:
		w.begin(TypeRegistered, 2).id(m.Request).id(m.Registration)
	case *Unregister:
		w.begin(TypeUnregister, 2).id(m.Request).id(m.Registration)
	case *Unregistered:
		w.withdrawn(TypeUnregistered, m.Request, m.Details)
	case *Interrupt:
		w.begin(TypeInterrupt, 2).id(m.Request).details(m.Options)
	}
	w.close(KindList)
	return w.out
}

// begin opens a message that has that many elements after its type.
func (w *writer) begin(t Type, elements int) *writer {
	w.open(KindList, 1+elements)
	w.uint(uint64(t))
	return w
}

func (w *writer) id(id ID) *writer {
	w.mark(',')
	w.uint(uint64(id))
	return w
}

func (w *writer) name(s string) *writer {
	w.mark(',')
	w.text(s)
	return w
}

func (w *writer) details(d Dict) *writer {
	w.mark(',')
	w.dict(d)
	return w
}

func (w *writer) withdrawn(t Type, request ID, details Dict) {
	if len(details) == 0 {
		w.begin(t, 1).id(request)
	} else {
		w.begin(t, 2).id(request).details(details)
	}
}

// parts is how many message elements the payload takes.
func (p *Payload) parts() int {
	switch {
	case !p.Kwargs.Absent():
		return 2
	case !p.Args.Absent():
		return 1
	}
	return 0
}

func (w *writer) payload(p Payload) {
	if p.parts() == 0 {
		return
	}
	if w.mark(','); p.Args.Absent() {
		w.open(KindList, 0)
		w.close(KindList)
	} else {
		w.raw(p.Args)
	}
	if !p.Kwargs.Absent() {
		w.mark(',')
		w.raw(p.Kwargs)
	}
}

// eventCache lets the receivers of one publication share the work of encoding it.
// Two of them may race to fill an entry; both results are the same.
type eventCache struct {
	shared   bool
	origin   *Event
	payloads [formatCount]atomic.Pointer[Payload]
	encoded  [formatCount]atomic.Pointer[[]byte]
}

// maxCachedEvent is the size above which a second copy costs more than encoding
// the envelope again.
const maxCachedEvent = 2048

// Share marks an event, before it is handed on, as having several receivers.
func (e *Event) Share() { e.cache.shared = true }

// Sibling returns the same publication for another subscription. The two convert
// their payload once between them.
func (e *Event) Sibling(subscription ID, details Dict) *Event {
	sibling := &Event{Subscription: subscription, Publication: e.Publication, Details: details, Payload: e.Payload}
	sibling.cache.origin = e
	return sibling
}

func (e *Event) append(dst []byte, format Format) []byte {
	if encoded := e.cache.encoded[format].Load(); encoded != nil {
		return append(dst, *encoded...)
	}
	w := writer{dst, format}
	w.begin(TypeEvent, 3+e.parts()).id(e.Subscription).id(e.Publication).details(e.Details).payload(e.payloadIn(format))
	w.close(KindList)
	if e.cache.shared && len(w.out)-len(dst) <= maxCachedEvent {
		encoded := bytes.Clone(w.out[len(dst):])
		e.cache.encoded[format].Store(&encoded)
	}
	return w.out
}

func (e *Event) payloadIn(format Format) Payload {
	if e.cache.origin != nil {
		return e.cache.origin.payloadIn(format)
	}
	if (e.Args.Absent() || e.Args.format == format) && (e.Kwargs.Absent() || e.Kwargs.format == format) {
		return e.Payload
	}
	converted := e.cache.payloads[format].Load()
	if converted == nil {
		converted = &Payload{e.Args.In(format), e.Kwargs.In(format)}
		e.cache.payloads[format].Store(converted)
	}
	return *converted
}
