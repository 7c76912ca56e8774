package security

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/google/uuid"

	"github.com/patchbay-router/patchbay/internal/store"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const (
	// currentBucket holds the id of the latest ticket, under holder and scope.
	currentBucket    = "current_tickets"
	maxScopesPerUser = 1000
)

// IssueTicket signs a ticket and records it. The caller gives AuthRealm, AuthID,
// AuthMethod, Scope and any OIDC claims, and answers for their truth; the rest is
// filled in. A life of 0 means security.ticket.expiry_time, and none exceeds
// max_expiry_time.
func (s *Service) IssueTicket(ticket *auth.Ticket, life time.Duration) (token auth.Secret, err error) {
	refusal := s.change(func() (refusal *wamp.Abort) {
		token, refusal = s.issue(ticket, life)
		return refusal
	})
	return token, asError(refusal)
}

// TicketLife is security.ticket.expiry_time. It does not block.
func (s *Service) TicketLife() time.Duration { return s.settings.Ticket.ExpiryTime }

// change runs work that writes to the store.
func (s *Service) change(work func() *wamp.Abort) *wamp.Abort {
	return s.disk.run(func() *wamp.Abort {
		s.changing.Lock()
		defer s.changing.Unlock()
		return work()
	})
}

func (s *Service) issue(t *auth.Ticket, life time.Duration) (auth.Secret, *wamp.Abort) {
	scope, settings := &t.Scope, &s.settings.Ticket
	scope.ClientID, scope.DeviceID = cmp.Or(scope.ClientID, auth.ScopeAll), cmp.Or(scope.DeviceID, auth.ScopeAll)
	switch {
	case s.guard(t.AuthRealm) == nil:
		return "", noSuchRealm(t.AuthRealm)
	case t.AuthID == "" || checkAuthID(t.AuthID) != nil:
		return "", wamp.Abortf(wamp.ErrInvalidArgument, "a ticket's authid has 1 to %d bytes and no control characters", maxAuthIDLength)
	case len(scope.ClientID) > auth.MaxScopeLength || len(scope.DeviceID) > auth.MaxScopeLength:
		return "", wamp.Abortf(wamp.ErrInvalidArgument, "client_id and device_id have at most %d bytes", auth.MaxScopeLength)
	}
	keys, err := s.signingKeys(t.AuthRealm)
	if err != nil {
		return "", s.broken("make signing keys", err)
	}
	life = min(cmp.Or(life, settings.ExpiryTime), settings.MaxExpiryTime)
	t.ID, t.AuthID, t.IssuedOn, t.IssuedAt = uuid.NewString(), auth.FoldName(t.AuthID), s.node, s.now().Unix()
	t.IssuedBy, t.ExpiresAt = cmp.Or(t.IssuedBy, t.AuthID), t.IssuedAt+max(int64(life/time.Second), 1)
	var token auth.Secret
	err = s.store.Update(func(tx *store.Tx) (err error) {
		if err := s.record(tx, t); err != nil {
			return err
		}
		token, err = keys[rand.IntN(len(keys))].Sign(t)
		return err
	})
	if refusal, refused := errors.AsType[*wamp.Abort](err); refused {
		return "", refusal
	}
	if err != nil {
		return "", s.broken("store the ticket", err)
	}
	return token, nil
}

// record gives the ticket its generation and makes it its scope's current one.
func (s *Service) record(tx *store.Tx, t *auth.Ticket) error {
	h := holderOf(t)
	state := h.read(tx)
	t.Generation, state.until = state.generation, later(state.until, t.Expiry())
	if err := h.write(tx, state); err != nil {
		return err
	}
	previous, replaces := tx.Get(currentBucket, scopeKey(t))
	if !s.persists(t.Scope) {
		return tx.Delete(currentBucket, scopeKey(t))
	}
	if !replaces && tx.Count(currentBucket, h.key()) >= maxScopesPerUser {
		return wamp.Abortf(wamp.ErrLimitExceeded, "the user already has tickets for %d clients and devices", maxScopesPerUser)
	}
	// The entry outlasts the ticket it replaces, which would otherwise work again.
	return tx.Put(currentBucket, scopeKey(t), store.Entry{Value: []byte(t.ID), Expires: later(previous.Expires, t.Expiry())})
}

func scopeKey(t *auth.Ticket) string {
	return holderOf(t).key() + storeKey(t.Scope.Realm, t.Scope.ClientID, t.Scope.DeviceID)
}

func (s *Service) persists(scope auth.TicketScope) bool {
	switch settings := &s.settings.Ticket; scope.Kind() {
	case "local":
		return settings.PersistLocal
	case "sso":
		return settings.PersistSSO
	case "client_local":
		return settings.PersistClientLocal
	default:
		return settings.PersistClientSSO
	}
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// VerifyTicket returns the claims of a ticket that is genuine, unexpired, unrevoked
// and not replaced. It does not say that the holder may join any realm.
func (s *Service) VerifyTicket(token auth.Secret) (*auth.Ticket, error) {
	ticket, _, refusal := s.verify(token)
	return ticket, asError(refusal)
}

func ticketRefusal(cause any) *wamp.Abort {
	return wamp.Abortf(wamp.ErrAuthenticationFailed, "%v", cause)
}

// genuine checks a ticket's signature and times.
func (s *Service) genuine(token auth.Secret) (ticket *auth.Ticket, forged bool, refusal *wamp.Abort) {
	var storeErr error
	ticket, err := auth.VerifyTicket(token, s.now(), func(realm string) (keys []auth.SigningKey) {
		keys, storeErr = s.storedKeys(realm)
		return keys
	})
	if storeErr != nil {
		return nil, false, s.broken("read its signing keys", storeErr)
	}
	if err != nil {
		return nil, errors.Is(err, auth.ErrTicketInvalid), ticketRefusal(err)
	}
	return ticket, false, nil
}

func (s *Service) verify(token auth.Secret) (ticket *auth.Ticket, forged bool, refusal *wamp.Abort) {
	if ticket, forged, refusal = s.genuine(token); refusal != nil {
		return nil, forged, refusal
	}
	if refusal = s.checkRecords(ticket); refusal != nil {
		return nil, false, refusal
	}
	return ticket, false, nil
}

// checkRecords refuses a ticket that the store shows to be revoked or replaced.
func (s *Service) checkRecords(ticket *auth.Ticket) (refusal *wamp.Abort) {
	err := s.store.View(func(tx *store.Tx) error {
		current, stored := tx.Get(currentBucket, scopeKey(ticket))
		switch {
		case isRevoked(tx, ticket):
			refusal = ticketRefusal(errRevoked)
		case stored && string(current.Value) != ticket.ID:
			refusal = ticketRefusal("a newer ticket of the same scope has replaced this one")
		case !stored && !s.settings.Ticket.AllowNotFound:
			refusal = ticketRefusal("the router has no record of the ticket, and security.ticket.allow_not_found is off")
		}
		return nil
	})
	if err != nil {
		return s.broken("read its store", err)
	}
	return refusal
}
