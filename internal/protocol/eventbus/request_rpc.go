package eventbus

import (
	"fmt"
	"strings"

	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// commandPrefix marks the methods that are meant for the bridge itself.
const commandPrefix = "$/"

// params are the members of a request's params, in both JSON-RPC forms.
type params struct {
	address, headers, body, failure wamp.Raw
	hasOthers                       bool
}

func readParams(whole wamp.Raw) (p params) {
	for name, value := range whole.Members() {
		switch name {
		case "address":
			p.address = value
		case "headers":
			p.headers = value
		case "body":
			p.body = value
		case "error":
			p.failure = value
		default:
			p.hasOthers = true
		}
	}
	return p
}

func (r *Request) readRPC(e jsonrpc.Envelope) {
	r.Form = RPC
	switch {
	case len(e.ID.Bytes()) > maxID:
		r.refuse(InvalidRequest, fmt.Sprintf("an id may take %d bytes", maxID))
	case e.HasID():
		r.ID = e.ID.Clone()
	case given(e.ID):
		r.refuse(InvalidRequest, "the id must be a number or a string")
	}
	method, hasMethod := e.Method.Text()
	if !e.IsVersion2() || !hasMethod {
		r.refuse(InvalidRequest, "")
		return
	}
	p := readParams(e.Params)
	command, isCommand := strings.CutPrefix(method, commandPrefix)
	switch verb := operation(method); {
	case verb == Ping && p.body.Absent(), verb != Ping && verb != Ignore && !p.address.Absent():
		r.Form, r.Op = Verb, verb
		r.readVerb(&p)
	case isCommand:
		r.readCommand(operation(command), e.Params, &p)
	case method == "":
		r.refuse(AddressRequired, "")
	// Values written straight into params would be delivered as an empty message.
	case given(e.Params) && e.Params.Kind() != wamp.KindDict, p.hasOthers && p.body.Absent() && p.failure.Absent():
		r.refuse(InvalidParams, "params must be an object with a body, and optionally headers")
	default:
		r.Op, r.Address = Send, method
		if publishes := r.readMessage(&p); publishes {
			if r.Op = Publish; r.Awaits() {
				r.refuse(InvalidRequest, "a publish has no reply, so it cannot have an id")
			}
		}
	}
}

func (r *Request) readVerb(p *params) {
	if r.Op != Ping {
		r.readAddress(p.address)
	}
	r.readMessage(p)
}

func (r *Request) readCommand(op Op, whole wamp.Raw, p *params) {
	switch op {
	case Ping:
		// Its params are any value, but may still bring the headers that log a client in.
		var message Request
		message.readHeaders(p.headers)
		r.Op, r.Body, r.Headers = Ping, whole, message.Headers
	case Register, Unregister:
		r.Op = op
		r.readAddress(p.address)
		r.readHeaders(p.headers)
	default:
		if r.Awaits() {
			r.refuse(UnknownType, "")
		}
	}
}

func (r *Request) readMessage(p *params) (publishes bool) {
	if r.Body = p.body; given(p.failure) {
		r.readFailure(p.failure.Get("failureCode"), p.failure.Get("message"))
	}
	return r.readHeaders(p.headers)
}
