package caller

import (
	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// CorrelationHeader ties the calls of one chain together in logs.
const CorrelationHeader = "Correlation-Id"

// Trace is what travels with a call across every face.
type Trace struct{ CorrelationID, Parent, State string }

// ReadTrace takes the trace from a request, making up a correlation id if it has none.
func ReadTrace(header *fasthttp.RequestHeader) Trace {
	return Trace{
		CorrelationID: CorrelationID(string(header.Peek(CorrelationHeader))),
		Parent:        string(header.Peek("Traceparent")), State: string(header.Peek("Tracestate")),
	}
}

// CorrelationID returns the offered id, or ten random hex digits if it is empty or
// unfit for a log line or a header.
func CorrelationID(offered string) string { return jsonrpc.CorrelationID(offered) }

// Options returns the trace as the options of a call.
func (t *Trace) Options() wamp.Dict {
	options := wamp.Dict{}
	t.addTo(options)
	return options
}

func (t *Trace) addTo(options wamp.Dict) {
	if t.CorrelationID != "" {
		options["x_correlation_id"] = t.CorrelationID
	}
	if t.Parent != "" {
		options["traceparent"] = t.Parent
	}
	if t.State != "" {
		options["tracestate"] = t.State
	}
}
