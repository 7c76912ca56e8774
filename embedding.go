package patchbay

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/patchbay-router/patchbay/actors/local"
	"github.com/patchbay-router/patchbay/actors/service"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/transports/publicrpc"
)

// embedding is the part of a Router that serves the program around it.
type embedding struct {
	services *service.Host
	// rpc is nil while jsonrpc.realm is not set.
	rpc *publicrpc.Face
	// initialServices are those of WithService.
	initialServices []*Service

	clientsMu sync.Mutex
	clients   map[Client]*local.Client
}

// LocalConfig returns a configuration to develop with: every listener is on loopback,
// and there is one realm, which is open to all and served over JSON-RPC too.
func LocalConfig(realm string) *config.Config {
	cfg := config.Default()
	cfg.BindLoopback()
	cfg.Realms = append(cfg.Realms, auth.Realm{URI: realm, Open: true})
	cfg.JSONRPC.Realm = realm
	return cfg
}

// WithService registers a service before the first client can connect.
func WithService(s *Service) Option {
	return func(r *Router) { r.initialServices = append(r.initialServices, s) }
}

// Register serves a service until the router stops. When it returns, the routes can be
// called from every face; on an error none can. Later changes to s have no effect.
func (r *Router) Register(s *Service) error {
	definition := s.definition
	var err error
	if definition.Realm, err = r.realmOr(definition.Realm); err == nil && s.mistake == nil {
		ctx, cancel := context.WithTimeout(context.Background(), registrationPatience)
		defer cancel()
		err = r.services.Add(ctx, definition)
	}
	if err = errors.Join(s.mistake, err); err != nil {
		return fmt.Errorf("service %q: %w", definition.Name, err)
	}
	return nil
}

// realmOr returns the named realm, or else jsonrpc.realm, or else the only one.
func (r *Router) realmOr(named string) (string, error) {
	if named != "" {
		return named, nil
	}
	if r.config.JSONRPC.Realm != "" {
		return r.config.JSONRPC.Realm, nil
	}
	candidates := slices.DeleteFunc(slices.Clone(r.config.Realms), func(realm auth.Realm) bool {
		return realm.URI == auth.MasterRealmURI || realm.IsPrototype
	})
	if len(candidates) != 1 {
		return "", fmt.Errorf("the router has %d realms and no jsonrpc.realm, so name one with In", len(candidates))
	}
	return candidates[0].URI, nil
}

func (r *Router) startServices() error {
	r.services, r.clients = service.NewHost(r.hub, r.config.JSONRPC), map[Client]*local.Client{}
	for _, s := range r.initialServices {
		if err := r.Register(s); err != nil {
			return err
		}
	}
	return nil
}

func (r *Router) stopServices() {
	if r.rpc != nil {
		r.rpc.Close()
	}
	if r.services != nil {
		r.services.Close()
	}
}
