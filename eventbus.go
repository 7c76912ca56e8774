package patchbay

import "github.com/patchbay-router/patchbay/transports/eventbus"

// startEventBus serves the Vert.x event-bus bridge, if it has a realm.
func (r *Router) startEventBus() error {
	settings := &r.config.EventBus
	if settings.Realm == "" {
		return nil
	}
	bridge, err := eventbus.New(r.hub, r.security, r.config)
	if err != nil {
		return err
	}
	r.cleanups = append(r.cleanups, bridge.Close)
	bridge.Mount(&r.public, r.upgrader)
	serve := bridge.TCP(r.engine)
	if _, err := r.listen(settings.TCP, serve); err != nil {
		return err
	}
	if _, err := r.listen(settings.TLS, serve); err != nil || !settings.Unix.Enabled {
		return err
	}
	unix := settings.TCP
	unix.Name = "eventbus.unix"
	return r.listenUnix(settings.Unix.Path, unix, serve)
}
