package wamphttp

import (
	"bytes"
	"crypto/sha256"
	"crypto/subtle"
	"slices"
	"sync"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/actors/security"
	"github.com/patchbay-router/patchbay/protocol/auth"
)

const (
	ticketCookie = "bondy_ticket_"
	csrfCookie   = "bondy_csrf_"
	csrfHeader   = "X-CSRF-Token"
	// maxTicketCookies bounds the signatures that one request can have checked.
	maxTicketCookies = 8
)

// ticketRealms lists the realms that a request has ticket cookies for.
func ticketRealms(header *fasthttp.RequestHeader) (realms []string) {
	for name := range header.Cookies() {
		realm, ok := bytes.CutPrefix(name, []byte(ticketCookie))
		if ok && len(realms) < maxTicketCookies && !slices.Contains(realms, string(realm)) {
			realms = append(realms, string(realm))
		}
	}
	return realms
}

// passesCSRF requires a request with ticket cookies to repeat, in a header, the CSRF
// cookie of one of their realms. Only a page that can read the cookies can do so.
func passesCSRF(header *fasthttp.RequestHeader) bool {
	realms, token := ticketRealms(header), header.Peek(csrfHeader)
	return len(realms) == 0 || len(token) > 0 && slices.ContainsFunc(realms, func(realm string) bool {
		return subtle.ConstantTimeCompare(token, header.Cookie(csrfCookie+realm)) == 1
	})
}

// binding ties a transport to the identities whose tickets opened it. A nil binding
// ties it to nobody.
type binding struct {
	tickets *security.Service

	mu sync.Mutex
	// holders is replaced, never changed.
	holders []holder
}

// holder is one ticket cookie, as the latest request presented it.
type holder struct {
	cookie string
	// digest recognises the token without keeping it.
	digest [sha256.Size]byte
	ticket *auth.Ticket
}

func verify(tickets *security.Service, cookie string, token []byte) (h holder, valid bool) {
	ticket, err := tickets.VerifyTicket(auth.Secret(token))
	if err != nil || ticket.Refresh {
		return h, false
	}
	ticket.OIDCIDToken = "" // it is large, and of no use here
	return holder{cookie, sha256.Sum256(token), ticket}, true
}

// bind verifies the ticket cookies of /open, and returns the valid ones by realm.
func bind(tickets *security.Service, header *fasthttp.RequestHeader) (*binding, map[string]string) {
	var holders []holder
	valid := map[string]string{}
	for _, realm := range ticketRealms(header) {
		token := header.Cookie(ticketCookie + realm)
		if h, ok := verify(tickets, ticketCookie+realm, token); ok {
			holders, valid[realm] = append(holders, h), string(token)
		}
	}
	if holders == nil {
		return nil, nil
	}
	return &binding{tickets: tickets, holders: holders}, valid
}

// narrow keeps the tickets that could open a session in the realm, so that logging out
// of another realm leaves the transport alone.
func (b *binding) narrow(realm string) {
	if b == nil {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	foreign := func(h holder) bool { return h.ticket.Scope.Realm != "" && h.ticket.Scope.Realm != realm }
	if kept := slices.DeleteFunc(slices.Clone(b.holders), foreign); len(kept) > 0 {
		b.holders = kept
	}
}

func (b *binding) current() []holder {
	if b == nil {
		return nil
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.holders
}

// admits reports whether a request has a valid ticket for each bound identity.
func (b *binding) admits(header *fasthttp.RequestHeader) bool {
	for _, h := range b.current() {
		token := header.Cookie(h.cookie)
		if sha256.Sum256(token) == h.digest {
			if !b.tickets.TicketCurrent(h.ticket) {
				return false
			}
			continue
		}
		newer, valid := verify(b.tickets, h.cookie, token)
		if !valid || newer.ticket.AuthRealm != h.ticket.AuthRealm || newer.ticket.AuthID != h.ticket.AuthID {
			return false
		}
		b.renew(newer)
	}
	return true
}

func (b *binding) renew(newer holder) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if i := slices.IndexFunc(b.holders, func(h holder) bool { return h.cookie == newer.cookie }); i >= 0 {
		b.holders = slices.Clone(b.holders)
		b.holders[i] = newer
	}
}

// ended says why the session must end, if a bound ticket has expired or was revoked.
func (b *binding) ended() *realm.Dismissal {
	for _, h := range b.current() {
		if why := b.tickets.TicketEnded(h.ticket); why != nil {
			return why
		}
	}
	return nil
}

// outdated reports that the request behind the open stream or poll would now be
// refused, as after a newer login. The client may come back with the newer ticket.
func (b *binding) outdated() bool {
	return slices.ContainsFunc(b.current(), func(h holder) bool { return !b.tickets.TicketCurrent(h.ticket) })
}
