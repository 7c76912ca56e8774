// Package eventbus holds the rules of the Vert.x event-bus bridge protocol: its three
// forms of message, its framings, the permitted lists, and how it all crosses to WAMP.
package eventbus

import (
	"bytes"
	"errors"
	"time"

	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// The limits that the protocol itself sets.
const (
	// MaxAddress is the longest address that can be registered, in characters.
	MaxAddress = 200
	// MaxHandlers bounds a connection's registrations and awaited replies together.
	MaxHandlers = 1000

	maxSockJSReplyAddress = 36
	// maxID bounds what is kept of a request while it awaits its answer.
	maxID = 1024
)

// Form is the way a message is spelled.
type Form uint8

// The forms.
const (
	// Legacy messages have a member "type".
	Legacy Form = iota
	// RPC is JSON-RPC with the address as the method.
	RPC
	// Verb is JSON-RPC with the operation as the method.
	Verb
)

// Op is what a request asks for.
type Op uint8

// The operations. A reply is a Send to a reply address.
const (
	Ignore Op = iota
	Send
	Publish
	Register
	Unregister
	Ping
)

// Asker is how the answer to a request must be addressed.
type Asker struct {
	// ID is the JSON-RPC id or the legacy replyAddress. It is absent if there is none.
	ID   wamp.Raw
	Form Form
}

// Awaits reports whether the request asked for an answer.
func (a Asker) Awaits() bool { return !a.ID.Absent() }

// Request is one message from a client. Only Body refers to the bytes it was read from.
type Request struct {
	Asker
	Op      Op
	Address string
	// Headers are those to deliver. They are nil if there are none.
	Headers wamp.Dict
	// HasHeaders tells an empty member "headers" from a missing one.
	HasHeaders bool
	// Body is also the value that a JSON-RPC ping wants back.
	Body wamp.Raw
	// Timeout is the header of that name, or 0.
	Timeout time.Duration
	// Failure is set on a reply that fails its request.
	Failure *Failure
	// Refusal is set if the message cannot be acted on. Only Asker is valid then.
	Refusal *Refusal
}

// Parser reads the messages of one connection.
type Parser struct {
	MaxDepth, MaxBatch int
	// Usual is the form assumed of a message that does not show its own. It follows
	// the last one that did.
	Usual Form
	// OnlyRPC reads every message as JSON-RPC.
	OnlyRPC bool
	SockJS  bool
}

// Parse reads one message into single, unless it is a batch, which it returns.
func (p *Parser) Parse(data []byte, single *Request) (batch []Request) {
	*single = Request{}
	var m legacyMembers
	e, err := jsonrpc.Parse(data, p.MaxDepth, m.take)
	if err != nil {
		single.Form, single.Refusal = p.guess(data), &Refusal{Reason: InvalidJSON}
		if errors.Is(err, wamp.ErrTooDeep) {
			single.Refusal.Detail = err.Error()
		}
		return nil
	}
	if e.Whole.Kind() == wamp.KindList {
		return p.batch(e.Whole, single)
	}
	switch {
	case p.OnlyRPC || !e.Version.Absent():
		p.Usual = RPC
	case !m.kind.Absent():
		p.Usual = Legacy
	case !e.Method.Absent():
		p.Usual = RPC
	case !m.address.Absent():
		p.Usual = Legacy
	}
	if p.Usual == Legacy {
		single.readLegacy(e.Whole, &m, p.SockJS)
	} else {
		single.readRPC(e)
	}
	return nil
}

func (p *Parser) batch(list wamp.Raw, single *Request) []Request {
	entries, err := jsonrpc.Batch(list, p.MaxBatch)
	if err != nil {
		single.Form, single.Refusal = RPC, &Refusal{Reason: InvalidRequest, Detail: err.Error()}
		return nil
	}
	p.Usual = RPC
	batch := make([]Request, len(entries))
	for i, entry := range entries {
		batch[i].readRPC(entry)
	}
	return batch
}

// guess finds the form in which the sender of an unreadable message expects its answer.
func (p *Parser) guess(data []byte) Form {
	switch {
	case p.OnlyRPC || bytes.Contains(data, []byte(`"jsonrpc"`)):
		return RPC
	case bytes.Contains(data, []byte(`"type"`)):
		return Legacy
	default:
		return p.Usual
	}
}

// refuse keeps the first reason it is given.
func (r *Request) refuse(reason Reason, detail string) {
	if r.Refusal == nil {
		r.Refusal = &Refusal{reason, detail}
	}
}

func (r *Request) readAddress(address wamp.Raw) {
	if r.Address, _ = address.Text(); r.Address == "" {
		r.refuse(AddressRequired, "")
	}
}

func (r *Request) readFailure(code, message wamp.Raw) {
	number, ok := integer(code)
	if !ok {
		r.refuse(InvalidParams, "failureCode must be a whole number")
		return
	}
	r.Failure = &Failure{Type: RecipientFailure, Code: int(number)}
	r.Failure.Message, _ = message.Text()
}

func integer(value wamp.Raw) (int64, bool) {
	number, _ := value.DecodeAtMost(1)
	return wamp.AsInt(number)
}

func given(value wamp.Raw) bool { return !value.Absent() && value.Kind() != wamp.KindNull }
