package patchbay

import (
	"github.com/patchbay-router/patchbay/actors/security"
	"github.com/patchbay-router/patchbay/internal/store"
)

// startSecurity starts the configured realms and decides who may join them.
func (r *Router) startSecurity() (err error) {
	r.store = store.New(r.config.Operations.DataDir)
	r.cleanups = append(r.cleanups, func() {
		if err := r.store.Close(); err != nil {
			r.log.Error("closing the store", "error", err)
		}
	})
	r.security, err = security.New(r.config, r.realms, r.store, r.log)
	r.hub.Authenticator = r.security
	return err
}
