package patchbay

import (
	"net"
	"os"
	"path/filepath"
	"strings"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/transports/listener"
	"github.com/patchbay-router/patchbay/transports/rawsocket"
	"github.com/patchbay-router/patchbay/transports/web"
	"github.com/patchbay-router/patchbay/transports/websocket"
)

// served is a listener and what it does with a connection.
type served struct {
	*listener.Listener
	handle func(*listener.Conn)
}

// Addr returns the address of the listener with that key prefix, such as
// "api_gateway.http" or "wamp.tcp", or nil if it is not open.
func (r *Router) Addr(name string) net.Addr {
	for _, l := range r.listeners {
		if l.Name() == name {
			return l.Addr()
		}
	}
	return nil
}

func (r *Router) mountWAMP() error {
	r.public.Handle("/ws", websocket.WAMP(r.upgrader, r.hub))
	return nil
}

func (r *Router) openListeners() error {
	all := &r.config.Listeners
	for _, http := range []struct {
		settings config.HTTPListener
		mux      *web.Mux
	}{{all.HTTP, &r.public}, {all.HTTPS, &r.public}, {all.AdminHTTP, &r.admin}, {all.AdminHTTPS, &r.admin}} {
		if err := r.listenHTTP(http.settings, http.mux); err != nil {
			return err
		}
	}
	for _, settings := range []config.RawSocketListener{all.RawTCP, all.RawTLS} {
		if _, err := r.listen(settings.Listener, rawsocket.Handler(r.engine, r.hub, settings)); err != nil {
			return err
		}
	}
	if all.Unix.Enabled {
		settings := all.RawTCP
		settings.Name = "wamp.unix"
		return r.listenUnix(all.Unix.Path, settings.Listener, rawsocket.Handler(r.engine, r.hub, settings))
	}
	return nil
}

func (r *Router) listenHTTP(settings config.HTTPListener, mux *web.Mux) error {
	l, err := r.listen(settings.Listener, web.NewServer(settings, r.config.Limits, mux, r.engine, r.log).ServeConn, web.Protocols()...)
	if l != nil {
		l.HandshakeTimeout = settings.HandshakeTimeout
	}
	return err
}

// listen opens a listener if it is enabled. It accepts once the router has started.
func (r *Router) listen(settings config.Listener, handle func(*listener.Conn), protocols ...string) (*listener.Listener, error) {
	if !settings.Enabled {
		return nil, nil
	}
	l, err := listener.Listen(settings, r.log, protocols...)
	if err == nil {
		r.keep(l, handle)
	}
	return l, err
}

func (r *Router) listenUnix(path string, settings config.Listener, handle func(*listener.Conn)) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	l, err := listener.ListenUnix(path, settings, r.log)
	if err == nil {
		r.keep(l, handle)
	}
	return err
}

func (r *Router) keep(l *listener.Listener, handle func(*listener.Conn)) {
	r.listeners = append(r.listeners, &served{l, handle})
	r.cleanups = append(r.cleanups, l.Close)
}

func (r *Router) serve() {
	r.serving.Store(true)
	serve := func(admin bool) {
		for _, l := range r.listeners {
			if strings.HasPrefix(l.Name(), "admin_api.") == admin {
				l.Serve(l.handle)
				r.log.Info("listening", "listener", l.Name(), "address", l.Addr().String())
			}
		}
	}
	serve(true)
	r.whenJoined(func() { serve(false) })
}
