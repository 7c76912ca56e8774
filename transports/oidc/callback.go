package oidc

import (
	"cmp"
	"crypto/subtle"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"time"

	gooidc "github.com/coreos/go-oidc/v3/oidc"
	"github.com/google/uuid"
	"github.com/valyala/fasthttp"
	"golang.org/x/oauth2"

	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/transports/web"
)

func (p *party) callback(ctx *fasthttp.RequestCtx, mount *auth.OIDCMount, name string) (string, *refusal) {
	code, state := param(ctx, "code", ""), param(ctx, "state", "")
	if code == "" || state == "" {
		p.log.Debug("OIDC callback without a code or state", "realm", mount.Realm, "error", standardCode(param(ctx, "error", "")))
		return "", badRequest("missing_code_or_state")
	}
	d, refused := p.declared(mount.Realm, name)
	if refused != nil {
		return "", refused
	}
	a, refused := p.resume(ctx, d, state)
	if refused != nil {
		return "", refused
	}
	provider, refused := p.reach(d)
	if refused != nil {
		return "", refused
	}
	peer := web.Conn(ctx).Peer.Addr()
	if p.security.Throttled(peer) != nil {
		return "", &refusal{fasthttp.StatusTooManyRequests, "too_many_failed_logins"}
	}
	if first, err := p.security.Spend(a.Nonce, time.UnixMilli(a.Expires).Add(time.Minute)); err != nil {
		return "", failure("ticket_issue_failed")
	} else if !first {
		return "", p.invalidState(d, "it has been used")
	}
	granted, claims, err := p.exchange(provider, d, a, code)
	if err != nil {
		if p.warn(d, "OIDC token exchange failed", err); isInvalidGrant(err) {
			p.security.CountFailure(mount.Realm, peer)
		}
		return "", badRequest("token_exchange_failed")
	}
	ticket := &auth.Ticket{
		AuthRealm: mount.Realm, AuthID: cmp.Or(claims.name(d.AuthIDClaim), claims.name("sub")), AuthMethod: auth.MethodOIDC,
		AuthRoles: d.realm.KnownGroups(roles(&d.OIDCProvider, claims, unverifiedClaims(granted.AccessToken))), OIDCProvider: d.name,
		Scope: auth.TicketScope{ClientID: a.ClientID, DeviceID: a.DeviceID},
	}
	if ticket.AuthID == "" {
		return "", badRequest("missing_authid_claim")
	}
	token, err := p.issue(d, ticket, granted, p.earlierTickets(ctx, mount.Realm))
	if err != nil {
		p.warn(d, "cannot issue a ticket for an OIDC login", err)
		return "", failure("ticket_issue_failed")
	}
	scopeFor(ctx, d).setTicket(ctx, mount.Realm, token.Reveal(), uuid.NewString(), int(ticket.ExpiresAt-ticket.IssuedAt))
	return a.Redirect, nil
}

// resume finds the attempt that this browser began with this provider.
func (p *party) resume(ctx *fasthttp.RequestCtx, d declaration, state string) (*attempt, *refusal) {
	switch realm, a, err := p.openState(state); {
	case err != nil:
		return nil, failure("ticket_issue_failed")
	case a == nil:
		return nil, p.invalidState(d, "the router did not make it")
	case time.Now().UnixMilli() >= a.Expires:
		return nil, badRequest("state_expired")
	case realm != d.realm.URI:
		return nil, badRequest("realm_mismatch")
	case a.Provider != d.name || param(ctx, "iss", d.Issuer) != d.Issuer:
		return nil, p.invalidState(d, "it is for another provider")
	case subtle.ConstantTimeCompare(ctx.Request.Header.Cookie(a.Cookie), []byte(a.Browser)) != 1:
		return nil, p.invalidState(d, "the browser lacks the login's cookie; the login route and redirect_uri must share a host or cookie_domain")
	default:
		return a, nil
	}
}

