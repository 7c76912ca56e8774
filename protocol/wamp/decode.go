package wamp

import (
	"errors"
	"fmt"
	"math"
)

const (
	// maxElements is the length of the longest message, ERROR with a payload.
	maxElements = 7
	// maxOptionValues bounds the memory of decoded options and details, the only
	// part of a message that becomes Go values.
	maxOptionValues = 1 << 16
)

var (
	errNotAList        = errors.New("a message must be a list")
	errTooManyElements = fmt.Errorf("a message has at most %d elements", maxElements)
)

// Decode checks all of data and reads its envelope. The message's payload refers
// to data, which must not change afterwards.
//
// What is loose but unambiguous is accepted: a whole number of any numeric type,
// and null, or the other empty container, for an empty list or dict.
func Decode(format Format, data []byte, maxDepth int) (Message, error) {
	e := envelope{data: data, format: format}
	if err := e.split(maxDepth); err != nil {
		return nil, err
	}
	code := e.number("type", 1, math.MaxUint8)
	if e.err != nil {
		return nil, fmt.Errorf("message: %w", e.err)
	}
	m := e.message(Type(code))
	switch {
	case m == nil:
		return nil, fmt.Errorf("unknown message type %d", code)
	case e.err != nil:
		return nil, fmt.Errorf("%s: %w", Type(code), e.err)
	case e.taken < e.count:
		return nil, fmt.Errorf("%s: %d elements are too many", Type(code), e.count)
	}
	return m, nil
}

// envelope is a message cut into its elements. Its readers take them in order
// and remember the first error.
type envelope struct {
	data         []byte
	format       Format
	bounds       [maxElements]struct{ start, end int }
	count, taken int
	err          error
}

// split is the one pass over the whole message.
func (e *envelope) split(maxDepth int) error {
	at, declared := e.openList()
	if at < 0 {
		if _, err := Check(e.format, e.data, maxDepth); err != nil {
			return err
		}
		return errNotAList
	}
	for e.count != declared {
		if declared == untilCloser {
			var closed bool
			if at, closed = e.nextElement(at); closed || at < 0 {
				break
			}
		}
		end := skip(e.format, e.data, at, maxDepth-1)
		if end >= 0 && e.count == maxElements {
			return errTooManyElements
		}
		if end < 0 {
			return faultError(end, e.format, maxDepth)
		}
		e.bounds[e.count].start, e.bounds[e.count].end = at, end
		e.count++
		at = end
	}
	if at >= 0 && skipBlanks(e.format, e.data, at) != len(e.data) {
		at = faultTrailing
	}
	if at < 0 {
		return faultError(at, e.format, maxDepth)
	}
	return nil
}

func (e *envelope) openList() (at, declared int) {
	switch e.format {
	case JSON:
		if at = skipSpace(e.data, 0); at < len(e.data) && e.data[at] == '[' {
			return at + 1, untilCloser
		}
	case MsgPack:
		if kind, count, at := msgPackHead(e.data, 0); kind == KindList {
			return at, int(min(count, maxElements+1))
		}
	default:
		if initial, count, at := cborHead(e.data, 0); initial&cborMajorMask == cborList {
			return at, cborCount(initial, min(count, maxElements+1))
		}
	}
	return faultSyntax, 0
}

// nextElement moves to the next element of a list that has no declared length.
func (e *envelope) nextElement(at int) (next int, closed bool) {
	at = skipBlanks(e.format, e.data, at)
	switch {
	case at >= len(e.data):
		return faultTruncated, false
	case e.format == JSON && e.data[at] == ']', e.format == CBOR && e.data[at] == cborBreak:
		return at + 1, true
	case e.format == CBOR || e.count == 0:
		return at, false
	case e.data[at] == ',':
		return skipSpace(e.data, at+1), false
	}
	return faultSyntax, false
}

func (e *envelope) message(t Type) Message {
	switch t {
	case TypeCall:
		m := &Call{Request: e.id("request"), Options: e.dict("options"), Procedure: e.text("procedure")}
		m.Payload = e.payload(m.Options)
		return m
	case TypeYield:
		m := &Yield{Request: e.id("request"), Options: e.dict("options")}
		m.Payload = e.payload(m.Options)
		return m
	case TypePublish:
		m := &Publish{Request: e.id("request"), Options: e.dict("options"), Topic: e.text("topic")}
		m.Payload = e.payload(m.Options)
		return m
	case TypeEvent:
		m := &Event{Subscription: e.id("subscription"), Publication: e.id("publication"), Details: e.dict("details")}
		m.Payload = e.payload(m.Details)
		return m
	case TypeInvocation:
		m := &Invocation{Request: e.id("request"), Registration: e.id("registration"), Details: e.dict("details")}
		m.Payload = e.payload(m.Details)
		return m
	case TypeResult:
		m := &Result{Request: e.id("request"), Details: e.dict("details")}
		m.Payload = e.payload(m.Details)
		return m
	case TypeError:
		m := &Error{
			RequestType: Type(e.number("request type", 1, math.MaxUint8)),
			Request:     e.id("request"), Details: e.dict("details"), URI: e.text("error"),
		}
		m.Payload = e.payload(m.Details)
		return m
	case TypeHello:
		return &Hello{Realm: e.text("realm"), Details: e.dict("details")}
	case TypeWelcome:
		return &Welcome{Session: e.id("session"), Details: e.dict("details")}
	case TypeAbort:
		m := &Abort{Details: e.dict("details"), Reason: e.text("reason")}
		e.payload(nil) // permitted, and of no use to a peer that is leaving
		return m
	case TypeChallenge:
		return &Challenge{Method: e.text("method"), Extra: e.dict("extra")}
	case TypeAuthenticate:
		return &Authenticate{Signature: e.text("signature"), Extra: e.dict("extra")}
	case TypeGoodbye:
		return &Goodbye{Details: e.dict("details"), Reason: e.text("reason")}
	case TypePublished:
		return &Published{Request: e.id("request"), Publication: e.id("publication")}
	case TypeSubscribe:
		return &Subscribe{Request: e.id("request"), Options: e.dict("options"), Topic: e.text("topic")}
	case TypeSubscribed:
		return &Subscribed{Request: e.id("request"), Subscription: e.id("subscription")}
	case TypeUnsubscribe:
		m := &Unsubscribe{Request: e.id("request"), Subscription: e.id("subscription")}
		e.optionalDict("options") // Autobahn may append these
		return m
	case TypeUnsubscribed:
		return &Unsubscribed{Request: ID(e.number("request", 0, MaxID)), Details: e.optionalDict("details")}
	case TypeCancel:
		return &Cancel{Request: e.id("request"), Options: e.dict("options")}
	case TypeRegister:
		return &Register{Request: e.id("request"), Options: e.dict("options"), Procedure: e.text("procedure")}
	case TypeRegistered:
		return &Registered{Request: e.id("request"), Registration: e.id("registration")}
	case TypeUnregister:
		m := &Unregister{Request: e.id("request"), Registration: e.id("registration")}
		e.optionalDict("options")
		return m
	case TypeUnregistered:
		return &Unregistered{Request: ID(e.number("request", 0, MaxID)), Details: e.optionalDict("details")}
	case TypeInterrupt:
		return &Interrupt{Request: e.id("request"), Options: e.dict("options")}
	}
	return nil
}
