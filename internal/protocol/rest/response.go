package rest

import (
	"bytes"
	"strconv"
	"unicode/utf8"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Error URIs beside those of package wamp.
const (
	ErrNotFound        = "wamp.error.not_found"
	ErrTooManyRequests = "bondy.error.too_many_requests"
	ErrClient          = "bondy.error.invalid_argument"
	ErrBadGateway      = "bondy.error.bad_gateway"
)

// ErrorURI is the error that an HTTP status stands for, or "" for a success.
func ErrorURI(status int) string {
	switch status {
	case 400, 422:
		return wamp.ErrInvalidArgument
	case 401, 403:
		return wamp.ErrNotAuthorized
	case 404:
		return ErrNotFound
	case 408, 504:
		return wamp.ErrTimeout
	case 429:
		return ErrTooManyRequests
	}
	switch status / 100 {
	case 2:
		return ""
	case 4:
		return ErrClient
	}
	return ErrBadGateway
}

// CheckJSON returns a response body as JSON, if it is that after any byte-order mark.
func CheckJSON(body []byte, maxDepth int) (wamp.Raw, bool) {
	if body = bytes.TrimPrefix(body, []byte("\uFEFF")); len(body) == 0 {
		return wamp.Raw{}, false
	}
	value, err := wamp.Check(wamp.JSON, body, maxDepth)
	return value, err == nil
}

// Answer maps a response to a result's payload, or else to an error. It copies
// body. JSON that would make the message deeper than maxDepth arrives as text.
func Answer(status int, body []byte, maxDepth int) (wamp.Payload, *wamp.Error) {
	payload := wamp.Payload{Kwargs: answerKwargs(status, body, maxDepth)}
	if uri := ErrorURI(status); uri != "" {
		return wamp.Payload{}, &wamp.Error{URI: uri, Payload: payload}
	}
	return payload, nil
}

func answerKwargs(status int, body []byte, maxDepth int) wamp.Raw {
	const envelope = 2 // the message and its kwargs
	// Up to this size, scanning twice costs less than the growing buffer of wamp.Encode.
	const rescanned = 256
	if value, ok := CheckJSON(body, maxDepth-envelope); ok && len(body) > rescanned {
		return wamp.Encode(wamp.JSON, wamp.Fields{{Key: "status", Value: status}, {Key: "body", Value: value}})
	} else if ok {
		text := make([]byte, 0, len(`{"status":200,"body":}`)+len(value.Bytes()))
		text = strconv.AppendInt(append(text, `{"status":`...), int64(status), 10)
		text = append(append(append(text, `,"body":`...), value.Bytes()...), '}')
		if kwargs, err := wamp.Check(wamp.JSON, text, maxDepth); err == nil {
			return kwargs
		}
	}
	var content wamp.Value = body
	// To a JSON peer a leading NUL marks binary data, so such text goes as that.
	if utf8.Valid(body) && !bytes.HasPrefix(body, []byte{0}) {
		content = string(body)
	}
	return wamp.Encode(wamp.MsgPack, wamp.Fields{{Key: "status", Value: status}, {Key: "body", Value: content}})
}

// Failure is an error that the gateway raises itself.
func Failure(uri string, status int, message string) *wamp.Error {
	kwargs := wamp.Encode(wamp.JSON, wamp.Fields{{Key: "status", Value: status}, {Key: "message", Value: message}})
	return &wamp.Error{URI: uri, FromRouter: true, Payload: wamp.Payload{Kwargs: kwargs}}
}

// Invalid refuses a call that cannot become a request.
func Invalid(message string) *wamp.Error { return Failure(wamp.ErrInvalidArgument, 400, message) }

// ConnectionFailed ends a call whose attempts are spent.
func ConnectionFailed() *wamp.Error { return Failure(ErrBadGateway, 502, "Upstream connection failed") }

// AuthenticationUnavailable ends a call for which no token could be fetched.
func AuthenticationUnavailable() *wamp.Error {
	return Failure(ErrBadGateway, 503, "Authentication unavailable")
}

// CredentialsPending ends a call to a service whose secrets have not been read.
func CredentialsPending() *wamp.Error {
	return Failure(ErrBadGateway, 503, "Service credentials pending")
}

// InternalError ends a call that met something unexpected.
func InternalError() *wamp.Error { return Failure(ErrBadGateway, 500, "Internal error") }

// RedirectMethod is the method with which to follow a response, or "" if it is
// not a redirect that the request's method follows.
func RedirectMethod(method string, status int) string {
	reads := method == "GET" || method == "HEAD"
	switch {
	case reads && (status == 301 || status == 302 || status == 307 || status == 308):
		return method
	case method == "POST" && status == 303:
		return "GET"
	}
	return ""
}
