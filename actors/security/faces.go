package security

import (
	"net/netip"
	"time"

	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// The methods here serve faces that have no HELLO. Each gives a Login for
// session.Options. A realm with security off admits everyone without looking at
// credentials. Of the refusals, wamp.ErrLimitExceeded means too many failed logins
// (HTTP 429), wamp.ErrUnavailable a full hashing queue or a node without a majority
// (503), and wamp.ErrInternal a fault of the router's (500).

func (s *Service) face(uri, authID string, peer netip.Addr, closed func(*guard) (*session.Login, *wamp.Abort)) (*session.Login, error) {
	g, refusal := s.enter(uri)
	if refusal == nil {
		refusal = checkAuthID(authID)
	}
	var login *session.Login
	switch {
	case refusal != nil:
	case g.Open || g.RefuseConnections:
		login, refusal = s.unproved(g, authID, peer)
	default:
		login, refusal = closed(g)
	}
	return login, asError(refusal)
}

// Anonymous admits a client without credentials, if the realm allows that.
func (s *Service) Anonymous(realm string, peer netip.Addr) (*session.Login, error) {
	return s.face(realm, "", peer, func(g *guard) (*session.Login, *wamp.Abort) { return s.unproved(g, "", peer) })
}

// Basic admits a user by the password method. A password that matched its hash
// within the last minute is not hashed again.
func (s *Service) Basic(realm, username string, offered auth.Secret, peer netip.Addr) (*session.Login, error) {
	return s.face(realm, username, peer, func(g *guard) (*session.Login, *wamp.Abort) {
		if refusal := s.failures.check(peer, s.now()); refusal != nil {
			return nil, refusal
		}
		name := auth.FoldName(username)
		a, refusal := s.admit(g, auth.Applicant{AuthID: name, Method: auth.MethodPassword, Peer: peer})
		if refusal == nil && g.passwords[name] == nil {
			refusal = wamp.Abortf(auth.ErrNoAuthMethod, "the user has no password")
		}
		if refusal != nil {
			return nil, s.fail(g, peer, refusal)
		}
		if refusal := g.passwords[name].check(g, peer, offered); refusal != nil {
			return nil, refusal
		}
		return a.login(auth.MethodPassword), nil
	})
}

// Bearer admits the holder of one of this router's tickets, by the ticket method.
// auth.IsTicket tells such a token from another issuer's.
func (s *Service) Bearer(realm string, token auth.Secret, peer netip.Addr) (*session.Login, error) {
	return s.face(realm, "", peer, func(g *guard) (*session.Login, *wamp.Abort) {
		if refusal := s.failures.check(peer, s.now()); refusal != nil {
			return nil, refusal
		}
		ticket, refusal := s.verifyOffered(g, token, peer)
		if refusal != nil {
			return nil, refusal
		}
		return s.byTicket(g, ticket, auth.MethodTicket, peer, nil)
	})
}

// Cookie admits the holder of a ticket cookie; cookies holds them by realm. The
// face must have checked the request's origin.
func (s *Service) Cookie(realm string, cookies map[string]string, peer netip.Addr) (*session.Login, error) {
	return s.face(realm, "", peer, func(g *guard) (*session.Login, *wamp.Abort) { return s.byCookie(g, cookies, peer, nil) })
}

// Verified is what a face has read from another issuer's token, after verifying it.
type Verified struct {
	AuthID string
	// Roles that are not groups of the realm are dropped.
	Roles, Permissions []string
	// Expires ends the session, unless it is zero.
	Expires time.Time
}

// Claims admits someone on an outside issuer's word. Configuring that issuer is the
// realm's consent, so no source is needed. A user of the same name must be enabled,
// and lends its own grants and meta.
func (s *Service) Claims(realm string, v Verified, peer netip.Addr) (*session.Login, error) {
	login, err := s.face(realm, v.AuthID, peer, func(g *guard) (*session.Login, *wamp.Abort) {
		if v.AuthID == "" {
			return nil, wamp.Abortf(auth.ErrNoSuchPrincipal, "the token names nobody")
		}
		claims := &auth.Claims{Roles: v.Roles, Permissions: v.Permissions}
		a, refusal := s.admit(g, auth.Applicant{AuthID: auth.FoldName(v.AuthID), Peer: peer, Claims: claims})
		if refusal != nil {
			return nil, refusal
		}
		return a.login(auth.MethodOAuth2), nil
	})
	if err != nil {
		return nil, err
	}
	if login.Expires = v.Expires; login.Identity.AuthMethod == auth.MethodAnonymous {
		login.Identity.Permissions = v.Permissions // even an open realm's services check scopes
	}
	return login, nil
}

// As admits a client as a user that the router's configuration names. The user
// must exist and be enabled, and needs no credential or source.
func (s *Service) As(realm, username string) (*session.Login, error) {
	return s.face(realm, username, netip.Addr{}, func(g *guard) (*session.Login, *wamp.Abort) {
		a, refusal := s.admit(g, auth.Applicant{AuthID: auth.FoldName(username)})
		if refusal != nil {
			return nil, refusal
		}
		return a.login(auth.MethodTrust), nil
	})
}

// Throttled refuses an address that has used up its failed logins. It is for a face
// that checks a credential itself, as is CountFailure. Neither blocks.
func (s *Service) Throttled(peer netip.Addr) error { return asError(s.failures.check(peer, s.now())) }

// CountFailure counts a failed login against an address.
func (s *Service) CountFailure(realm string, peer netip.Addr) {
	if g := s.guard(realm); g != nil {
		_ = s.fail(g, peer, wrongProof())
	}
}
