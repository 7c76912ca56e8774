package security

import (
	"time"

	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/internal/store"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// The methods here keep an OIDC login's state where every node can reach it.

const (
	// spentBucket lists, until they expire, the one-time values that have been used.
	spentBucket = "spent_values"
	// attachedBucket holds sealed values under holder and ticket id.
	attachedBucket = "ticket_attachments"
	// maxAttachedPerUser bounds it: the attachment that expires first makes room.
	maxAttachedPerUser = 100
)

// Seal encrypts a value with one of the realm's keys. It opens only for the same purpose.
func (s *Service) Seal(realm, purpose string, value []byte) ([]byte, error) {
	if s.guard(realm) == nil {
		return nil, noSuchRealm(realm)
	}
	keys, err := s.storedKeys(realm)
	if err == nil && keys == nil {
		s.changing.Lock()
		keys, err = s.signingKeys(realm)
		s.changing.Unlock()
	}
	if err != nil || keys == nil {
		return nil, s.broken("make signing keys", err)
	}
	cipher, err := keys[0].Cipher()
	if err != nil {
		return nil, s.broken("seal a value", err)
	}
	return cipher.Seal(nil, nil, value, []byte(storeKey(realm, purpose))), nil
}

// Unseal returns nil for anything that Seal did not make with a key the realm still has.
func (s *Service) Unseal(realm, purpose string, sealed []byte) ([]byte, error) {
	keys, err := s.storedKeys(realm)
	if err != nil {
		return nil, s.broken("read its signing keys", err)
	}
	for _, key := range keys {
		cipher, err := key.Cipher()
		if err != nil {
			return nil, s.broken("open a sealed value", err)
		}
		if value, err := cipher.Open(nil, nil, sealed, []byte(storeKey(realm, purpose))); err == nil {
			return value, nil
		}
	}
	return nil, nil
}

// Spend reports whether this is the first use of a value that is good until then.
func (s *Service) Spend(value string, until time.Time) (first bool, err error) {
	refusal := s.change(func() *wamp.Abort {
		unused := func(tx *store.Tx) error {
			_, spent := tx.Get(spentBucket, value)
			first = !spent
			return nil
		}
		// A replay costs no write. Looking again within the write settles a race between nodes.
		err := s.store.View(unused)
		if err == nil && first {
			err = s.store.Update(func(tx *store.Tx) error {
				if err := unused(tx); err != nil || !first {
					return err
				}
				return tx.Put(spentBucket, value, store.Entry{Expires: until})
			})
		}
		if err != nil {
			return s.broken("record a one-time value", err)
		}
		return nil
	})
	return first, asError(refusal)
}

// Attach keeps a secret that belongs to a ticket, in place of any before it, until the
// ticket expires or is revoked.
func (s *Service) Attach(t *auth.Ticket, value []byte) error {
	prefix := holderOf(t).key()
	sealed, err := s.Seal(t.AuthRealm, prefix+t.ID, value)
	if err != nil {
		return err
	}
	return asError(s.change(func() *wamp.Abort {
		err := s.store.Update(func(tx *store.Tx) error {
			if isRevoked(tx, t) {
				return nil
			}
			others, oldest, soonest := 0, "", time.Time{}
			for key, entry := range tx.Scan(attachedBucket, prefix) {
				if key == prefix+t.ID {
					continue
				}
				if others++; oldest == "" || entry.Expires.Before(soonest) {
					oldest, soonest = key, entry.Expires
				}
			}
			if others >= maxAttachedPerUser {
				if err := tx.Delete(attachedBucket, oldest); err != nil {
					return err
				}
			}
			return tx.Put(attachedBucket, prefix+t.ID, store.Entry{Value: sealed, Expires: t.Expiry()})
		})
		if err != nil {
			return s.broken("store the provider's tokens", err)
		}
		return nil
	}))
}

// Attached returns what Attach kept, or nil.
func (s *Service) Attached(t *auth.Ticket) ([]byte, error) {
	var entry store.Entry
	key := holderOf(t).key() + t.ID
	err := s.store.View(func(tx *store.Tx) error {
		entry, _ = tx.Get(attachedBucket, key)
		return nil
	})
	if err != nil {
		return nil, s.broken("read its store", err)
	}
	return s.Unseal(t.AuthRealm, key, entry.Value)
}

// Logout is RevokeTicket that also returns what was attached. The ticket is returned
// if it is genuine, even with an error.
func (s *Service) Logout(token auth.Secret) (ticket *auth.Ticket, attached []byte, err error) {
	ticket, _, refusal := s.genuine(token)
	if refusal != nil {
		return nil, nil, refusal
	}
	attached, err = s.Attached(ticket)
	if refusal := s.revoke(ticket); refusal != nil {
		err = refusal
	}
	return ticket, attached, err
}

// TicketOf returns the ticket that a login was made with, or nil. It must not be changed.
func TicketOf(login *session.Login) *auth.Ticket {
	if a, ok := login.Access.(*access); ok {
		return a.ticket
	}
	return nil
}
