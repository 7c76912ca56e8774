package oidc

import (
	"net/http"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/transports/web"
)

const (
	ticketCookie = "bondy_ticket_"
	csrfCookie   = "bondy_csrf_"
	loginCookie  = "patchbay_login"
	// maxCookieSize is the most that browsers keep of a name and value.
	maxCookieSize = 4096
)

var sameSites = map[string]http.SameSite{"lax": http.SameSiteLaxMode, "strict": http.SameSiteStrictMode, "none": http.SameSiteNoneMode}

// cookieScope is where a browser sends a cookie.
type cookieScope struct {
	domain   string
	sameSite http.SameSite
	secure   bool
}

// scopeFor takes an https callback as proof of a TLS proxy, even one that adds no header.
func scopeFor(ctx *fasthttp.RequestCtx, d declaration) cookieScope {
	origin, _ := originOf(d.RedirectURI)
	proxied := strings.HasPrefix(origin, "https:")
	return cookieScope{d.CookieDomain, max(sameSites[d.CookieSameSite], http.SameSiteLaxMode), web.Secure(ctx) || proxied}
}

// set clears the cookie if seconds is negative.
func (s cookieScope) set(ctx *fasthttp.RequestCtx, name, value string, seconds int, httpOnly bool) {
	cookie := http.Cookie{
		Name: name, Value: value, Path: "/", Domain: s.domain, MaxAge: seconds, HttpOnly: httpOnly, SameSite: s.sameSite,
		Secure: s.secure || s.sameSite == http.SameSiteNoneMode, // browsers refuse None without it
	}
	ctx.Response.Header.Add(fasthttp.HeaderSetCookie, cookie.String())
}

func (s cookieScope) setTicket(ctx *fasthttp.RequestCtx, realm, ticket, csrf string, seconds int) {
	s.set(ctx, ticketCookie+realm, ticket, seconds, true)
	s.set(ctx, csrfCookie+realm, csrf, seconds, false)
}

func isCookieDomain(domain string) bool {
	return (&http.Cookie{Name: loginCookie, Domain: domain}).Valid() == nil
}
