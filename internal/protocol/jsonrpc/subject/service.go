package subject

import (
	"bytes"
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
	"github.com/patchbay-router/patchbay/internal/protocol/rest"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Service is a microservice that speaks the internal API, as the gateway calls it.
type Service struct {
	Subject string
	// Timeout is how long the gateway waits for a response.
	Timeout time.Duration
}

// Request makes the request for a call, or the error that refuses it.
func (s Service) Request(call *wamp.Invocation) (rest.Request, *wamp.Error) {
	method := call.Procedure
	if wamp.Opaque(call.Details) {
		return rest.Request{}, rest.Invalid("a passed-through payload cannot become a JSON-RPC request")
	}
	// ut-bus ignores a name from these on, which would take it past grants and the blacklist.
	if strings.ContainsAny(method, "[?") {
		return rest.Request{}, wamp.Errorf(wamp.ErrNoSuchProcedure, "the name of a service's method cannot hold [ or ?")
	}
	origin, operation := originOf(call), "request"
	if origin == nil {
		origin = &Origin{Arguments: []wamp.Raw{argumentOf(call.Payload)}, Meta: strangersMeta(call)}
	}
	if origin.Publish {
		operation = "publish"
	}
	if origin.Internal {
		operation = cmp.Or(Lifecycle(method), operation)
	}
	timeout := min(cmp.Or(call.Timeout, s.Timeout), s.Timeout)
	path := "/rpc/ports/" + url.PathEscape(s.Subject) + "/" + operation
	request := rest.Request{Method: "POST", Path: path, ContentType: rest.JSONType, Body: encode(wamp.Fields{
		{Key: "jsonrpc", Value: "2.0"}, {Key: "id", Value: 1}, {Key: "method", Value: method},
		{Key: "timeout", Value: max(1, timeout.Milliseconds())},
		{Key: "params", Value: append(slices.Clip(origin.Arguments), origin.Meta)},
	}).Bytes()}
	// Headers only describe the call, so one that is unfit is left out.
	_ = request.SetHeader(OperationHeader, method)
	for name, value := range origin.Meta.Get("forward").Members() {
		if text, ok := value.Text(); ok && len(text) <= longestTraceHeader && slices.Contains(traceHeaders[:], name) {
			_ = request.SetHeader(name, text)
		}
	}
	request.Trace(call.Details)
	return request, nil
}

const longestTraceHeader = 4096

// argumentOf keeps an empty dict one: a JavaScript handler cannot take null apart.
func argumentOf(payload wamp.Payload) wamp.Raw {
	if payload.Args.Empty() && payload.Kwargs.Kind() == wamp.KindDict {
		return payload.Kwargs
	}
	return jsonrpc.Value(payload)
}

// strangersMeta is for a caller of another face. A service believes its metadata, and
// lets fields such as destination and gateway steer a call, so the router says who is
// calling and takes from the caller's x_meta only what is harmless.
func strangersMeta(call *wamp.Invocation) wamp.Raw {
	offered := MetaOf(call.Details)
	var r Request
	r.readExpect(offered.Get("expect"))
	trace := offered.Get("forward")
	meta := r.CallMeta(call.Procedure, false, Forward(wamp.Raw{}, func(name string) string {
		text, _ := trace.Get(name).Text()
		return text
	}))
	if who := call.Caller; who != nil && who.AuthMethod != auth.MethodAnonymous {
		meta = append(meta, wamp.Field{Key: "auth", Value: wamp.Fields{
			{Key: "actorId", Value: who.AuthID}, {Key: "sessionId", Value: strconv.FormatUint(uint64(who.Session), 10)},
		}})
	}
	if language := offered.Get("language"); language.Kind() == wamp.KindDict {
		meta = append(meta, wamp.Field{Key: "language", Value: language})
	}
	return encode(append(meta, wamp.Field{Key: "serviceName", Value: Namespace(call.Procedure)}))
}

// Answer maps the service's response to a result and its details, or else to an error.
// It copies body.
func (s Service) Answer(call *wamp.Invocation, status int, body []byte, maxDepth int) (wamp.Payload, wamp.Dict, *wamp.Error) {
	response, _ := rest.CheckJSON(bytes.Clone(body), maxDepth)
	result, succeeded := response.Get("result"), status/100 == 2
	value, meta := takeMeta(result)
	typed := response.Get("error")
	if mtid, _ := meta.Get("mtid").Text(); mtid == "error" && typed.Kind() <= wamp.KindNull {
		if typed = value; typed.Kind() != wamp.KindDict && typed.Kind() != wamp.KindString {
			typed = encode(wamp.Fields{{Key: "message", Value: meta.Get("errorMessage")}})
		}
	}
	var details wamp.Dict
	switch {
	case typed.Kind() > wamp.KindNull:
		origin := originOf(call)
		return wamp.Payload{}, nil, serviceError(typed, status, origin != nil && origin.Debug)
	case !succeeded:
		return wamp.Payload{}, nil, rest.Failure("bus.jsonRpcHttp", 502, fmt.Sprintf("JSON RPC returned HTTP error %d", status))
	case result.Absent():
		return wamp.Payload{}, nil, rest.Failure("bus.jsonRpcEmpty", 502, "JSON RPC response without result or error")
	case !meta.Absent():
		details = wamp.Dict{MetaDetail: meta}
	}
	return jsonrpc.ResultPayload(value), details, nil
}

// takeMeta reads a result as the libraries do: the value comes first, and the
// metadata, if there is any, last.
func takeMeta(result wamp.Raw) (value, meta wamp.Raw) {
	if result.Kind() != wamp.KindList {
		return result, meta
	}
	for item := range result.Items() {
		if value.Absent() {
			value = item
		} else {
			meta = item
		}
	}
	if meta.Kind() != wamp.KindDict {
		return value, wamp.Raw{}
	}
	return value, meta
}

// serviceError makes the whole typed error the kwargs, so that nothing of it is lost.
func serviceError(typed wamp.Raw, status int, debug bool) *wamp.Error {
	e := &Error{Status: status}
	if e.Type, _ = typed.Get("type").Text(); !wamp.ValidURI(e.Type, wamp.MatchExact, false) {
		e.Type = "bus.unhandledError"
	}
	message, ok := typed.Text()
	if !ok {
		message, _ = typed.Get("message").Text()
	}
	e.Message = cmp.Or(message, e.Type)
	// In debug mode ut-bus adds the addresses and requests of its own onward calls.
	e.private = slices.DeleteFunc(e.takeFields(typed), func(f wamp.Field) bool { return !debug && (f.Key == "req" || f.Key == "res") })
	if e.Status < 400 || e.Status > 599 {
		e.Status = 500
	}
	kwargs := append(append(e.External(debug), e.private...), wamp.Field{Key: "statusCode", Value: e.Status})
	if !has(kwargs, "status") {
		kwargs = append(kwargs, wamp.Field{Key: "status", Value: e.Status})
	}
	return &wamp.Error{URI: e.Type, Payload: wamp.Payload{Args: encode(wamp.List{e.Message}), Kwargs: encode(kwargs)}}
}
