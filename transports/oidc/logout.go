package oidc

import (
	"cmp"
	"net/url"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/transports/web"
)

// maxEarlierTickets bounds the logins that one logout reaches back to.
const maxEarlierTickets = 8

// earlierTickets lists the ticket whose cookie a login is about to replace, and those before it.
func (p *party) earlierTickets(ctx *fasthttp.RequestCtx, realm string) []string {
	token := string(ctx.Request.Header.Cookie(ticketCookie + realm))
	ticket, err := p.security.VerifyTicket(auth.Secret(token))
	if err != nil {
		return nil
	}
	attached, _ := p.security.Attached(ticket) // a fault of the store is logged
	earlier := append([]string{token}, readTokens(attached).Earlier...)
	return earlier[:min(len(earlier), maxEarlierTickets)]
}

// logout revokes and clears first, so that no mistake in the request leaves the user logged in.
func (p *party) logout(ctx *fasthttp.RequestCtx, mount *auth.OIDCMount) (string, *refusal) {
	var mistake *refusal
	realm := param(ctx, "realm", mount.Realm)
	if !auth.FitsCookieName(realm) {
		realm, mistake = mount.Realm, badRequest("invalid_realm")
	}
	// A ticket that is not genuine needs no revoking, and a fault of the store is logged.
	ticket, attached, _ := p.security.Logout(auth.Secret(ctx.Request.Header.Cookie(ticketCookie + realm)))
	held := readTokens(attached)
	for _, earlier := range held.Earlier {
		_, _ = p.security.RevokeTicket(auth.Secret(earlier))
	}
	d, _ := p.declared(realm, mount.Provider)
	byProvider := false
	if ticket != nil {
		if own, unknown := p.declared(ticket.AuthRealm, ticket.OIDCProvider); unknown == nil {
			d, byProvider = own, true
		}
	}
	scope := scopeFor(ctx, d)
	domain, sameSite := param(ctx, "cookie_domain", scope.domain), strings.ToLower(param(ctx, "cookie_same_site", ""))
	if mode, known := sameSites[sameSite]; isCookieDomain(domain) && (known || sameSite == "") {
		scope.domain, scope.sameSite = domain, cmp.Or(mode, scope.sameSite)
	} else {
		mistake = badRequest("invalid_cookie_attribute")
	}
	scope.setTicket(ctx, realm, "", "", -1)

	target, offSite := requestedRedirect(ctx, d)
	if mistake = cmp.Or(mistake, offSite); mistake != nil || !byProvider {
		return target, mistake
	}
	provider, _ := p.reach(d)
	if provider == nil || provider.endSession == "" {
		return target, nil
	}
	if strings.HasPrefix(target, "/") {
		origin := web.OwnOrigin(ctx)
		if callback, _ := originOf(d.RedirectURI); callback == "https://"+string(ctx.Host()) {
			origin = callback // a TLS proxy need not say that it is one
		}
		target = origin + target
	}
	query := url.Values{"client_id": {d.ClientID}, "post_logout_redirect_uri": {target}}
	if hint := cmp.Or(held.ID, ticket.OIDCIDToken); hint != "" {
		query.Set("id_token_hint", hint)
	}
	if strings.Contains(provider.endSession, "?") {
		return provider.endSession + "&" + query.Encode(), nil
	}
	return provider.endSession + "?" + query.Encode(), nil
}
