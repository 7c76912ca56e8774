package patchbay

import (
	"github.com/patchbay-router/patchbay/internal/adminapi"
	"github.com/patchbay-router/patchbay/transports/admin"
	"github.com/patchbay-router/patchbay/transports/listener"
	"github.com/patchbay-router/patchbay/transports/websocket"
)

func (r *Router) mountAdmin() error {
	r.reloads.latest.Store(r.config)
	admin.Mount(&r.admin, admin.Router{
		Version: Version(), Hub: r.hub, Security: r.security, Gateway: r.gateway, Members: r.members,
		Config: r.reloads.latest.Load, Ready: r.Ready, WebSocket: websocket.WAMP(r.upgrader, r.hub),
		Listeners: func() (open []*listener.Listener) {
			for _, l := range r.listeners {
				open = append(open, l.Listener)
			}
			return open
		},
		Reload: func() (adminapi.Reloaded, error) {
			reloaded, err := r.ReloadFile()
			return adminapi.Reloaded(reloaded), err
		},
	})
	return nil
}
