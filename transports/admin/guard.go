package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/transports/web"
)

// guard keeps the admin routes from other machines, and from pages of other sites
// that are open in an operator's browser.
type guard struct {
	config func() *config.Config
	// These describe the sockets as they were bound, which no reload changes.
	plainIsLoopback, tlsIsLoopback bool
}

func newGuard(current func() *config.Config) *guard {
	listeners := &current().Listeners
	return &guard{current, listeners.AdminHTTP.IsLoopback(), listeners.AdminHTTPS.IsLoopback()}
}

func (g *guard) protect(handler fasthttp.RequestHandler) fasthttp.RequestHandler {
	return after(handler, g.checkHost, checkOrigin, g.checkToken)
}

// after runs a handler once every check has passed.
func after(handler fasthttp.RequestHandler, checks ...route) fasthttp.RequestHandler {
	return func(ctx *fasthttp.RequestCtx) {
		for _, check := range checks {
			if err := check(ctx); err != nil {
				refuse(ctx, err)
				return
			}
		}
		handler(ctx)
	}
}

func (g *guard) onLoopback(ctx *fasthttp.RequestCtx) bool {
	if web.Conn(ctx).TLS != nil {
		return g.tlsIsLoopback
	}
	return g.plainIsLoopback
}

// checkHost defeats DNS rebinding, by which a foreign page becomes its own origin.
func (g *guard) checkHost(ctx *fasthttp.RequestCtx) error {
	if host := string(ctx.Host()); !ownHost(host, g.onLoopback(ctx), g.config().Operations.AdminHosts) {
		return refusal(fasthttp.StatusForbidden, "the host %.100q is not this router's; add its name to admin_api.allowed_hosts", host)
	}
	return nil
}

// ownHost ignores the port, which tunnels and containers change.
func ownHost(host string, onLoopback bool, allowed []string) bool {
	name := strings.TrimSuffix((&url.URL{Host: host}).Hostname(), ".")
	same := func(other string) bool { return strings.EqualFold(name, other) }
	if same("localhost") || slices.ContainsFunc(allowed, same) {
		return true
	}
	ip, err := netip.ParseAddr(name)
	return err == nil && (ip.IsLoopback() || !onLoopback)
}

func checkOrigin(ctx *fasthttp.RequestCtx) error {
	origin, site := string(ctx.Request.Header.Peek(fasthttp.HeaderOrigin)), string(ctx.Request.Header.Peek("Sec-Fetch-Site"))
	if origin != "" && !web.TrustsOrigin(ctx, origin) || origin == "" && (site == "cross-site" || site == "same-site") {
		return refusal(fasthttp.StatusForbidden, "pages of other origins may not use the admin routes")
	}
	return nil
}

func (g *guard) checkToken(ctx *fasthttp.RequestCtx) error {
	token := g.config().Operations.AdminToken
	if token == "" {
		if g.onLoopback(ctx) {
			return nil
		}
		return refusal(fasthttp.StatusForbidden, "this listener is not on loopback, so the admin routes are closed until admin_api.token is set")
	}
	scheme, offered, _ := strings.Cut(string(ctx.Request.Header.Peek(fasthttp.HeaderAuthorization)), " ")
	// Comparing digests hides the token's length too.
	want, got := sha256.Sum256([]byte(token.Reveal())), sha256.Sum256([]byte(strings.TrimSpace(offered)))
	if subtle.ConstantTimeCompare(want[:], got[:]) == 1 && strings.EqualFold(scheme, "Bearer") {
		return nil
	}
	ctx.Response.Header.Set(fasthttp.HeaderWWWAuthenticate, `Bearer realm="patchbay"`)
	return refusal(fasthttp.StatusUnauthorized, "send admin_api.token as a bearer token")
}
