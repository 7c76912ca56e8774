// Package oidc logs browsers in through a realm's OpenID Connect provider and gives
// them the ticket and CSRF cookies that the other transports accept.
//
// A login in progress lives in its sealed state parameter and a provider's tokens in
// the store, so no step depends on the process that served the one before.
package oidc

import (
	"context"
	"log/slog"
	"net"
	"strings"
	"sync"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/security"
	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/transports/web"
)

// party is the router as a relying party.
type party struct {
	settings  config.OIDC
	security  *security.Service
	providers *providers
	log       *slog.Logger
	// running ends when the router stops.
	running context.Context
}

// Mount serves the routes and starts renewing tokens, for which it wraps the hub's
// Authenticator. Call it before any session opens, and stop after the last has ended.
func Mount(mux *web.Mux, hub *session.Hub, service *security.Service, settings config.OIDC, log *slog.Logger) (stop func()) {
	running, cancel := context.WithCancel(context.Background())
	p := &party{settings, service, newProviders(), log, running}
	byPrefix := map[string][]auth.OIDCMount{}
	for _, mount := range settings.Mounts {
		prefix := mount.Base + "/oidc/"
		byPrefix[prefix] = append(byPrefix[prefix], mount)
	}
	for prefix, mounts := range byPrefix {
		mux.HandleTree(prefix, func(ctx *fasthttp.RequestCtx) {
			p.serve(ctx, chooseMount(ctx, mounts), string(ctx.URI().PathOriginal()[len(prefix):]))
		})
	}
	renewer := &renewer{party: p, Authenticator: hub.Authenticator, hub: hub}
	hub.Authenticator = renewer
	var renewing sync.WaitGroup
	renewing.Go(renewer.run)
	return func() {
		cancel()
		renewing.Wait()
		p.providers.transport.CloseIdleConnections()
	}
}

// chooseMount prefers a mount for the request's own host, and then one for HTTPS:
// behind a TLS proxy a request has both schemes.
func chooseMount(ctx *fasthttp.RequestCtx, mounts []auth.OIDCMount) *auth.OIDCMount {
	host := string(ctx.Host())
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	for _, wanted := range []string{strings.ToLower(host), ""} {
		var plain *auth.OIDCMount
		for i, mount := range mounts {
			switch {
			case mount.Host != wanted:
			case mount.HTTPS && web.Secure(ctx):
				return &mounts[i]
			case mount.HTTP && web.Conn(ctx).TLS == nil:
				plain = &mounts[i]
			}
		}
		if plain != nil {
			return plain
		}
	}
	return nil
}

// refusal is a status and the code in its body.
type refusal struct {
	status int
	code   string
}

func badRequest(code string) *refusal { return &refusal{fasthttp.StatusBadRequest, code} }
func failure(code string) *refusal    { return &refusal{fasthttp.StatusInternalServerError, code} }

func (p *party) serve(ctx *fasthttp.RequestCtx, mount *auth.OIDCMount, route string) {
	provider, isCallback := strings.CutSuffix(route, "/callback")
	if mount == nil || route != "login" && route != "logout" && !isCallback {
		web.Refuse(ctx, fasthttp.StatusNotFound, "not found")
		return
	}
	header := &ctx.Response.Header
	header.Set(fasthttp.HeaderCacheControl, "no-store")
	header.Set(fasthttp.HeaderReferrerPolicy, "no-referrer")
	var location string
	var refused *refusal
	switch {
	case route == "logout" && (ctx.IsGet() || ctx.IsPost()):
		location, refused = p.logout(ctx, mount)
	case !ctx.IsGet():
		refused = &refusal{fasthttp.StatusMethodNotAllowed, "method_not_allowed"}
		if header.Set(fasthttp.HeaderAllow, "GET"); route == "logout" {
			header.Set(fasthttp.HeaderAllow, "GET, POST")
		}
	case isCallback:
		location, refused = p.callback(ctx, mount, provider)
	default:
		location, refused = p.login(ctx, mount)
	}
	if refused != nil {
		ctx.SetStatusCode(refused.status)
		ctx.SetContentType("application/json")
		ctx.SetBodyString(`{"error":"` + refused.code + `"}`)
		return
	}
	ctx.SetStatusCode(fasthttp.StatusFound)
	header.Set(fasthttp.HeaderLocation, location)
}

// declared reads the realm afresh each time, so a reload applies at once.
func (p *party) declared(realm, name string) (declaration, *refusal) {
	if policy := p.security.Policy(realm); policy != nil {
		if settings, ok := policy.OIDCProviders[name]; ok {
			return declaration{settings, policy, name}, nil
		}
	}
	return declaration{}, &refusal{fasthttp.StatusNotFound, "unknown_provider"}
}

// declaration is a provider as a realm declares it.
type declaration struct {
	auth.OIDCProvider
	realm *auth.Policy
	name  string
}

func (p *party) warn(d declaration, message string, err error) {
	p.log.Warn(message, "realm", d.realm.URI, "provider", d.name, "error", describe(err))
}

func (p *party) reach(d declaration) (*provider, *refusal) {
	found, err := p.providers.get(p.running, d, func(err error) { p.warn(d, "OIDC discovery failed", err) })
	if err != nil {
		return nil, failure("provider_unavailable")
	}
	return found, nil
}

// param reads the query, and then a posted form.
func param(ctx *fasthttp.RequestCtx, name, absent string) string {
	for _, args := range []*fasthttp.Args{ctx.QueryArgs(), ctx.PostArgs()} {
		if value := args.Peek(name); len(value) > 0 {
			return string(value)
		}
	}
	return absent
}
