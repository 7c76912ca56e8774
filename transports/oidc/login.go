package oidc

import (
	"crypto/rand"
	"errors"
	"net/http"
	"regexp"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	gooidc "github.com/coreos/go-oidc/v3/oidc"
	"github.com/valyala/fasthttp"
	"golang.org/x/oauth2"

	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/transports/web"
)

// randomText matches what rand.Text makes.
var randomText = regexp.MustCompile(`^[A-Z2-7]{26,64}$`)

func (p *party) login(ctx *fasthttp.RequestCtx, mount *auth.OIDCMount) (string, *refusal) {
	d, refused := p.declared(mount.Realm, param(ctx, "provider", mount.Provider))
	if refused != nil {
		return "", refused
	}
	a := &attempt{
		Provider: d.name, Nonce: rand.Text(), Verifier: oauth2.GenerateVerifier(),
		ClientID: param(ctx, "client_id", ""), DeviceID: param(ctx, "device_id", ""),
	}
	if a.Redirect, refused = requestedRedirect(ctx, d); refused != nil {
		return "", refused
	}
	if !isScopeName(a.ClientID) || !isScopeName(a.DeviceID) {
		return "", badRequest("invalid_client_or_device_id")
	}
	provider, refused := p.reach(d)
	if refused != nil {
		return "", refused
	}
	if !isEndpoint(provider.Endpoint().AuthURL, d.AllowUnsafeHTTP) {
		p.warn(d, "cannot begin an OIDC login", errors.New("the provider's authorization_endpoint is missing or not https"))
		return "", failure("authorization_url_failed")
	}
	a.Expires = time.Now().Add(p.settings.LoginTimeout).UnixMilli()
	a.Cookie, a.Browser = p.markBrowser(ctx, d)
	state, err := p.sealState(mount.Realm, a)
	if err != nil {
		p.warn(d, "cannot begin an OIDC login", err)
		return "", failure("authorization_url_failed")
	}
	return provider.oauth(d).AuthCodeURL(state, gooidc.Nonce(a.Nonce), oauth2.S256ChallengeOption(a.Verifier)), nil
}

func isScopeName(name string) bool {
	return len(name) <= auth.MaxScopeLength && utf8.ValidString(name) && !strings.ContainsFunc(name, unicode.IsControl)
}

// markBrowser sets the cookie that the callback must show. A browser keeps the mark
// it has, so that logins in several tabs do not spoil each other.
func (p *party) markBrowser(ctx *fasthttp.RequestCtx, d declaration) (name, mark string) {
	// Lax whatever the ticket's setting: the callback is a navigation from another site.
	scope := cookieScope{d.CookieDomain, http.SameSiteLaxMode, web.Secure(ctx)}
	if name = loginCookie; scope.secure && scope.domain == "" {
		name = "__Host-" + name // which no sibling domain can plant
	}
	if mark = string(ctx.Request.Header.Cookie(name)); !randomText.MatchString(mark) {
		mark = rand.Text()
	}
	scope.set(ctx, name, mark, int(p.settings.LoginTimeout/time.Second)+1, true)
	return name, mark
}
