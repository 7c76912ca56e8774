package patchbay

import "github.com/patchbay-router/patchbay/transports/oidc"

// mountOIDC serves the logins of browsers through the realms' OpenID Connect providers.
func (r *Router) mountOIDC() error {
	if len(r.config.OIDC.Mounts) > 0 {
		r.cleanups = append(r.cleanups, oidc.Mount(&r.public, r.hub, r.security, r.config.OIDC, r.log))
	}
	return nil
}
