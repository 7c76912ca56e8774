package eventbus

import (
	"time"

	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// The WAMP options, and so details, that carry what a payload cannot.
const (
	// OptionHeaders holds a message's headers.
	OptionHeaders = "x_headers"
	// OptionNoReply marks a call whose sender awaits no reply.
	OptionNoReply = "x_no_reply"
	// optionEmptyBody marks a body of {}, which WAMP cannot tell from no body.
	optionEmptyBody = "x_empty_body"
	// optionFollowUp, on a result, is where its sender awaits a reply to it.
	optionFollowUp = "x_follow_up"
	// optionFollows, on a call, is the token of the follow-up that it answers.
	optionFollows = "x_follows"
	// optionFails marks such a call as a failure, whose code and message are its kwargs.
	optionFails = "x_fails"
)

// traced pairs the headers that follow a call across faces with their WAMP options.
var traced = [...]struct{ header, option string }{
	{"Correlation-Id", "x_correlation_id"}, {"traceparent", "traceparent"}, {"tracestate", "tracestate"},
}

var emptyObject = wamp.Encode(wamp.JSON, wamp.Dict{})

// Outbound maps a send or a publish to WAMP. The options are nil if it needs none.
func (r *Request) Outbound() (wamp.Payload, wamp.Dict) {
	options := r.options()
	if r.Body.Kind() == wamp.KindDict && r.Body.Empty() {
		return wamp.Payload{}, wamp.With(options, optionEmptyBody, true)
	}
	return jsonrpc.ValuePayload(r.Body), options
}

// Yield maps a reply to the message that answers an invocation.
func (r *Request) Yield(invocation wamp.ID, next *FollowUp) wamp.Message {
	if r.Failure != nil {
		return r.Failure.WAMP().For(wamp.TypeInvocation, invocation)
	}
	yield := &wamp.Yield{Request: invocation, Options: r.options(), Payload: jsonrpc.ResultPayload(r.Body)}
	if next != nil {
		yield.Options = wamp.With(yield.Options, optionFollowUp, wamp.Dict{
			"procedure": next.Procedure, "token": next.Token, "timeout": next.Timeout.Milliseconds(),
		})
	}
	return yield
}

func (r *Request) options() (options wamp.Dict) {
	if r.Headers == nil {
		return nil
	}
	options = wamp.Dict{OptionHeaders: r.Headers}
	for _, t := range traced {
		if _, value := r.Header(t.header); value != "" {
			options[t.option] = value
		}
	}
	return options
}

// Inbound maps an event, an invocation or a result to a message.
func Inbound(payload wamp.Payload, details wamp.Dict) Message {
	m := Message{Body: jsonrpc.Value(payload)}
	if len(details) == 0 {
		return m
	}
	if m.Body.Absent() && details[optionEmptyBody] == true {
		m.Body = emptyObject
	}
	// A sender that gives headers has said all that it wants delivered.
	if sent, ok := details[OptionHeaders].(wamp.Dict); ok {
		m.Headers = deliverable(sent)
		return m
	}
	for _, t := range traced {
		if value, ok := details[t.option].(string); ok {
			m.Headers = wamp.With(m.Headers, t.header, value)
		}
	}
	return m
}

// FollowUp is where the sender of a reply awaits a reply to it. WAMP ends a call with its
// result, so that next reply is a new call, of a procedure of the sender's own. Anyone may
// learn the procedure's name, but only the result holds the token.
type FollowUp struct {
	Procedure, Token string
	Timeout          time.Duration
}

// FollowUpOf reads a result's details. It returns nil if no reply is awaited.
func FollowUpOf(details wamp.Dict) *FollowUp {
	dict, ok := details[optionFollowUp].(wamp.Dict)
	if !ok {
		return nil
	}
	const longestToken, day = 64, 24 * 60 * 60 * 1000
	o := wamp.Options{Dict: dict}
	f := &FollowUp{o.String("procedure"), o.String("token"), time.Duration(min(o.Count("timeout"), day)) * time.Millisecond}
	// A callee must not be able to point its caller at any other procedure.
	if o.Err != nil || !IsFollowUpProcedure(f.Procedure) || len(f.Procedure) > MaxAddress || len(f.Token) > longestToken {
		return nil
	}
	return f
}

// Answering maps a reply to the call that answers the follow-up with that token.
func (r *Request) Answering(token string) (payload wamp.Payload, options wamp.Dict) {
	if r.Failure != nil {
		return r.Failure.WAMP().Payload, wamp.Dict{optionFollows: token, optionFails: true}
	}
	payload, options = r.Outbound()
	return payload, wamp.With(options, optionFollows, token)
}

// Answered reads the invocation that Answering leads to. The error is nil for a reply.
func Answered(invocation *wamp.Invocation) (token string, failure *wamp.Error) {
	if token, _ = invocation.Details[optionFollows].(string); invocation.Details[optionFails] == true {
		failure = &wamp.Error{URI: ErrRecipientFailure, Payload: invocation.Payload}
	}
	return token, failure
}
