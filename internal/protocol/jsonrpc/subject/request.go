package subject

import (
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// maxExpected bounds the error types that one request may expect.
const maxExpected = 256

// Request is a request of either API. Even one that is refused has its ID and Method.
type Request struct {
	// ID is absent unless it is a number or a string.
	ID wamp.Raw
	// Method is dotted.
	Method string
	// Arguments are what the method gets, and Payload the same for a WAMP callee.
	Arguments []wamp.Raw
	Payload   wamp.Payload
	// Meta is what an internal caller sent. It is absent on the external API.
	Meta wamp.Raw
	// Timeout is 0 if the request set none, and negative if its time has run out.
	Timeout time.Duration
	Expect  []string
}

// envelope adds this dialect's members.
type envelope struct {
	jsonrpc.Envelope
	timeout, expect wamp.Raw
}

func (e *envelope) parse(body []byte, maxDepth int) (err error) {
	e.Envelope, err = jsonrpc.Parse(body, maxDepth, func(name []byte, value wamp.Raw) {
		switch string(name) {
		case "timeout":
			e.timeout = value
		case "expect":
			e.expect = value
		}
	})
	return err
}

// ParseExternal reads the body of a request to the path of the named method.
func ParseExternal(body []byte, name string, maxDepth int) (Request, *Error) {
	r := Request{Method: name}
	var e envelope
	if err := e.parse(body, maxDepth); err != nil {
		return r, Unreadable(400, name, err.Error())
	}
	params, violations := r.read(&e)
	if jsonrpc.Fold(r.Method) != jsonrpc.Fold(name) {
		violations, r.Method = append(violations, violation("must name the method of the path", "method")), name
	}
	if len(violations) > 0 {
		return r, Invalid(name, violations...)
	}
	r.Arguments, r.Payload = []wamp.Raw{params}, jsonrpc.ParamsPayload(params)
	return r, nil
}

// ParseInternal reads a request whose params end in metadata. Until the method is
// known, errors name the subject of the path.
func ParseInternal(body []byte, subject string, maxDepth int) (Request, *Error) {
	const maxArguments = 1024
	r := Request{Method: subject}
	var e envelope
	if err := e.parse(body, maxDepth); err != nil {
		return r, Unreadable(400, subject, err.Error())
	}
	params, violations := r.read(&e)
	for item := range params.Items() {
		if !r.Meta.Absent() {
			r.Arguments = append(r.Arguments, r.Meta)
		}
		if r.Meta = item; len(r.Arguments) > maxArguments {
			return r, Invalid(r.Method, append(violations, violation("must have at most 1024 arguments", "params"))...)
		}
	}
	if e.Whole.Kind() == wamp.KindDict && r.Meta.Kind() != wamp.KindDict {
		violations = append(violations, violation("must be an array that ends in a metadata object", "params"))
	}
	if len(violations) > 0 {
		return r, Invalid(r.Method, violations...)
	}
	if len(r.Arguments) == 1 {
		r.Payload = jsonrpc.ValuePayload(r.Arguments[0])
	} else if len(r.Arguments) > 1 {
		r.Payload.Args = encode(r.Arguments)
	}
	return r, nil
}

// read takes the members that both APIs share.
func (r *Request) read(e *envelope) (params wamp.Raw, violations []Violation) {
	if e.Whole.Kind() != wamp.KindDict {
		return params, []Violation{violation("must be one request object")}
	}
	if !e.IsVersion2() {
		violations = append(violations, violation(`must be "2.0"`, "jsonrpc"))
	}
	if e.HasID() {
		r.ID = e.ID
	} else if e.ID.Kind() > wamp.KindNull {
		violations = append(violations, violation("must be a number, a string or null", "id"))
	}
	if method, _ := e.Method.Text(); method != "" && len(method) <= wamp.MaxURILength {
		r.Method = Dotted(method)
	} else {
		violations = append(violations, violation("must be the name of a method", "method"))
	}
	if !r.readTimeout(e.timeout) {
		violations = append(violations, violation("must be a number of milliseconds or null", "timeout"))
	}
	if !r.readExpect(e.expect) {
		violations = append(violations, violation("must be an error type or a list of at most 256", "expect"))
	}
	return e.Params, violations
}

func (r *Request) readTimeout(value wamp.Raw) bool {
	const longest = float64(math.MaxInt32) * 1000
	if kind := value.Kind(); kind != wamp.KindInt && kind != wamp.KindFloat {
		return kind <= wamp.KindNull
	}
	milliseconds, _ := strconv.ParseFloat(string(value.Bytes()), 64)
	// ut-bus takes 0 for no timeout.
	r.Timeout = time.Duration(max(-1, min(milliseconds, longest)) * float64(time.Millisecond))
	return true
}

func (r *Request) readExpect(value wamp.Raw) bool {
	if text, ok := value.Text(); ok {
		r.Expect = []string{text}
		return true
	}
	for item := range value.Items() {
		text, ok := item.Text()
		if !ok || len(r.Expect) == maxExpected {
			return false
		}
		r.Expect = append(r.Expect, text)
	}
	return value.Kind() <= wamp.KindNull || value.Kind() == wamp.KindList
}

// Expects reports whether the caller asked that errors of a type not be logged.
func (r *Request) Expects(errorType string) bool { return slices.Contains(r.Expect, errorType) }

// AppendResult appends a successful response, with the request's id if it had one.
func (r *Request) AppendResult(dst []byte, result wamp.Value) []byte {
	response := wamp.Fields{{Key: "jsonrpc", Value: "2.0"}, {Key: "id", Value: r.ID}, {Key: "result", Value: result}}
	if r.ID.Absent() {
		response = slices.Delete(response, 1, 2)
	}
	return wamp.AppendValue(dst, wamp.JSON, response)
}

// AppendError appends a response with an error member.
func (r *Request) AppendError(dst []byte, typed wamp.Fields) []byte {
	return wamp.AppendValue(dst, wamp.JSON, wamp.Fields{{Key: "jsonrpc", Value: "2.0"}, {Key: "id", Value: r.ID}, {Key: "error", Value: typed}})
}

func encode(v wamp.Value) wamp.Raw { return wamp.Encode(wamp.JSON, v) }
