package eventbus

import (
	"fmt"
	"time"

	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Reason is why the bridge refuses a message.
type Reason uint8

// The reasons. From TooLarge on they are this router's own.
const (
	AccessDenied Reason = iota
	AddressRequired
	UnknownAddress
	UnknownType
	MissingType
	InvalidJSON
	InvalidRequest
	InvalidParams
	NotLoggedIn
	AddressTooLong
	TooManyHandlers
	AlreadyRegistered
	InvalidReplyAddress
	TooLarge
	Unavailable
	SessionClosed
)

// rpcError is the code and message of a JSON-RPC error.
type rpcError struct {
	code    int
	message string
}

const verbDenied, verbUnknownAddress = -32040, -32044

var (
	notFound       = rpcError{jsonrpc.CodeMethodNotFound, "Method not found"}
	unreadable     = rpcError{jsonrpc.CodeParse, "Parse error"}
	invalidRequest = rpcError{jsonrpc.CodeInvalidRequest, "Invalid Request"}
	internal       = rpcError{jsonrpc.CodeInternal, "Internal error"}
	verbInvalid    = rpcError{jsonrpc.CodeInvalidParams, "invalid_parameters"}
)

func named(message string) rpcError { return rpcError{jsonrpc.CodeMethodNotFound, message} }

// spellings say how each form puts a reason. A legacy body is the message, unless it is given.
var spellings = [...]struct {
	message, body string
	rpc, verb     rpcError
}{
	AccessDenied:        {"access_denied", "", named("access_denied"), rpcError{verbDenied, "access_denied"}},
	AddressRequired:     {"address_required", "missing_address", named("address_required"), verbInvalid},
	UnknownAddress:      {"unknown_address", "", named("unknown_address"), rpcError{verbUnknownAddress, "unknown_address"}},
	UnknownType:         {"unknown_type", "invalid_type", named("unknown_type"), notFound},
	MissingType:         {"unknown_type", "missing_type", invalidRequest, invalidRequest},
	InvalidJSON:         {"invalid_json", "", unreadable, unreadable},
	InvalidRequest:      {"invalid_json", "", invalidRequest, invalidRequest},
	InvalidParams:       {"invalid_json", "", rpcError{jsonrpc.CodeInvalidParams, "Invalid params"}, verbInvalid},
	NotLoggedIn:         {"not_logged_in", "", named("access_denied"), rpcError{verbDenied, "access_denied"}},
	AddressTooLong:      {"max_address_length_reached", "", notFound, verbInvalid},
	TooManyHandlers:     {"max_handlers_reached", "", notFound, rpcError{verbDenied, "access_denied"}},
	AlreadyRegistered:   {"address_already_registered", "", notFound, verbInvalid},
	InvalidReplyAddress: {"invalid_reply_address", "", invalidRequest, invalidRequest},
	TooLarge:            {"message_too_large", "", invalidRequest, invalidRequest},
	Unavailable:         {"unavailable", "", internal, internal},
	SessionClosed:       {"session_closed", "", internal, internal},
}

// Refusal is the bridge's own no.
type Refusal struct {
	Reason Reason
	// Detail names the cause, where the reason alone does not.
	Detail string
}

func (r *Refusal) legacy() wamp.Fields {
	spelling := &spellings[r.Reason]
	body := spelling.body
	if body == "" {
		body = spelling.message
	}
	fields := wamp.Fields{{Key: "type", Value: "err"}, {Key: "message", Value: spelling.message}, {Key: "body", Value: body}}
	if r.Detail != "" {
		fields = append(fields, wamp.Field{Key: "detail", Value: r.Detail})
	}
	return fields
}

func (r *Refusal) rpc(form Form) wamp.Fields {
	spelling := &spellings[r.Reason]
	e, detail := spelling.rpc, r.Detail
	if form == Verb {
		e = spelling.verb
	}
	// JSON-RPC has no error of its own for these, so the legacy name tells them apart.
	if detail == "" && r.Reason >= NotLoggedIn {
		detail = spelling.message
	}
	if detail == "" {
		return e.fields()
	}
	return append(e.fields(), wamp.Field{Key: "data", Value: wamp.Fields{{Key: "detail", Value: detail}}})
}

func (e rpcError) fields() wamp.Fields {
	return wamp.Fields{{Key: "code", Value: e.code}, {Key: "message", Value: e.message}}
}

// FailureType says why a send got no reply.
type FailureType string

// The failure types.
const (
	RecipientFailure FailureType = "RECIPIENT_FAILURE"
	NoHandlers       FailureType = "NO_HANDLERS"
	Timeout          FailureType = "TIMEOUT"
)

// ErrRecipientFailure is the URI of a consumer's failure.
const ErrRecipientFailure = "eventbus.error.recipient_failure"

// Failure is the end of a send that got no reply.
type Failure struct {
	Type    FailureType
	Code    int
	Message string
}

// Sent is what the failure of a send says about it.
type Sent struct {
	Asker
	Address string
	Timeout time.Duration
}

// TimedOut is the failure of a send whose reply did not come.
func (s *Sent) TimedOut() *Failure {
	replyAddress, isText := s.ID.Text()
	if !isText {
		replyAddress = s.ID.String()
	}
	return &Failure{Timeout, -1, fmt.Sprintf("Timed out after waiting %d(ms) for a reply. address: %s, repliedAddress: %s",
		s.Timeout.Milliseconds(), replyAddress, s.Address)}
}

// Failed is the answer to a send whose call has failed.
func (s *Sent) Failed(e *wamp.Error) Output {
	var failure *Failure
	switch jsonrpc.CauseOf(e) {
	case jsonrpc.Forbidden:
		return Refused(s.Asker, AccessDenied, "")
	case jsonrpc.NoSuchMethod:
		failure = &Failure{NoHandlers, -1, "No handlers for address " + s.Address}
	case jsonrpc.TimedOut:
		failure = s.TimedOut()
	case jsonrpc.BadParams:
		failure = &Failure{RecipientFailure, 400, e.Text()}
	default:
		failure = &Failure{RecipientFailure, jsonrpc.CodeOf(e), e.Text()}
	}
	return Output{Kind: Failed, To: s.Asker, Address: s.Address, Failure: failure}
}

// RefusalOf maps the router's error for a request that is not a send awaiting its reply.
func RefusalOf(to Asker, e *wamp.Error) Output {
	switch e.URI {
	case wamp.ErrNotAuthorized, wamp.ErrProcedureExists:
		return Refused(to, AccessDenied, "")
	case wamp.ErrLimitExceeded:
		return Refused(to, TooManyHandlers, e.Text())
	case wamp.ErrInvalidURI, wamp.ErrOptionNotAllowed:
		return Refused(to, AccessDenied, e.Text())
	default:
		return Refused(to, Unavailable, e.Text())
	}
}

// WAMP maps a consumer's failure.
func (f *Failure) WAMP() *wamp.Error {
	kwargs := wamp.Fields{{Key: "code", Value: f.Code}, {Key: "message", Value: f.Message}}
	return &wamp.Error{URI: ErrRecipientFailure, Payload: wamp.Payload{Kwargs: wamp.Encode(wamp.JSON, kwargs)}}
}

func (f *Failure) legacy(replyAddress wamp.Raw, source string) wamp.Fields {
	return wamp.Fields{
		{Key: "type", Value: "err"}, {Key: "address", Value: replyAddress}, {Key: "sourceAddress", Value: source},
		{Key: "failureCode", Value: f.Code}, {Key: "failureType", Value: string(f.Type)}, {Key: "message", Value: f.Message},
	}
}

func (f *Failure) rpc(form Form) wamp.Fields {
	e := rpcError{f.Code, f.Message}
	if f.Type == NoHandlers && form == RPC {
		e = spellings[UnknownAddress].rpc
	}
	data := wamp.Fields{{Key: "failureCode", Value: f.Code}, {Key: "failureType", Value: string(f.Type)}}
	return append(e.fields(), wamp.Field{Key: "data", Value: data})
}
