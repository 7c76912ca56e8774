package eventbus

import (
	"encoding/hex"
	"strings"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// ReplyAddress is the random part of an address that takes one reply. Zero is none.
type ReplyAddress [14]byte

// replyPrefix brings an address to 36 characters, the most that SockJS clients may use.
const replyPrefix = "__reply."

// ParseReplyAddress reports whether an address is spelled as a reply address.
func ParseReplyAddress(address string) (a ReplyAddress, ok bool) {
	digits, ok := strings.CutPrefix(address, replyPrefix)
	if !ok || len(digits) != hex.EncodedLen(len(a)) {
		return a, false
	}
	_, err := hex.Decode(a[:], []byte(digits))
	return a, err == nil
}

func (a *ReplyAddress) given() bool { return *a != ReplyAddress{} }

func (a *ReplyAddress) appendJSON(dst []byte) []byte {
	if !a.given() {
		return append(dst, "null"...)
	}
	return append(hex.AppendEncode(append(dst, `"`+replyPrefix...), a[:]), '"')
}

// Kind is what an Output says.
type Kind uint8

// The kinds of output.
const (
	// Nothing stands for a request that has ended with no answer due.
	Nothing Kind = iota
	// Delivery brings a message to the consumer of Address.
	Delivery
	Reply
	// Done confirms a register, an unregister or a publish.
	Done
	Pong
	Failed
	Refusing
	// Encoded is the answer to a batch, in Bytes.
	Encoded
)

// Output is one message for a client.
type Output struct {
	Kind Kind
	// To is the request that is answered, or for a Delivery the one that registered.
	To      Asker
	Address string
	Message
	Published    bool
	ReplyAddress ReplyAddress
	Failure      *Failure
	Refusal      *Refusal
	Bytes        []byte
}

// Message is what travels between clients.
type Message struct {
	Headers wamp.Dict
	Body    wamp.Raw
}

// Refused is the answer that refuses a request.
func Refused(to Asker, reason Reason, detail string) Output {
	return Output{Kind: Refusing, To: to, Refusal: &Refusal{reason, detail}}
}

// Confirmed is the answer to a register, an unregister or a publish that has taken effect.
func Confirmed(to Asker) Output {
	if to.Form == Legacy || !to.Awaits() {
		return Output{}
	}
	return Output{Kind: Done, To: to}
}

// Append appends the output as JSON. SockJS clients know a legacy message by another type.
func (o *Output) Append(dst []byte, sockJS bool) []byte {
	switch {
	case o.Kind == Nothing:
		return dst
	case o.Kind == Encoded:
		return append(dst, o.Bytes...)
	case o.To.Form == Legacy:
		return o.appendLegacy(dst, sockJS)
	case o.Kind == Delivery && o.To.Form == RPC:
		dst = appendValue(append(dst, `{"jsonrpc":"2.0","method":`...), o.Address)
		return append(o.appendRPCMessage(append(dst, `,"params":`...)), '}')
	}
	dst = appendRaw(append(dst, `{"jsonrpc":"2.0","id":`...), o.To.ID)
	switch {
	case o.Kind == Refusing:
		dst = appendValue(append(dst, `,"error":`...), o.Refusal.rpc(o.To.Form))
	case o.Kind == Failed:
		dst = appendValue(append(dst, `,"error":`...), o.Failure.rpc(o.To.Form))
	case o.To.Form == Verb:
		dst = o.appendVerbResult(append(dst, `,"result":`...))
	case o.Kind == Done:
		dst = append(dst, `,"result":"OK"`...)
	case o.Kind == Pong:
		dst = appendRaw(append(dst, `,"result":`...), o.Body)
	default:
		dst = o.appendRPCMessage(append(dst, `,"result":`...))
	}
	return append(dst, '}')
}

func (o *Output) appendLegacy(dst []byte, sockJS bool) []byte {
	switch o.Kind {
	case Pong:
		return append(dst, `{"type":"pong"}`...)
	case Refusing:
		return appendValue(dst, o.Refusal.legacy())
	case Failed:
		return appendValue(dst, o.Failure.legacy(o.To.ID, o.Address))
	}
	if sockJS {
		dst = append(dst, `{"type":"rec","address":`...)
	} else {
		dst = append(dst, `{"type":"message","address":`...)
	}
	if o.Kind == Reply {
		dst = appendRaw(dst, o.To.ID)
	} else {
		dst = appendValue(dst, o.Address)
	}
	if dst = o.appendMembers(append(dst, ',')); o.ReplyAddress.given() {
		dst = o.ReplyAddress.appendJSON(append(dst, `,"replyAddress":`...))
	}
	if o.Published {
		return append(dst, `,"send":false}`...)
	}
	return append(dst, `,"send":true}`...)
}

func (o *Output) appendVerbResult(dst []byte) []byte {
	switch o.Kind {
	case Done:
		return append(dst, "{}"...)
	case Pong:
		return append(dst, `"pong"`...)
	case Delivery:
		dst = appendValue(append(dst, `{"address":`...), o.Address)
		dst = o.ReplyAddress.appendJSON(append(dst, `,"replyAddress":`...))
		return append(o.appendMembers(append(dst, ',')), '}')
	default:
		dst = o.appendMembers(append(dst, '{'))
		return append(o.ReplyAddress.appendJSON(append(dst, `,"id":`...)), '}')
	}
}

// appendRPCMessage says in headers what the other forms say in members.
func (o *Output) appendRPCMessage(dst []byte) []byte {
	dst = o.appendHeaders(append(dst, '{'))
	if o.Published || o.ReplyAddress.given() {
		if dst = dst[:len(dst)-1]; len(o.Headers) > 0 {
			dst = append(dst, ',')
		}
		if o.Published {
			dst = append(dst, `"`+headerPublish+`":"true"}`...)
		} else {
			dst = append(o.ReplyAddress.appendJSON(append(dst, `"`+headerReplyAddress+`":`...)), '}')
		}
	}
	return append(appendRaw(append(dst, `,"body":`...), o.Body), '}')
}

func (m *Message) appendMembers(dst []byte) []byte {
	return appendRaw(append(m.appendHeaders(dst), `,"body":`...), m.Body)
}

func (m *Message) appendHeaders(dst []byte) []byte {
	if len(m.Headers) == 0 {
		return append(dst, `"headers":{}`...)
	}
	return appendValue(append(dst, `"headers":`...), m.Headers)
}

func appendValue(dst []byte, v wamp.Value) []byte { return wamp.AppendValue(dst, wamp.JSON, v) }

func appendRaw(dst []byte, value wamp.Raw) []byte {
	if value.Absent() {
		return append(dst, "null"...)
	}
	return append(dst, value.In(wamp.JSON).Bytes()...)
}
