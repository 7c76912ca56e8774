package security

import (
	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/internal/store"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// TicketEnded says why a session that depends on a ticket must end, or returns nil.
// The claims must have come from VerifyTicket.
func (s *Service) TicketEnded(t *auth.Ticket) *realm.Dismissal {
	// The store knows of a revocation before memory does. If it fails, TicketCurrent refuses.
	revoked := false
	_ = s.store.View(func(tx *store.Tx) error {
		revoked = isRevoked(tx, t)
		return nil
	})
	if revoked {
		return &realm.Dismissal{Reason: wamp.CloseRevoked, Text: errRevoked.Error()}
	}
	return s.lapsed(t)
}

func (s *Service) lapsed(t *auth.Ticket) *realm.Dismissal {
	if !s.now().Before(t.Expiry()) {
		return &realm.Dismissal{Reason: wamp.CloseExpired, Text: auth.ErrTicketExpired.Error()}
	}
	if err := s.ticketWithdrawn(t); err != nil {
		return &realm.Dismissal{Reason: wamp.CloseRevoked, Text: err.Error()}
	}
	return nil
}

// TicketCurrent reports whether VerifyTicket would still accept the token that it
// took these claims from, without the cost of checking the signature again.
func (s *Service) TicketCurrent(t *auth.Ticket) bool {
	return s.lapsed(t) == nil && s.checkRecords(t) == nil
}
