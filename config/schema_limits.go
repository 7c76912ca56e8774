package config

import (
	"time"

	"github.com/patchbay-router/patchbay/config/internal/schema"
)

// Limits bounds what one peer can cost. Sizes are in bytes.
type Limits struct {
	// MaxMessageSize bounds a message or request body on every transport, after inflating.
	MaxMessageSize      int
	MaxUpstreamResponse int
	MaxDepth            int
	MaxHeaderSize       int
	OutboundQueue       int
	// SlowReaderHold is how long one reader may hold senders back in any 10 s; it may be Infinity.
	SlowReaderHold time.Duration
	// HelloTimeout is the time from connecting to WELCOME.
	HelloTimeout time.Duration
	// MaxCalls, MaxSubscriptions and MaxRegistrations are per session.
	MaxCalls         int
	MaxSubscriptions int
	MaxRegistrations int
	MaxBatch         int
	// An address may fail FailedLogins logins in any FailedLoginsPeriod.
	FailedLogins       int
	FailedLoginsPeriod time.Duration
}

func (l *Limits) declare(s schema.Scope) {
	s.Size("wamp.websocket.max_frame_size", &l.MaxMessageSize, 1, "4MB", "Largest message or request body on any transport, after inflating.").Also("limits.max_message_size")
	s = s.Under("limits")
	s.Size("max_upstream_response", &l.MaxUpstreamResponse, 1, "16MB", "Largest upstream response, after inflating.")
	s.Range("max_depth", &l.MaxDepth, 4, 10000, "128", "Deepest nesting of lists and dictionaries.")
	s.Size("max_header_size", &l.MaxHeaderSize, 256, "32KB", "All the headers of one HTTP request.")
	s.Size("outbound_queue", &l.OutboundQueue, 1, "10MB", "Bytes queued for one session. An empty queue takes one message of any permitted size.")
	s.Patience("slow_reader_hold", &l.SlowReaderHold, "2s", "How long one reader may hold senders back in any 10 s before it is closed; `infinity` suits pipelines.")
	s.Timeout("hello_timeout", &l.HelloTimeout, "10s", "Time from connecting to WELCOME.")
	s.Int("max_calls", &l.MaxCalls, 1, "100000", "Calls in flight per session.")
	s.Int("max_subscriptions", &l.MaxSubscriptions, 1, "100000", "Subscriptions per session.")
	s.Int("max_registrations", &l.MaxRegistrations, 1, "100000", "Registrations per session.")
	s.Int("max_batch", &l.MaxBatch, 1, "1000", "Entries in a JSON-RPC batch.")
	s.Int("failed_logins", &l.FailedLogins, 1, "30", "Failed logins from one address in each period.")
	s.Timeout("failed_logins.period", &l.FailedLoginsPeriod, "1m", "The period of `limits.failed_logins`.")
}
