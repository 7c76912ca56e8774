package jsonrpc

import (
	"fmt"
	"slices"
	"time"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// The public dialect's own error codes.
const (
	CodeParse          = -32700
	CodeInvalidRequest = -32600
	CodeMethodNotFound = -32601
	CodeInvalidParams  = -32602
	CodeInternal       = -32603
	CodeNotAuthorized  = -32000
	CodeAborted        = -32001
	CodeTimeout        = -32002
)

// TypeOf is the data.type by which clients know a code.
func TypeOf(code int) string {
	switch code {
	case CodeParse:
		return "JSONParseError"
	case CodeInvalidRequest:
		return "InvalidRequest"
	case CodeMethodNotFound:
		return "MethodNotFound"
	case CodeInvalidParams:
		return "InvalidParams"
	case CodeInternal:
		return "InternalError"
	case CodeNotAuthorized:
		return "NotAuthorized"
	case CodeAborted:
		return "Aborted"
	case CodeTimeout:
		return "RequestTimeout"
	case 400:
		return "ClientError"
	case 404:
		return "NotFound"
	case 409:
		return "Conflict"
	case 424:
		return "FailedDependency"
	case 451:
		return "InvalidLicense"
	default:
		return "APIException"
	}
}

// Error is a failure in the public dialect.
type Error struct {
	Code          int
	Type, Message string
	// Data holds the members of "data" other than "type".
	Data wamp.Fields
}

// NewError returns an error with its code's usual type.
func NewError(code int, message string, data ...wamp.Field) *Error {
	return &Error{Code: code, Type: TypeOf(code), Message: message, Data: data}
}

func (e *Error) Error() string { return e.Type + ": " + e.Message }

// MethodNotFound also stands for a method that is forbidden or blacklisted.
func MethodNotFound(method string) *Error {
	return NewError(CodeMethodNotFound, "Method not found", wamp.Field{Key: "request_method", Value: method})
}

// InvalidParams says what is wrong with the params.
func InvalidParams(format string, args ...any) *Error {
	return NewError(CodeInvalidParams, fmt.Sprintf(format, args...))
}

// Timeout is the error of a request whose deadline has passed.
func Timeout(deadline time.Time) *Error {
	return NewError(CodeTimeout, "Request timeout", wamp.Field{Key: "request_deadline", Value: deadline.Unix()})
}

// Aborted is the error of a batch entry that was not run.
func Aborted() *Error { return NewError(CodeAborted, "Aborted") }

// Internal is the error that tells a caller nothing.
func Internal() *Error { return NewError(CodeInternal, "Internal error") }

// FromWAMP maps the failure of a call of method.
func FromWAMP(e *wamp.Error, method string, deadline time.Time) *Error {
	var mapped *Error
	switch cause := CauseOf(e); {
	case cause == NoSuchMethod || cause == Forbidden:
		return MethodNotFound(method)
	case cause == TimedOut:
		return Timeout(deadline)
	case cause == BadParams:
		mapped = NewError(CodeInvalidParams, e.Text())
	case e.FromRouter && e.URI == wamp.ErrInternal:
		mapped = Internal()
	default:
		mapped = &Error{Code: CodeOf(e), Type: e.URI, Message: e.Text()}
	}
	for key, value := range e.Kwargs.Members() {
		if key != "type" {
			mapped.Data = append(mapped.Data, wamp.Field{Key: key, Value: value})
		}
	}
	return mapped
}

// WithoutData removes members from the error's data.
func (e *Error) WithoutData(keys ...string) *Error {
	rest := *e
	rest.Data = slices.DeleteFunc(slices.Clone(e.Data), func(f wamp.Field) bool { return slices.Contains(keys, f.Key) })
	return &rest
}

// WAMP maps the error for a callee inside the router to fail with. Its type becomes
// the URI, except where WAMP has a URI of its own for the same thing.
func (e *Error) WAMP() *wamp.Error {
	failure, data := &wamp.Error{FromRouter: true}, e.Data
	switch {
	case e.Code == CodeInvalidParams && e.Type == TypeOf(e.Code):
		failure.URI = wamp.ErrInvalidArgument
	case e.Code == CodeInternal && e.Type == TypeOf(e.Code) && e.Message == Internal().Message:
		failure.URI = wamp.ErrInternal
	default:
		if failure.URI, failure.FromRouter = e.Type, false; !wamp.ValidURI(e.Type, wamp.MatchExact, false) {
			failure.URI = TypeOf(e.Code)
		}
		data = append(e.WithoutData("code").Data, wamp.Field{Key: "code", Value: e.Code})
	}
	if failure.Args = wamp.Encode(wamp.JSON, wamp.List{e.Message}); len(data) > 0 {
		failure.Kwargs = wamp.Encode(wamp.JSON, data)
	}
	return failure
}

func (e *Error) fields() wamp.Fields {
	data := append(wamp.Fields{{Key: "type", Value: e.Type}}, e.Data...)
	return wamp.Fields{{Key: "code", Value: e.Code}, {Key: "message", Value: e.Message}, {Key: "data", Value: data}}
}
