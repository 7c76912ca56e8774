package patchbay

import (
	"github.com/patchbay-router/patchbay/transports/admin"
	"github.com/patchbay-router/patchbay/transports/websocket"
)

func (r *Router) mountAdmin() error {
	admin.MountHealth(&r.admin, r.Ready)
	r.admin.Handle("/ws", websocket.WAMP(r.upgrader, r.hub))
	return nil
}
