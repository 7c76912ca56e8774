package publicrpc

import (
	"bytes"
	"errors"
	"math"
	"strconv"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/transports/internal/caller"
)

// sessionHeader carries the id of a stored session.
const sessionHeader = "Session-Id"

const (
	maxRetries = 10
	// century keeps any time that a caller names from overflowing.
	century = 100 * 365 * 24 * time.Hour
)

// headers are what a request's headers ask for. They refer to no request's bytes.
type headers struct {
	credentials caller.Credentials
	// trace lacks its correlation id if the request gave none.
	trace     caller.Trace
	sessionID string
	// timeout and deadline are zero if absent.
	timeout         time.Duration
	deadline        time.Time
	retries         int
	abort, template bool
	// crossOrigin says that a page may have made the request.
	crossOrigin bool
	// scope is that of a caller inside the process, and empty for any other.
	scope string
}

// read takes all but the credentials, in one pass. The names have been normalized.
func (h *headers) read(from *fasthttp.RequestHeader) {
	for name, value := range from.All() {
		switch string(name) {
		case caller.CorrelationHeader:
			h.trace.CorrelationID = string(value)
		case "Traceparent":
			h.trace.Parent = string(value)
		case "Tracestate":
			h.trace.State = string(value)
		case sessionHeader:
			h.sessionID = string(value)
		case fasthttp.HeaderOrigin:
			h.crossOrigin = true
		case "Timeout":
			if seconds, ok := whole(value); ok {
				h.timeout = time.Duration(min(max(seconds, 1), int64(century/time.Second))) * time.Second
			}
		case "Deadline":
			if seconds, err := strconv.ParseFloat(string(value), 64); err == nil && !math.IsNaN(seconds) {
				h.deadline = time.UnixMilli(int64(min(max(seconds, 0), 2*century.Seconds()) * 1000))
			}
		case "Rpc-Retries":
			if count, ok := whole(value); ok {
				h.retries = int(min(max(count, 0), maxRetries))
			}
		case "Rpc-Batch-Abort-Error":
			h.abort = isTrue(value)
		case "Rpc-Batch-Template":
			h.template = isTrue(value)
		}
	}
}

func whole(text []byte) (int64, bool) {
	number, err := strconv.ParseInt(string(text), 10, 64)
	return number, err == nil || errors.Is(err, strconv.ErrRange)
}

func isTrue(text []byte) bool {
	text, _, _ = bytes.Cut(text, []byte(";")) // a structured field may have parameters
	return string(text) == "?1" || bytes.EqualFold(text, []byte("true"))
}

// deadlineAt is the deadline of a request that arrives now.
func (h *headers) deadlineAt(now time.Time, settings *config.JSONRPC) time.Time {
	if h.timeout == 0 && h.deadline.IsZero() {
		return now.Add(min(settings.DefaultRequestTime, century))
	}
	left := min(settings.MaxRequestTime, century)
	if h.timeout > 0 {
		left = min(left, h.timeout)
	}
	if !h.deadline.IsZero() && h.deadline.Sub(now) < left {
		return h.deadline
	}
	return now.Add(left)
}
