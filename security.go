package patchbay

import (
	"github.com/patchbay-router/patchbay/actors/security"
	"github.com/patchbay-router/patchbay/internal/store"
	"github.com/patchbay-router/patchbay/protocol/auth"
)

func (r *Router) openStore() error {
	r.store = store.New(r.config.Operations.DataDir)
	r.cleanups = append(r.cleanups, func() {
		if err := r.store.Close(); err != nil {
			r.log.Error("cannot close the store", "error", err)
		}
	})
	return nil
}

// startSecurity starts the realms and puts their rules in front of every session.
func (r *Router) startSecurity() (err error) {
	if r.security, err = security.New(r.config, r.realms, r.store, r.log); err != nil {
		return err
	}
	r.hub.Authenticator = r.security
	return nil
}

// SetRealms replaces the router's realms, with their users and grants. Live sessions
// stay, but lose at once whatever the new realms do not allow them. If the realms
// have a mistake, nothing changes.
func (r *Router) SetRealms(realms []auth.Realm) error { return r.security.Load(realms) }
