package security

import (
	"errors"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/patchbay-router/patchbay/internal/store"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const (
	// revokedBucket lists tickets, under holder and id, until they expire.
	revokedBucket = "revoked_tickets"
	// holdersBucket holds each holder's generation until its last ticket expires.
	holdersBucket = "ticket_holders"
	// maxRevokedPerUser bounds the list: one more revokes all the user's tickets.
	maxRevokedPerUser = 10000
)

var errRevoked = errors.New("the ticket was revoked")

// holder is a user as its tickets name it.
type holder struct{ realm, authID string }

func holderOf(t *auth.Ticket) holder { return holder{t.AuthRealm, auth.FoldName(t.AuthID)} }

func (h holder) key() string { return storeKey(h.realm, h.authID) }

// holderState revokes the tickets of earlier generations.
type holderState struct {
	generation int64
	until      time.Time
}

func (h holder) read(tx *store.Tx) holderState {
	entry, _ := tx.Get(holdersBucket, h.key())
	return parseHolderState(entry)
}

func parseHolderState(entry store.Entry) holderState {
	generation, _ := strconv.ParseInt(string(entry.Value), 10, 64)
	return holderState{generation, entry.Expires}
}

func (h holder) write(tx *store.Tx, state holderState) error {
	return tx.Put(holdersBucket, h.key(), store.Entry{Value: strconv.AppendInt(nil, state.generation, 10), Expires: state.until})
}

func isRevoked(tx *store.Tx, t *auth.Ticket) bool {
	h := holderOf(t)
	_, listed := tx.Get(revokedBucket, h.key()+t.ID)
	return listed || t.Generation < h.read(tx).generation
}

// revocations repeats in memory what has been revoked since the start. A live session's
// ticket was checked against the store at login, so this is all it needs later.
type revocations struct {
	// entries maps a ticket's id, or a holder, to a holderState.
	entries sync.Map
	// added and kept pace the pruning.
	mu          sync.Mutex
	added, kept int
}

func (r *revocations) add(key any, state holderState, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if known, exists := r.entries.Load(key); exists && known.(holderState).generation > state.generation {
		return
	}
	r.entries.Store(key, state)
	if r.added++; r.added <= r.kept {
		return
	}
	r.added, r.kept = 0, 0
	for key, state := range r.entries.Range {
		if now.After(state.(holderState).until) {
			r.entries.Delete(key)
		} else {
			r.kept++
		}
	}
}

func (s *Service) ticketWithdrawn(t *auth.Ticket) error {
	_, listed := s.revoked.entries.Load(t.ID)
	state, all := s.revoked.entries.Load(holderOf(t))
	if listed || all && t.Generation < state.(holderState).generation && s.now().Before(state.(holderState).until) {
		return errRevoked
	}
	if !slices.ContainsFunc(s.knownKeys(t.AuthRealm), func(k auth.SigningKey) bool { return k.ID() == t.KeyID }) {
		return errors.New("the ticket's signing key was removed")
	}
	return s.providerWithdrawn(t)
}

// providerWithdrawn ends the tickets of an OIDC provider that the realm no longer trusts.
func (s *Service) providerWithdrawn(t *auth.Ticket) error {
	if g := s.guard(t.AuthRealm); g != nil && t.OIDCProvider != "" {
		if _, declared := g.OIDCProviders[t.OIDCProvider]; !declared {
			return errors.New("the ticket's OIDC provider was removed")
		}
	}
	return nil
}

// RevokeTicket revokes a genuine, unexpired ticket for good, ends the sessions that
// logged in with it, and returns its claims. Revoking twice is no error.
func (s *Service) RevokeTicket(token auth.Secret) (*auth.Ticket, error) {
	ticket, _, refusal := s.genuine(token)
	if refusal == nil {
		refusal = s.revoke(ticket)
	}
	if refusal != nil {
		return nil, refusal
	}
	return ticket, nil
}

func (s *Service) revoke(t *auth.Ticket) *wamp.Abort {
	return s.change(func() *wamp.Abort {
		h, already, full := holderOf(t), false, false
		err := s.store.View(func(tx *store.Tx) error {
			already, full = isRevoked(tx, t), tx.Count(revokedBucket, h.key()) >= maxRevokedPerUser
			return nil
		})
		switch {
		case err != nil:
		case already:
			return nil
		case full:
			err = s.advance([]holder{h}, t.Expiry())
		default:
			err = s.store.Update(func(tx *store.Tx) error {
				return errors.Join(tx.Put(revokedBucket, h.key()+t.ID, store.Entry{Expires: t.Expiry()}), tx.Delete(attachedBucket, h.key()+t.ID))
			})
			if err == nil {
				s.revoked.add(t.ID, holderState{until: t.Expiry()}, s.now())
			}
		}
		if err != nil {
			return s.broken("store the revocation", err)
		}
		s.recheck()
		return nil
	})
}

// revokeAll revokes every ticket that a user of the realm has now.
func (s *Service) revokeAll(g *guard, name string) *wamp.Abort {
	holders := []holder{{g.URI, name}}
	if account := g.Account(name); account != nil && account.Home != g.URI {
		holders = append(holders, holder{account.Home, name})
	}
	return s.change(func() *wamp.Abort {
		// A node that is cut off cannot tell that the user has no tickets.
		err := s.store.CatchUp()
		if err == nil {
			err = s.revokeHolders(holders)
		}
		if err != nil {
			return s.broken("store the revocation", err)
		}
		s.recheck()
		return nil
	})
}

// revokeHolders writes nothing for those who can have no ticket, so it creates no
// store. The caller holds s.changing, and rechecks.
func (s *Service) revokeHolders(holders []holder) error {
	if len(holders) == 0 {
		return nil
	}
	err := s.store.View(func(tx *store.Tx) error {
		holders = slices.DeleteFunc(holders, func(h holder) bool {
			// Keys from the security file may have signed tickets on another router.
			g := s.guard(h.realm)
			return h.read(tx).until.IsZero() && (g == nil || len(g.SigningKeys) == 0)
		})
		return nil
	})
	if err != nil || len(holders) == 0 {
		return err
	}
	return s.advance(holders, s.now().Add(s.settings.Ticket.MaxExpiryTime))
}

// advance starts a new generation for each holder, remembered at least that long.
func (s *Service) advance(holders []holder, until time.Time) error {
	now, states := s.now(), make([]holderState, len(holders))
	err := s.store.Update(func(tx *store.Tx) error {
		for i, h := range holders {
			old := h.read(tx)
			// Counting from the clock keeps generations rising after an entry expires.
			states[i] = holderState{max(old.generation+1, now.UnixMicro()), later(old.until, until)}
			err := errors.Join(h.write(tx, states[i]), tx.DeletePrefix(revokedBucket, h.key()),
				tx.DeletePrefix(currentBucket, h.key()), tx.DeletePrefix(attachedBucket, h.key()))
			if err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	for i, h := range holders {
		s.revoked.add(h, states[i], now)
	}
	return nil
}
