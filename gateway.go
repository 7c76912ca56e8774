package patchbay

import (
	"context"
	"fmt"
	"slices"

	"github.com/patchbay-router/patchbay/actors/gateway"
	"github.com/patchbay-router/patchbay/config"
)

// UpstreamAuth gets the tokens of one gateway service, for a scheme that the
// auth.fetch keys cannot describe.
type UpstreamAuth = gateway.Authenticator

// UpstreamToken is what an UpstreamAuth returns.
type UpstreamToken = gateway.Token

// ErrCredentialsRejected, returned or wrapped by an UpstreamAuth, has the service's
// secret read again.
var ErrCredentialsRejected = gateway.ErrCredentialsRejected

// WithUpstreamAuth has a gateway service get its tokens from auth. They are cached,
// refreshed and placed as the service's auth.cache and auth.apply keys say.
func WithUpstreamAuth(service string, auth UpstreamAuth) Option {
	return func(r *Router) {
		if r.upstreamAuth == nil {
			r.upstreamAuth = map[string]UpstreamAuth{}
		}
		r.upstreamAuth[service] = auth
	}
}

// Gateway gives access to the router's gateway services.
func (r *Router) Gateway() *gateway.Gateway { return r.gateway }

// startGateway runs when the listeners are bound but not yet accepting, so that no
// client finds a configured procedure missing.
func (r *Router) startGateway() error {
	for name := range r.upstreamAuth {
		if !slices.ContainsFunc(r.config.Gateway.Services, func(s config.Service) bool { return s.Name == name }) {
			return fmt.Errorf("WithUpstreamAuth: there is no gateway service %q", name)
		}
	}
	r.gateway = gateway.New(r.hub, r.config.WAMP, r.upstreamAuth)
	return r.gateway.Apply(context.Background(), r.config.Gateway)
}

func (r *Router) stopGateway() {
	if r.gateway != nil {
		r.gateway.Close()
	}
}
