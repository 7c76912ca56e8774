package wamp

import "fmt"

// Error URIs.
const (
	ErrAuthenticationFailed = "wamp.error.authentication_failed"
	ErrCanceled             = "wamp.error.canceled"
	ErrFeatureNotSupported  = "wamp.error.feature_not_supported"
	ErrInvalidArgument      = "wamp.error.invalid_argument"
	ErrInvalidURI           = "wamp.error.invalid_uri"
	ErrNoSuchProcedure      = "wamp.error.no_such_procedure"
	ErrNoSuchRealm          = "wamp.error.no_such_realm"
	ErrNoSuchRegistration   = "wamp.error.no_such_registration"
	ErrNoSuchSession        = "wamp.error.no_such_session"
	ErrNoSuchSubscription   = "wamp.error.no_such_subscription"
	ErrNotAuthorized        = "wamp.error.not_authorized"
	ErrOptionNotAllowed     = "wamp.error.option_not_allowed"
	ErrDiscloseMeDisallowed = "wamp.error.option_disallowed.disclose_me"
	ErrPayloadSizeExceeded  = "wamp.error.payload_size_exceeded"
	ErrProcedureExists      = "wamp.error.procedure_already_exists"
	ErrProtocolViolation    = "wamp.error.protocol_violation"
	ErrTimeout              = "wamp.error.timeout"
	ErrUnavailable          = "wamp.error.unavailable"

	// The specification has no URI for these two.
	ErrInternal      = "patchbay.error.internal"
	ErrLimitExceeded = "patchbay.error.limit_exceeded"
)

// Reasons for a GOODBYE.
const (
	CloseNormal         = "wamp.close.normal"
	CloseRealm          = "wamp.close.close_realm"
	CloseGoodbyeAndOut  = "wamp.close.goodbye_and_out"
	CloseKilled         = "wamp.close.killed"
	CloseSystemShutdown = "wamp.close.system_shutdown"

	// The specification has no URI for these.
	CloseSlowReader       = "patchbay.close.slow_reader"
	CloseExpired          = "patchbay.close.credentials_expired"
	CloseEventsMissed     = "patchbay.close.events_missed"
	CloseRegistrationLost = "patchbay.close.registration_lost"
	CloseRevoked          = "patchbay.close.access_revoked"
)

// Errorf makes an error of the router's own, with its text as the one positional
// argument. [Error.For] addresses it to a request.
func Errorf(uri, format string, args ...any) *Error {
	return &Error{URI: uri, FromRouter: true, Payload: NewPayload(List{fmt.Sprintf(format, args...)}, nil)}
}

// For returns a copy of e that answers the given request.
func (e *Error) For(requestType Type, request ID) *Error {
	addressed := *e
	addressed.RequestType, addressed.Request = requestType, request
	return &addressed
}

// Text is the error's first positional string, else its kwarg "message", else its URI.
func (e *Error) Text() string {
	for item := range e.Args.Items() {
		if text, ok := item.Text(); ok {
			return text
		}
	}
	if text, ok := e.Kwargs.Get("message").Text(); ok {
		return text
	}
	return e.URI
}

func (e *Error) Error() string {
	if text := e.Text(); text != e.URI {
		return e.URI + ": " + text
	}
	return e.URI
}

// Abortf makes an ABORT that explains itself in its details.
func Abortf(reason, format string, args ...any) *Abort {
	return &Abort{Reason: reason, Details: Dict{"message": fmt.Sprintf(format, args...)}}
}

func (a *Abort) Error() string {
	if text, ok := a.Details["message"].(string); ok {
		return a.Reason + ": " + text
	}
	return a.Reason
}
