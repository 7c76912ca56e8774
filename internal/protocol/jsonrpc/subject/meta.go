package subject

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// MetaDetail is the option, and detail, in which metadata crosses WAMP.
const MetaDetail = "x_meta"

// OperationHeader carries the dotted name on requests and responses.
const OperationHeader = "x-envoy-decorator-operation"

const traceIDHeader = "x-b3-traceid"

var traceHeaders = [...]string{
	"x-request-id", traceIDHeader, "x-b3-spanid", "x-b3-parentspanid", "x-b3-sampled", "x-b3-flags", "x-ot-span-context", "x-ut-stack",
}

// TraceHeaders are the headers that travel in the metadata's forward.
func TraceHeaders() []string { return slices.Clone(traceHeaders[:]) }

// Forward makes the metadata's forward: what was sent there, under the trace headers
// that are present, and always with a trace id.
func Forward(sent wamp.Raw, header func(name string) string) wamp.Fields {
	var forward wamp.Fields
	for _, name := range traceHeaders {
		if value := header(name); value != "" {
			forward = append(forward, wamp.Field{Key: name, Value: value})
		}
	}
	if forward = overlay(sent, forward); !has(forward, traceIDHeader) {
		forward = append(forward, wamp.Field{Key: traceIDHeader, Value: fmt.Sprintf("%016x%016x", rand.Uint64(), rand.Uint64())})
	}
	return forward
}

func has(fields wamp.Fields, key string) bool {
	return slices.ContainsFunc(fields, func(f wamp.Field) bool { return f.Key == key })
}

// overlay adds to own the members of base that it neither has nor drops.
func overlay(base wamp.Raw, own wamp.Fields, dropped ...string) wamp.Fields {
	count := len(own)
	for key, value := range base.Members() {
		if !has(own[:count], key) && !slices.Contains(dropped, key) {
			own = append(own, wamp.Field{Key: key, Value: value})
		}
	}
	return own
}

// CallMeta is the metadata with which a method is called. A sender's timeout, which is
// a reading of its own clock, is dropped; its other fields pass through.
func (r *Request) CallMeta(method string, notification bool, forward wamp.Fields) wamp.Fields {
	var mtid wamp.Value = "request"
	if sent := r.Meta.Get("mtid"); sent.Kind() == wamp.KindString {
		mtid = sent
	} else if notification {
		mtid = "notification"
	}
	own := wamp.Fields{{Key: "mtid", Value: mtid}, {Key: "method", Value: method}, {Key: "opcode", Value: opcode(method)}, {Key: "forward", Value: forward}}
	if len(r.Expect) > 0 {
		own = append(own, wamp.Field{Key: "expect", Value: r.Expect})
	}
	return overlay(r.Meta, own, "timeout")
}

// MetaOf returns the metadata in a message's details, or an absent value.
func MetaOf(details wamp.Dict) wamp.Raw {
	if value := details[MetaDetail]; value != nil {
		if meta := encode(value); meta.Kind() == wamp.KindDict {
			return meta
		}
	}
	return wamp.Raw{}
}

// ResultMeta is the metadata beside an internal result, given the callee's own.
func ResultMeta(method string, callee wamp.Raw) wamp.Fields {
	return overlay(callee, wamp.Fields{{Key: "mtid", Value: "response"}, {Key: "method", Value: method}})
}

// ErrorMeta is the metadata beside a typed error that takes a value's place.
func ErrorMeta(method string, e *Error) wamp.Fields {
	return wamp.Fields{{Key: "mtid", Value: "error"}, {Key: "method", Value: method}, {Key: "errorMessage", Value: e.Message}}
}

// Origin is a call as a face of this dialect received it. It travels in the call's
// context, where no client can put anything, so a service may be told all of it.
type Origin struct {
	Procedure string
	Arguments []wamp.Raw
	Meta      wamp.Raw
	// Internal calls may start, stop and drain a service. Publish is for their notifications.
	Internal, Publish bool
	// Debug says that the caller may see causes and stacks.
	Debug bool
}

type originKey struct{}

// WithOrigin returns the context for the call that origin describes.
func WithOrigin(ctx context.Context, origin *Origin) context.Context {
	return context.WithValue(ctx, originKey{}, origin)
}

// originOf ignores an origin that a nested call has inherited with its context.
func originOf(call *wamp.Invocation) *Origin {
	if call.Context != nil {
		if origin, ok := call.Context.Value(originKey{}).(*Origin); ok && origin.Procedure == call.Procedure {
			return origin
		}
	}
	return nil
}
