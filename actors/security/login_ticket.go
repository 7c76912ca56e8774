package security

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// verifyOffered counts only a forgery as a failed login: a stale ticket is no guess.
func (s *Service) verifyOffered(g *guard, token auth.Secret, peer netip.Addr) (*auth.Ticket, *wamp.Abort) {
	ticket, forged, refusal := s.verify(token)
	if forged {
		return nil, s.fail(g, peer, refusal)
	}
	if refusal == nil && ticket.Refresh {
		return nil, ticketRefusal("a refresh token cannot be used to log in")
	}
	return ticket, refusal
}

// ticketFits checks that a ticket was meant for the realm. A user of the same name
// in another realm is someone else, unless both keep their credentials in one.
func ticketFits(policy *auth.Policy, t *auth.Ticket, method string) *wamp.Abort {
	signer, vouched := policy.URI, t.AuthMethod == auth.MethodOIDC
	switch account := policy.Account(auth.FoldName(t.AuthID)); {
	case vouched && t.AuthRealm == policy.URI:
	case account != nil:
		signer = account.Home
	case vouched && t.Scope.Realm == "":
		signer = cmp.Or(policy.SSORealmURI, signer)
	}
	if t.AuthRealm != signer || t.Scope.Realm != "" && t.Scope.Realm != policy.URI {
		return ticketRefusal("the ticket is for another realm")
	}
	if (vouched || method == auth.MethodCookie) && !policy.Accepts(t.AuthMethod) {
		return wamp.Abortf(auth.ErrNoAuthMethod, "the realm's authmethods do not list %s", t.AuthMethod)
	}
	return nil
}

// byTicket admits the holder of a verified ticket.
func (s *Service) byTicket(g *guard, t *auth.Ticket, method string, peer netip.Addr, narrow []string) (*session.Login, *wamp.Abort) {
	if refusal := ticketFits(g.Policy, t, method); refusal != nil {
		return nil, refusal
	}
	if err := s.providerWithdrawn(t); err != nil {
		return nil, ticketRefusal(err)
	}
	applicant := auth.Applicant{AuthID: auth.FoldName(t.AuthID), Method: method, Peer: peer, Narrow: narrow}
	if t.AuthMethod == auth.MethodOIDC {
		provisioned, refusal := s.provisioned(g, applicant.AuthID)
		if refusal != nil {
			return nil, refusal
		}
		applicant.Claims = &auth.Claims{Roles: t.AuthRoles, Provisioned: provisioned}
	}
	a, refusal := s.admit(g, applicant)
	if refusal != nil {
		return nil, refusal
	}
	t.OIDCIDToken = "" // the session keeps the rest
	if a.ticket = t; method == auth.MethodCookie {
		return a.login(t.AuthMethod), nil
	}
	return a.login(method), nil
}

// byCookie tries the realm's own cookie, then those of SSO realms.
func (s *Service) byCookie(g *guard, cookies map[string]string, peer netip.Addr, narrow []string) (*session.Login, *wamp.Abort) {
	if !g.Accepts(auth.MethodCookie) {
		return nil, wamp.Abortf(auth.ErrNoAuthMethod, "the realm's authmethods do not list %s", auth.MethodCookie)
	}
	candidates := []string{g.URI}
	for _, uri := range slices.Sorted(maps.Keys(cookies)) {
		if other := s.guard(uri); other != nil && other.IsSSORealm && uri != g.URI {
			candidates = append(candidates, uri)
		}
	}
	var first *wamp.Abort
	for _, uri := range candidates {
		if cookies[uri] == "" {
			continue
		}
		if refusal := s.failures.check(peer, s.now()); refusal != nil {
			return nil, refusal
		}
		ticket, refusal := s.verifyOffered(g, auth.Secret(cookies[uri]), peer)
		if refusal == nil {
			var login *session.Login
			if login, refusal = s.byTicket(g, ticket, auth.MethodCookie, peer, narrow); refusal == nil {
				return login, nil
			}
		}
		first = cmp.Or(first, refusal)
	}
	return nil, cmp.Or(first, wamp.Abortf(wamp.ErrAuthenticationFailed, "the request has no ticket cookie for this realm"))
}
