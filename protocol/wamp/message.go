// Package wamp holds the rules of the Web Application Messaging Protocol:
// messages, URIs, options and the three serializers.
//
// Decoding reads only a message's envelope. Arguments are checked in the same
// pass and then stay bytes ([Raw]) until a peer with another serializer needs them.
package wamp

import (
	"context"
	"strconv"
	"time"
)

// Type is the code that opens every message.
type Type uint8

// The message types of the basic and advanced profiles.
const (
	TypeHello        Type = 1
	TypeWelcome      Type = 2
	TypeAbort        Type = 3
	TypeChallenge    Type = 4
	TypeAuthenticate Type = 5
	TypeGoodbye      Type = 6
	TypeError        Type = 8
	TypePublish      Type = 16
	TypePublished    Type = 17
	TypeSubscribe    Type = 32
	TypeSubscribed   Type = 33
	TypeUnsubscribe  Type = 34
	TypeUnsubscribed Type = 35
	TypeEvent        Type = 36
	TypeCall         Type = 48
	TypeCancel       Type = 49
	TypeResult       Type = 50
	TypeRegister     Type = 64
	TypeRegistered   Type = 65
	TypeUnregister   Type = 66
	TypeUnregistered Type = 67
	TypeInvocation   Type = 68
	TypeInterrupt    Type = 69
	TypeYield        Type = 70
)

var typeNames = [...]string{
	TypeHello: "HELLO", TypeWelcome: "WELCOME", TypeAbort: "ABORT", TypeChallenge: "CHALLENGE",
	TypeAuthenticate: "AUTHENTICATE", TypeGoodbye: "GOODBYE", TypeError: "ERROR",
	TypePublish: "PUBLISH", TypePublished: "PUBLISHED", TypeSubscribe: "SUBSCRIBE", TypeSubscribed: "SUBSCRIBED",
	TypeUnsubscribe: "UNSUBSCRIBE", TypeUnsubscribed: "UNSUBSCRIBED", TypeEvent: "EVENT",
	TypeCall: "CALL", TypeCancel: "CANCEL", TypeResult: "RESULT", TypeRegister: "REGISTER",
	TypeRegistered: "REGISTERED", TypeUnregister: "UNREGISTER", TypeUnregistered: "UNREGISTERED",
	TypeInvocation: "INVOCATION", TypeInterrupt: "INTERRUPT", TypeYield: "YIELD",
}

func (t Type) String() string {
	if int(t) < len(typeNames) && typeNames[t] != "" {
		return typeNames[t]
	}
	return "message type " + strconv.Itoa(int(t))
}

// Message is a pointer to one of this package's message structs. Once a message
// has been handed on, nobody changes it: receivers may share it.
type Message interface{ Type() Type }

// Hello asks to join a realm.
type Hello struct {
	Realm   string
	Details Dict
}

// Welcome opens a session.
type Welcome struct {
	Session ID
	Details Dict
}

// Abort ends a session, or refuses one, without waiting for an answer.
type Abort struct {
	Details Dict
	Reason  string
}

// Challenge asks a joining client for proof of its identity.
type Challenge struct {
	Method string
	Extra  Dict
}

// Authenticate answers a Challenge.
type Authenticate struct {
	Signature string
	Extra     Dict
}

// Goodbye ends a session in an orderly way. The other side answers in kind.
type Goodbye struct {
	Details Dict
	Reason  string
}

// Error is the failure of an earlier request.
type Error struct {
	RequestType Type
	// FromRouter tells the router's own errors from a callee's. It is not on the wire.
	FromRouter bool
	Request    ID
	Details    Dict
	URI        string
	Payload
}

// Publish sends an event to a topic's subscribers.
type Publish struct {
	Request ID
	Options Dict
	Topic   string
	Payload
}

// Published acknowledges a Publish that asked for it.
type Published struct{ Request, Publication ID }

// Subscribe asks for a topic's events.
type Subscribe struct {
	Request ID
	Options Dict
	Topic   string
}

// Subscribed acknowledges a Subscribe.
type Subscribed struct{ Request, Subscription ID }

// Unsubscribe ends a subscription.
type Unsubscribe struct{ Request, Subscription ID }

// Unsubscribed acknowledges an Unsubscribe or, with Request 0, revokes the
// subscription that Details names.
type Unsubscribed struct {
	Request ID
	Details Dict
}

// Event delivers a publication to the subscribers of one subscription.
type Event struct {
	Subscription, Publication ID
	Details                   Dict
	Payload
	cache eventCache
}

// Call invokes a procedure.
type Call struct {
	Request   ID
	Options   Dict
	Procedure string
	Payload
	// Context carries values from a caller inside the process to a callee inside
	// it. It is not on the wire, and its deadline and cancellation have no effect.
	Context context.Context
}

// Cancel withdraws a Call.
type Cancel struct {
	Request ID
	Options Dict
}

// Result answers a Call.
type Result struct {
	Request ID
	Details Dict
	Payload
}

// Register offers a procedure.
type Register struct {
	Request   ID
	Options   Dict
	Procedure string
}

// Registered acknowledges a Register.
type Registered struct{ Request, Registration ID }

// Unregister withdraws a procedure.
type Unregister struct{ Request, Registration ID }

// Unregistered acknowledges an Unregister or, with Request 0, revokes the
// registration that Details names.
type Unregistered struct {
	Request ID
	Details Dict
}

// Invocation hands a call to a callee.
type Invocation struct {
	Request, Registration ID
	Details               Dict
	Payload

	// The rest is not on the wire: the router sets it for callees inside the process.

	Procedure string
	Caller    *Identity
	// Timeout is the time the call was given, or 0 for no limit.
	Timeout time.Duration
	// Context is the Call's, and nil for a caller outside the process.
	Context context.Context
}

// Interrupt tells a callee that an Invocation is no longer wanted.
type Interrupt struct {
	Request ID
	Options Dict
}

// Yield answers an Invocation.
type Yield struct {
	Request ID
	Options Dict
	Payload
}

func (*Hello) Type() Type        { return TypeHello }
func (*Welcome) Type() Type      { return TypeWelcome }
func (*Abort) Type() Type        { return TypeAbort }
func (*Challenge) Type() Type    { return TypeChallenge }
func (*Authenticate) Type() Type { return TypeAuthenticate }
func (*Goodbye) Type() Type      { return TypeGoodbye }
func (*Error) Type() Type        { return TypeError }
func (*Publish) Type() Type      { return TypePublish }
func (*Published) Type() Type    { return TypePublished }
func (*Subscribe) Type() Type    { return TypeSubscribe }
func (*Subscribed) Type() Type   { return TypeSubscribed }
func (*Unsubscribe) Type() Type  { return TypeUnsubscribe }
func (*Unsubscribed) Type() Type { return TypeUnsubscribed }
func (*Event) Type() Type        { return TypeEvent }
func (*Call) Type() Type         { return TypeCall }
func (*Cancel) Type() Type       { return TypeCancel }
func (*Result) Type() Type       { return TypeResult }
func (*Register) Type() Type     { return TypeRegister }
func (*Registered) Type() Type   { return TypeRegistered }
func (*Unregister) Type() Type   { return TypeUnregister }
func (*Unregistered) Type() Type { return TypeUnregistered }
func (*Invocation) Type() Type   { return TypeInvocation }
func (*Interrupt) Type() Type    { return TypeInterrupt }
func (*Yield) Type() Type        { return TypeYield }
