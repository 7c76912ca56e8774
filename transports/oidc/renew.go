package oidc

import (
	"cmp"
	"encoding/json"
	"fmt"
	"sync"
	"time"

	"golang.org/x/oauth2"

	"github.com/patchbay-router/patchbay/actors/security"
	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/internal/contain"
)

const (
	// renewAhead is how long before they expire the provider's tokens are renewed.
	renewAhead = time.Minute
	// maxRenewing bounds the renewals in flight.
	maxRenewing  = 8
	tokensFormat = 1
)

// tokens are what the provider gave for one login. The access token is not among
// them: nothing uses it after the login.
type tokens struct {
	ID      string `json:"id_token"`
	Refresh string `json:"refresh_token,omitempty"`
	// Expires is the access token's end, or zero if the provider gave none.
	Expires time.Time `json:"expires,omitzero"`
	// Earlier are the tickets that this browser had before, the latest first. Their
	// sessions may still be open in other tabs, so logging out revokes them too.
	Earlier []string `json:"earlier,omitempty"`
}

type storedTokens struct {
	Format int `json:"format"`
	tokens
}

func (p *party) keep(ticket *auth.Ticket, t tokens) error {
	value, err := json.Marshal(storedTokens{tokensFormat, t})
	if err != nil {
		return err
	}
	return p.security.Attach(ticket, value)
}

// readTokens gives none for a value that is absent or of another format.
func readTokens(value []byte) tokens {
	var stored storedTokens
	if json.Unmarshal(value, &stored) != nil || stored.Format != tokensFormat {
		return tokens{}
	}
	return stored.tokens
}

// renewer keeps the provider's tokens fresh for the sessions open on this node. It
// learns of them by standing in front of the Authenticator.
type renewer struct {
	*party
	session.Authenticator
	hub     *session.Hub
	tickets sync.Map // of session id to *auth.Ticket
}

func (r *renewer) Begin(request session.LoginRequest) session.LoginStep {
	return r.watch(request.Session, r.Authenticator.Begin(request))
}

func (r *renewer) watch(id wamp.ID, step session.LoginStep) session.LoginStep {
	if verify := step.Verify; verify != nil {
		step.Verify = func(answer *wamp.Authenticate) session.LoginStep { return r.watch(id, verify(answer)) }
	}
	if step.Login != nil {
		if ticket := security.TicketOf(step.Login); ticket != nil && ticket.OIDCProvider != "" {
			r.tickets.Store(id, ticket)
		}
	}
	return step
}

func (r *renewer) run() {
	ticker := time.NewTicker(r.settings.RefreshInterval)
	defer ticker.Stop()
	for {
		select {
		case <-r.running.Done():
			return
		case <-ticker.C:
			r.sweep()
		}
	}
}

// inUse returns, by id, the tickets of open sessions, and forgets the sessions that have ended.
func (r *renewer) inUse() map[string]*auth.Ticket {
	// Reading these before the hub keeps a session that opens meanwhile from seeming ended.
	watched, open := map[wamp.ID]*auth.Ticket{}, map[string]*auth.Ticket{}
	for id, ticket := range r.tickets.Range {
		watched[id.(wamp.ID)] = ticket.(*auth.Ticket)
	}
	if len(watched) == 0 {
		return nil
	}
	for _, s := range r.hub.Sessions() {
		if ticket := watched[s.ID()]; ticket != nil {
			open[ticket.ID] = ticket
			delete(watched, s.ID())
		}
	}
	for id := range watched {
		r.tickets.Delete(id)
	}
	return open
}

func (r *renewer) sweep() {
	defer contain.Panic(r.log, "looking for OIDC tokens to refresh")
	var renewals sync.WaitGroup
	slots := make(chan struct{}, maxRenewing)
	for _, ticket := range r.inUse() {
		if slots <- struct{}{}; r.running.Err() != nil {
			break
		}
		renewals.Go(func() {
			defer func() {
				if reason := recover(); reason != nil {
					r.log.Error("OIDC refresh failed unexpectedly", "reason", fmt.Sprint(reason))
				}
				<-slots
			}()
			if d, unknown := r.declared(ticket.AuthRealm, ticket.OIDCProvider); unknown == nil {
				if err := r.renew(d, ticket); err != nil && r.running.Err() == nil {
					r.warn(d, "OIDC refresh failed; the ticket stays valid", err)
				}
			}
		})
	}
	renewals.Wait()
}

func (r *renewer) renew(d declaration, ticket *auth.Ticket) error {
	attached, err := r.security.Attached(ticket)
	held := readTokens(attached)
	if err != nil || held.Refresh == "" || held.Expires.IsZero() || time.Until(held.Expires) > renewAhead {
		return err
	}
	provider, unavailable := r.reach(d)
	if unavailable != nil {
		return nil // discovery has logged it
	}
	// One node takes the turn: a provider may end the grant if a rotated token is used twice.
	if first, err := r.security.Spend("renewal "+ticket.ID, time.Now().Add(r.settings.RefreshInterval/2)); err != nil || !first {
		return err
	}
	granted, err := provider.oauth(d).TokenSource(provider.context(r.running), &oauth2.Token{RefreshToken: held.Refresh}).Token()
	if isInvalidGrant(err) {
		return cmp.Or(r.keep(ticket, tokens{ID: held.ID, Earlier: held.Earlier}), err) // there is no use in asking again
	}
	if err != nil {
		return err
	}
	renewed := tokens{held.ID, cmp.Or(granted.RefreshToken, held.Refresh), granted.Expiry, held.Earlier}
	if id, _, err := r.verifyIDToken(provider, d, granted); err == nil && id.Subject == unverifiedClaims(held.ID).name("sub") {
		renewed.ID = idTokenOf(granted)
	}
	return r.keep(ticket, renewed)
}
