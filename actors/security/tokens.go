package security

import (
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/google/uuid"

	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const (
	// These are the longest lives. security.ticket.expiry_time may shorten both.
	accessLife, refreshLife = 15 * time.Minute, 8 * time.Hour
	// tokenClient is the client_id in the scope of both tokens.
	tokenClient = "jsonrpc"
)

// Tokens are a short-lived ticket, and a second one that is good only for getting more
// of those. Being tickets, both are revoked like any other.
type Tokens struct {
	Access, Refresh               auth.Secret
	AccessExpires, RefreshExpires time.Time
}

// IssueTokens logs a user in by password. The realm must let that user in by ticket too.
func (s *Service) IssueTokens(realm, username string, password auth.Secret, peer netip.Addr) (Tokens, error) {
	login, err := s.Basic(realm, username, password, peer)
	if err != nil {
		return Tokens{}, err
	}
	refresh := auth.Ticket{AuthRealm: realm, AuthID: auth.RoleAnonymous, AuthMethod: login.Identity.AuthMethod, Refresh: true}
	if a, _ := login.Access.(*access); a != nil && a.admitted.Account != nil {
		refresh.AuthRealm, refresh.AuthID = a.admitted.Account.Home, login.Identity.AuthID
	}
	if allowed := s.settings.Ticket.AuthMethods; !slices.Contains(allowed, "all") && !slices.Contains(allowed, refresh.AuthMethod) {
		return Tokens{}, wamp.Abortf(wamp.ErrNotAuthorized, "security.ticket.authmethods does not list %s", refresh.AuthMethod)
	}
	_, err = s.face(realm, "", peer, func(g *guard) (*session.Login, *wamp.Abort) {
		if _, refusal := s.byTicket(g, &refresh, auth.MethodTicket, peer, nil); refusal != nil {
			return nil, wamp.Abortf(wamp.ErrNotAuthorized, "the user could not use a ticket: %s", abortText(refusal))
		}
		return login, nil
	})
	if err != nil {
		return Tokens{}, err
	}
	token, err := s.issueToken(realm, &refresh, refreshLife)
	if err != nil {
		return Tokens{}, err
	}
	return s.issueAccess(realm, &refresh, token)
}

// RefreshTokens gives a new access token. The refresh token stays as it is, so that a
// client's concurrent requests may each use it, and a login ends when that does.
func (s *Service) RefreshTokens(realm string, token auth.Secret, peer netip.Addr) (Tokens, error) {
	if g := s.guard(realm); g != nil && g.Open {
		return s.IssueTokens(realm, "", "", peer)
	}
	if err := s.Throttled(peer); err != nil {
		return Tokens{}, err
	}
	refresh, forged, refusal := s.verify(token)
	if forged {
		s.CountFailure(realm, peer)
	}
	if refusal == nil && !refresh.Refresh {
		refusal = ticketRefusal("the ticket is not a refresh token")
	}
	if refusal != nil {
		return Tokens{}, refusal
	}
	_, err := s.face(realm, "", peer, func(g *guard) (*session.Login, *wamp.Abort) {
		return s.byTicket(g, refresh, auth.MethodTicket, peer, nil)
	})
	if err != nil {
		return Tokens{}, err
	}
	return s.issueAccess(realm, refresh, token)
}

func (s *Service) issueAccess(realm string, refresh *auth.Ticket, refreshToken auth.Secret) (Tokens, error) {
	ticket := auth.Ticket{AuthRealm: refresh.AuthRealm, AuthID: refresh.AuthID, AuthMethod: refresh.AuthMethod}
	token, err := s.issueToken(realm, &ticket, max(time.Second, min(accessLife, refresh.Expiry().Sub(s.now()))))
	if err != nil {
		return Tokens{}, err
	}
	// A revocation since the refresh token was checked would have missed the new ticket.
	if err := s.ticketWithdrawn(refresh); err != nil {
		return Tokens{}, ticketRefusal(err)
	}
	return Tokens{token, refreshToken, ticket.Expiry(), refresh.Expiry()}, nil
}

// issueToken gives each ticket a scope of its own, so that none replaces another. The
// tickets of an open realm prove nothing, and share two scopes so as to take no room.
func (s *Service) issueToken(realm string, t *auth.Ticket, life time.Duration) (auth.Secret, error) {
	t.Scope = auth.TicketScope{Realm: realm, ClientID: tokenClient, DeviceID: uuid.NewString()}
	if t.AuthMethod == auth.MethodAnonymous {
		t.Scope.DeviceID = "open." + strconv.FormatBool(t.Refresh)
	}
	return s.IssueTicket(t, min(life, s.settings.Ticket.ExpiryTime))
}
