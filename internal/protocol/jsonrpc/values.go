package jsonrpc

import "github.com/patchbay-router/patchbay/protocol/wamp"

// ParamsPayload maps a request's params: a list becomes the positional arguments, and
// anything else goes as in [ValuePayload].
func ParamsPayload(params wamp.Raw) wamp.Payload {
	switch params.Kind() {
	case wamp.KindList:
		return wamp.Payload{Args: params}
	case wamp.KindDict:
		return wamp.Payload{Kwargs: params}
	default:
		return ValuePayload(params)
	}
}

// ValuePayload maps a face's value: an object becomes the keyword arguments, null
// becomes nothing, and any other value the one positional argument.
func ValuePayload(value wamp.Raw) wamp.Payload {
	switch value.Kind() {
	case wamp.KindAbsent, wamp.KindNull:
		return wamp.Payload{}
	case wamp.KindDict:
		return wamp.Payload{Kwargs: value}
	default:
		return positional(value)
	}
}

// ResultPayload is [ValuePayload], except that [Value] always gives the same value
// back: an empty object, which WAMP takes for nothing, becomes a positional argument.
func ResultPayload(value wamp.Raw) wamp.Payload {
	if value.Kind() == wamp.KindDict && value.Empty() {
		return positional(value)
	}
	return ValuePayload(value)
}

func positional(value wamp.Raw) wamp.Payload {
	return wamp.Payload{Args: wamp.Encode(value.Format(), []wamp.Raw{value})}
}

// Value maps a payload to one JSON value for a face. For an empty payload it is
// absent, which is encoded as null.
func Value(p wamp.Payload) wamp.Raw {
	// Under Autobahn's payload encryption the arguments are one binary value.
	hasArgs, hasKwargs := !p.Args.Empty(), !p.Kwargs.Empty()
	switch {
	case hasArgs && hasKwargs:
		return wamp.Encode(wamp.JSON, wamp.Fields{{Key: "args", Value: p.Args}, {Key: "kwargs", Value: p.Kwargs}})
	case hasKwargs:
		return p.Kwargs.In(wamp.JSON)
	case !hasArgs:
		return wamp.Raw{}
	}
	value := wamp.Raw{}
	for item := range p.Args.Items() {
		if !value.Absent() {
			return p.Args.In(wamp.JSON)
		}
		value = item
	}
	if value.Absent() {
		value = p.Args
	}
	return value.In(wamp.JSON)
}

// Cause is the kind of a WAMP error, as far as the faces tell them apart.
type Cause uint8

// The causes that each face has its own error for. Everything else is Other.
const (
	Other Cause = iota
	NoSuchMethod
	Forbidden
	BadParams
	TimedOut
)

// CauseOf classifies an error. A callee's is always Other, whatever its URI, because
// it may only be passing on the failure of a call of its own.
func CauseOf(e *wamp.Error) Cause {
	if !e.FromRouter {
		return Other
	}
	switch e.URI {
	case wamp.ErrNoSuchProcedure, wamp.ErrInvalidURI:
		return NoSuchMethod
	case wamp.ErrNotAuthorized:
		return Forbidden
	case wamp.ErrInvalidArgument:
		return BadParams
	case wamp.ErrTimeout:
		return TimedOut
	default:
		return Other
	}
}

// CodeOf is the number of an error of cause Other: its integer keyword argument
// "code", else "status", else 500. Its message is [wamp.Error.Text].
func CodeOf(e *wamp.Error) int {
	for _, key := range [...]string{"code", "status"} {
		if number, ok := e.Kwargs.Get(key).DecodeAtMost(1); ok {
			if code, ok := wamp.AsInt(number); ok {
				return int(code)
			}
		}
	}
	return 500
}
