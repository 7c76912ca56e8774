package jsonrpc

import (
	"strconv"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Request is a request of the public dialect.
type Request struct {
	Method string
	// Params is an object, a list, or absent.
	Params wamp.Raw
	Address
}

// Address is what a response must repeat of its request.
type Address struct {
	// Standard says that the response has the member jsonrpc.
	Standard bool
	Kind     RequestKind
	// id is absent for a call that is known by its number.
	id     wamp.Raw
	number int
}

// RequestKind says when a request is answered.
type RequestKind uint8

// The kinds of request. The first is also that of a request whose id is unknown.
const (
	// NullNotification has a null id. Inside a batch its failure is reported.
	NullNotification RequestKind = iota
	Notification
	Call
)

// Unreadable addresses the answer to something that is no request.
func Unreadable() Address { return Address{Standard: true} }

// Public checks a request's shape. A call in the compact form, which has no id, is
// given the number. Even with an error, the request has its Address.
func (e *Envelope) Public(number int) (Request, *Error) {
	if e.Whole.Kind() != wamp.KindDict {
		return Request{Address: Unreadable()}, NewError(CodeInvalidRequest, "Request must be an object")
	}
	r := Request{Address: Address{Standard: !e.Version.Absent(), number: number}}
	switch {
	case e.HasID():
		r.Kind, r.id = Call, e.ID
	case e.ID.Absent() && r.Standard:
		r.Kind = Notification
	case e.ID.Absent():
		r.Kind = Call
	case e.ID.Kind() != wamp.KindNull:
		return r, NewError(CodeInvalidRequest, "Request id must be a number, a string or null")
	}
	var isText bool
	if r.Method, isText = e.Method.Text(); !isText {
		return r, NewError(CodeInvalidRequest, "Request method must be a string")
	}
	if r.Standard && !e.IsVersion2() {
		return r, NewError(CodeInvalidRequest, `Request jsonrpc must be "2.0"`)
	}
	switch kind := e.Params.Kind(); {
	case kind == wamp.KindDict, kind == wamp.KindList && r.Standard:
		r.Params = e.Params
	case kind == wamp.KindList:
		return r, InvalidParams(`Params may be an array only with "jsonrpc":"2.0"`)
	case kind > wamp.KindNull:
		return r, InvalidParams("Params must be an object, an array or null")
	}
	return r, nil
}

// AppendResult appends a successful response.
func (a *Address) AppendResult(dst []byte, result wamp.Raw) []byte {
	if dst = append(a.appendHead(dst), `,"result":`...); result.Absent() {
		return append(dst, "null}"...)
	}
	return append(append(dst, result.In(wamp.JSON).Bytes()...), '}')
}

// AppendError appends a failed response.
func (a *Address) AppendError(dst []byte, e *Error) []byte {
	return append(wamp.AppendValue(append(a.appendHead(dst), `,"error":`...), wamp.JSON, e.fields()), '}')
}

func (a *Address) appendHead(dst []byte) []byte {
	if dst = append(dst, '{'); a.Standard {
		dst = append(dst, `"jsonrpc":"2.0",`...)
	}
	switch dst = append(dst, `"id":`...); {
	case a.Kind != Call:
		return append(dst, "null"...)
	case a.id.Absent():
		return strconv.AppendInt(dst, int64(a.number), 10)
	default:
		return append(dst, a.id.Bytes()...)
	}
}
