package patchbay

import (
	"github.com/patchbay-router/patchbay/transports/longpoll"
	"github.com/patchbay-router/patchbay/transports/sse"
)

// mountHTTPTransports serves WAMP over long-poll and server-sent events.
func (r *Router) mountHTTPTransports() error {
	settings := r.config.HTTPTransports
	r.cleanups = append(r.cleanups,
		longpoll.Mount(&r.public, r.hub, r.security, settings, r.affinity),
		sse.Mount(&r.public, r.hub, r.security, settings, r.affinity))
	return nil
}
