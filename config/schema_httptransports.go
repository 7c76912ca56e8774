package config

import (
	"time"

	"github.com/patchbay-router/patchbay/config/internal/schema"
)

// HTTPTransports holds long-poll, SSE and the queue they share.
type HTTPTransports struct {
	LongPoll LongPoll
	SSE      SSE
	Queue    TransportQueue
}

// LongPoll governs the long-poll transport.
type LongPoll struct {
	// PollTimeout is how long /receive is held.
	PollTimeout time.Duration
	// IdleTimeout is that of the HTTP connection; it may be Infinity.
	IdleTimeout            time.Duration
	ResetIdleTimeoutOnSend bool
}

// SSE governs the server-sent events transport.
type SSE struct {
	// IdleTimeout is that of the HTTP connection; it may be Infinity.
	IdleTimeout            time.Duration
	ResetIdleTimeoutOnSend bool
	PingEnabled            bool
	PingInterval           time.Duration
	// ReplayBytes is how much of what was written is kept for a stream that resumes.
	ReplayBytes int
}

// TransportQueue bounds the messages that wait for a poll or a stream.
type TransportQueue struct {
	// MaxMessages of 0 means no limit on the count.
	MaxMessages int
	MaxBytes    int
	// MaxTransports bounds the long-poll transports, and apart from them the SSE ones.
	MaxTransports int
	// MessageTTL and TransportTTL may be Infinity.
	MessageTTL, TransportTTL time.Duration
	EvictionInterval         time.Duration
}

func (h *HTTPTransports) declare(s schema.Scope) {
	poll := s.Under("wamp.longpoll")
	poll.Timeout("poll_timeout", &h.LongPoll.PollTimeout, "30s", "How long a poll is held.").Also("wamp_longpoll.idle_timeout")
	poll.Idle("idle_timeout", &h.LongPoll.IdleTimeout, "10m", "How long an HTTP/1.1 connection may idle after a long-poll request. Must exceed `poll_timeout`.")
	poll.Flag("reset_idle_timeout_on_send", &h.LongPoll.ResetIdleTimeoutOnSend, "on", "Count what the router sends as activity.")

	sse := s.Under("wamp.sse")
	sse.Idle("idle_timeout", &h.SSE.IdleTimeout, "10m", "Close a stream that has been idle this long. Its session lives on.")
	sse.Flag("reset_idle_timeout_on_send", &h.SSE.ResetIdleTimeoutOnSend, "on", "Count what the router sends as activity.")
	sse.Flag("ping.enabled", &h.SSE.PingEnabled, "on", "Send keep-alive comments on a stream.")
	sse.Timeout("ping.interval", &h.SSE.PingInterval, "15s", "Time between them.")
	sse.Size("replay_bytes", &h.SSE.ReplayBytes, 1, "1MB", "Written events kept for a stream that resumes with `Last-Event-ID`.")

	queue := s.Under("wamp.transport_queue")
	queue.Int("max_messages", &h.Queue.MaxMessages, 0, "0", "Messages queued for one transport; 0 means no limit on the count.")
	queue.Size("max_bytes", &h.Queue.MaxBytes, 1, "10MB", "Bytes queued for one transport.")
	queue.Int("max_transports", &h.Queue.MaxTransports, 1, "100000", "Long-poll transports at one time, and as many SSE ones and SockJS ones.")
	queue.Idle("message_ttl", &h.Queue.MessageTTL, "5m", "End the session when a message has waited this long.")
	queue.Idle("transport_ttl", &h.Queue.TransportTTL, "1h", "End a transport after this long without a request.")
	queue.Timeout("eviction_interval", &h.Queue.EvictionInterval, "5s", "How often those two are checked.")
	queue.Notice("the router closes a session whose queue overflows instead of dropping messages", "overflow_strategy")
	queue.NoEffect("Each transport has its own queue.", "partitions")
}

func (h *HTTPTransports) check(k *checker) {
	if h.LongPoll.IdleTimeout <= h.LongPoll.PollTimeout {
		k.invalid("wamp.longpoll.idle_timeout", "expected more than wamp.longpoll.poll_timeout, which is %s", h.LongPoll.PollTimeout)
	}
}
