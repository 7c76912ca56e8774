package config

import (
	"time"

	"github.com/patchbay-router/patchbay/config/internal/schema"
)

// WebSocket applies to WebSocket connections on every listener. The message
// size limit is Limits.MaxMessageSize.
type WebSocket struct {
	Ping Ping
	// IdleTimeout may be Infinity.
	IdleTimeout  time.Duration
	Compression  bool
	DeflateLevel int
}

func (w *WebSocket) declare(s schema.Scope) {
	s = s.Under("wamp.websocket")
	w.Ping.declare(s, "20s", "2").Also("wamp.websocket.ping.interval")
	s.Idle("idle_timeout", &w.IdleTimeout, "8h", "Close a connection on which nothing, not even a pong, has arrived for this long.")
	s.Flag("compression_enabled", &w.Compression, "off", "Accept permessage-deflate from clients that offer it.")
	s.Range("deflate.level", &w.DeflateLevel, 0, 9, "5", "Compression effort.")
	s.NoEffect("Only the compression level can be tuned.", "deflate.mem_level", "deflate.strategy",
		"deflate.server_context_takeover", "deflate.client_context_takeover",
		"deflate.server_max_window_bits", "deflate.client_max_window_bits")
}
