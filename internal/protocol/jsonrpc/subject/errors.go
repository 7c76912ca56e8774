package subject

import (
	"regexp"
	"slices"
	"strings"

	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Error is a typed error.
type Error struct {
	Status        int
	Type, Message string
	// These are left out while they are absent.
	Print, Params, Validation wamp.Raw
	// Cause and Stack are for debug mode.
	Cause, Stack wamp.Raw
	// private holds a service's further fields, which only the internal API shows.
	private wamp.Fields
}

// Violation is one thing wrong with a request. Path starts at the request's body.
type Violation struct {
	Path    []string
	Message string
}

func violation(message string, path ...string) Violation { return Violation{path, message} }

// Invalid refuses a bad envelope or bad params.
func Invalid(method string, violations ...Violation) *Error {
	list := make(wamp.List, len(violations))
	for i, v := range violations {
		list[i] = wamp.Fields{{Key: "path", Value: v.Path}, {Key: "message", Value: v.Message}}
	}
	return &Error{Status: 400, Type: "port.paramsValidation", Message: "Method " + method + " parameters failed validation", Validation: encode(list)}
}

// Unreadable refuses what is no JSON-RPC request at all.
func Unreadable(status int, method, why string) *Error {
	return &Error{Status: status, Type: "bus.requestValidation", Message: "Validation for " + method + " failed: " + why}
}

// MissingToken refuses a request without credentials.
func MissingToken() *Error {
	return &Error{Status: 401, Type: "bus.jwtMissingHeader", Message: "Missing bearer authorization header"}
}

// InvalidToken refuses a request's credentials.
func InvalidToken(status int, why string) *Error {
	return &Error{Status: status, Type: "bus.jwtInvalid", Message: "Invalid authentication (" + why + ")"}
}

// Unauthorized refuses a caller who is known but may not call the method.
func Unauthorized(method string) *Error {
	return &Error{Status: 403, Type: "bus.unauthorized", Message: "Operation " + method + " is not allowed for this user"}
}

// NotFound also stands for a blacklisted method.
func NotFound(method string) *Error {
	return &Error{Status: 404, Type: "bus.methodNotFound", Message: "Method " + method + " not found"}
}

// TimedOut ends a request whose time has run out.
func TimedOut(method string) *Error {
	return &Error{Status: 500, Type: "bus.timeout", Message: "Method " + method + " timed out"}
}

// Because gives the error a cause, and returns it.
func (e *Error) Because(causeType, message string) *Error {
	e.Cause = encode(wamp.Fields{{Key: "type", Value: causeType}, {Key: "message", Value: message}})
	return e
}

// FromWAMP maps the failure of a call of method.
func FromWAMP(failure *wamp.Error, method string) *Error {
	switch jsonrpc.CauseOf(failure) {
	case jsonrpc.NoSuchMethod:
		return NotFound(method).Because(failure.URI, failure.Text())
	case jsonrpc.Forbidden:
		return Unauthorized(method).Because(failure.URI, failure.Text())
	case jsonrpc.TimedOut:
		return TimedOut(method).Because(failure.URI, failure.Text())
	case jsonrpc.BadParams:
		e := Invalid(method, violation(failure.Text(), "params"))
		if listed := failure.Kwargs.Get("validation"); listed.Kind() == wamp.KindList {
			e.Validation = listed
		}
		return e
	}
	e := &Error{Status: jsonrpc.CodeOf(failure), Type: failure.URI, Message: failure.Text()}
	// A service's own typed error names itself, and is passed on as it is.
	if named, _ := failure.Kwargs.Get("type").Text(); named == failure.URI {
		e.private = e.takeFields(failure.Kwargs)
		// The gateway repeats the status under the name by which WAMP callers know it.
		e.private = slices.DeleteFunc(e.private, func(f wamp.Field) bool { return f.Key == "status" && wholeNumber(f.Value.(wamp.Raw)) == e.Status })
	} else {
		e.addParams(e.takeFields(failure.Kwargs))
		e.Message = fill(e.Message, e.Params)
	}
	switch {
	case failure.FromRouter && failure.URI == wamp.ErrUnavailable:
		e.Status = 503
	case failure.FromRouter && failure.URI == wamp.ErrLimitExceeded:
		e.Status = 429
	case e.Status < 400 || e.Status > 599:
		e.Status = 500
	}
	return e
}

// takeFields puts the fields of a typed error in their places, and returns the others.
func (e *Error) takeFields(kwargs wamp.Raw) (others wamp.Fields) {
	var exception wamp.Fields // a Go route's, in debug mode
	for key, value := range kwargs.Members() {
		switch {
		case key == "type" || key == "message":
		case key == "print":
			e.Print = value
		case key == "params" && value.Kind() == wamp.KindDict:
			e.Params = value
		case key == "validation":
			e.Validation = value
		case key == "cause":
			e.Cause = value
		case key == "stack" || key == "traceback":
			e.Stack = value
		case key == "statusCode":
			e.Status = wholeNumber(value)
		case key == "base_exc_data":
			e.Stack = value.Get("stack")
		case strings.HasPrefix(key, "base_exc_"):
			exception = append(exception, wamp.Field{Key: strings.TrimPrefix(key, "base_exc_"), Value: value})
		default:
			others = append(others, wamp.Field{Key: key, Value: value})
		}
	}
	if len(exception) > 0 {
		e.Cause = encode(exception)
	}
	return others
}

func wholeNumber(value wamp.Raw) int {
	decoded, _ := value.DecodeAtMost(1)
	n, _ := wamp.AsInt(decoded)
	return int(n)
}

func (e *Error) addParams(params wamp.Fields) {
	if len(params) == 0 {
		return
	}
	for key, value := range e.Params.Members() {
		params = append(params, wamp.Field{Key: key, Value: value})
	}
	e.Params = encode(params)
}

var placeholder = regexp.MustCompile(`\{\w+\}`)

// fill replaces a message's placeholders. Its limits keep a message that repeats one
// from multiplying the size of params, or the time to search them.
func fill(message string, params wamp.Raw) string {
	const mostPlaceholders, longestValue = 32, 1024
	count := 0
	return placeholder.ReplaceAllStringFunc(message, func(match string) string {
		if count++; count > mostPlaceholders {
			return match
		}
		name := match[1 : len(match)-1]
		value := params.Get(name)
		text, isText := value.Text()
		if value.Absent() {
			return "?" + name + "?"
		} else if !isText {
			text = value.String()
		}
		return strings.ToValidUTF8(text[:min(len(text), longestValue)], "")
	})
}

// External is the error as the external API shows it.
func (e *Error) External(debug bool) wamp.Fields {
	fields := wamp.Fields{{Key: "type", Value: e.Type}, {Key: "message", Value: e.Message}}
	add := func(key string, value wamp.Raw) {
		if value.Kind() > wamp.KindNull {
			fields = append(fields, wamp.Field{Key: key, Value: value})
		}
	}
	add("print", e.Print)
	add("params", e.Params)
	add("validation", e.Validation)
	if debug {
		add("cause", e.Cause)
		add("stack", e.Stack)
	}
	return fields
}

// Internal is the error as the internal API shows it. That always answers 200, so the
// status goes along, for the service that passes the error on.
func (e *Error) Internal(debug bool) wamp.Fields {
	fields := append(e.External(debug), e.private...)
	if e.Status != 500 {
		fields = append(fields, wamp.Field{Key: "statusCode", Value: e.Status})
	}
	return fields
}