func (p *party) invalidState(d declaration, why string) *refusal {
	p.log.Debug("OIDC state refused", "realm", d.realm.URI, "provider", d.name, "reason", why)
	return badRequest("invalid_state")
}

// exchange trades the code for tokens, and returns them with the user's claims.
func (p *party) exchange(provider *provider, d declaration, a *attempt, code string) (*oauth2.Token, claims, error) {
	ctx := provider.context(p.running)
	granted, err := provider.oauth(d).Exchange(ctx, code, oauth2.VerifierOption(a.Verifier))
	if err != nil {
		return nil, nil, err
	}
	id, found, err := p.verifyIDToken(provider, d, granted)
	if err != nil {
		return nil, nil, err
	}
	if id.Nonce != a.Nonce {
		return nil, nil, errors.New("the ID token has another login's nonce")
	}
	if provider.UserInfoEndpoint() == "" {
		return granted, found, nil
	}
	var more claims
	info, err := provider.UserInfo(ctx, oauth2.StaticTokenSource(granted))
	if err == nil && info.Subject != id.Subject {
		err = errors.New("it describes another subject")
	} else if err == nil {
		err = info.Claims(&more)
	}
	if err != nil {
		p.warn(d, "OIDC userinfo failed; using the ID token alone", err)
	}
	maps.DeleteFunc(more, func(_ string, value json.RawMessage) bool { return string(value) == "null" })
	maps.Copy(found, more)
	return granted, found, nil
}

func idTokenOf(granted *oauth2.Token) string {
	text, _ := granted.Extra("id_token").(string)
	return text
}

func (p *party) verifyIDToken(provider *provider, d declaration, granted *oauth2.Token) (*gooidc.IDToken, claims, error) {
	if idTokenOf(granted) == "" {
		return nil, nil, errors.New("the provider sent no ID token")
	}
	id, err := provider.Verifier(&gooidc.Config{ClientID: d.ClientID}).Verify(p.running, idTokenOf(granted))
	if err != nil {
		return nil, nil, err
	}
	found := claims{}
	if err := id.Claims(&found); err != nil {
		return nil, nil, err
	}
	if len(id.Audience) > 1 && cmp.Or(found.name("azp"), d.ClientID) != d.ClientID {
		return nil, nil, errors.New("the ID token was issued to another client")
	}
	return id, found, nil
}

// issue completes the ticket, signs it, and stores the provider's tokens beside it.
func (p *party) issue(d declaration, ticket *auth.Ticket, granted *oauth2.Token, earlier []string) (auth.Secret, error) {
	if !d.realm.IsSSORealm {
		ticket.Scope.Realm = d.realm.URI
	}
	if d.AutoProvision {
		if err := p.security.Provision(d.realm.URI, ticket.AuthID, ticket.AuthRoles); err != nil {
			return "", err
		}
	}
	ticket.OIDCIDToken, ticket.OIDCAccessTokenExpiresIn = idTokenOf(granted), max(granted.ExpiresIn, 0)
	if cookieSize(ticket) > maxCookieSize {
		ticket.OIDCIDToken = "" // logout finds it in the store
	}
	if cookieSize(ticket) > maxCookieSize {
		return "", fmt.Errorf("the user's %d roles do not fit in a cookie", len(ticket.AuthRoles))
	}
	life := cmp.Or(d.TicketExpiry, p.security.TicketLife())
	token, err := p.security.IssueTicket(ticket, max(life, time.Until(unverifiedClaims(granted.RefreshToken).expiry())))
	if err != nil {
		return "", err
	}
	return token, p.keep(ticket, tokens{idTokenOf(granted), granted.RefreshToken, granted.Expiry, earlier})
}

// cookieSize allows for the signature and for the claims that issuing adds.
func cookieSize(ticket *auth.Ticket) int {
	const signed, added = 128, 256
	text, _ := json.Marshal(ticket) // it has only strings and numbers
	return len(ticketCookie) + len(ticket.AuthRealm) + signed + base64.RawURLEncoding.EncodedLen(len(text)+len(ticket.AuthID)+added)
}
