package wamphttp

import (
	"bytes"
	"crypto/subtle"
	"slices"
	"sync"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/security"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const (
	ticketCookie = "bondy_ticket_"
	csrfCookie   = "bondy_csrf_"
	csrfHeader   = "X-CSRF-Token"
	// maxTicketCookies bounds the signatures that one request can have checked.
	maxTicketCookies = 8
)

// passesCSRF requires a request with ticket cookies to repeat, in a header, the CSRF
// cookie of one of their realms. Only a page that can read the cookies can do so.
func passesCSRF(header *fasthttp.RequestHeader) bool {
	var realms []string
	for name := range header.Cookies() {
		if realm, ok := bytes.CutPrefix(name, []byte(ticketCookie)); ok && len(realms) < maxTicketCookies {
			realms = append(realms, string(realm))
		}
	}
	token := header.Peek(csrfHeader)
	return len(realms) == 0 || len(token) > 0 && slices.ContainsFunc(realms, func(realm string) bool {
		return subtle.ConstantTimeCompare(token, header.Cookie(csrfCookie+realm)) == 1
	})
}

// binding ties a transport to the identities whose tickets opened it. A nil binding
// ties it to nobody.
type binding struct {
	mu      sync.Mutex
	holders []holder
	// asksCookie says that HELLO offered the cookie method.
	asksCookie bool
}

// holder is one ticket cookie.
type holder struct {
	cookie                        string
	authRealm, authID, authMethod string
	scope                         string
	// token is the one that the latest request presented.
	token auth.Secret
}

// bind verifies the ticket cookies of /open, and returns the valid ones by realm.
func bind(tickets *security.Service, header *fasthttp.RequestHeader) (*binding, map[string]string) {
	var holders []holder
	var valid map[string]string
	seen := 0
	for name, value := range header.Cookies() {
		realm, ok := bytes.CutPrefix(name, []byte(ticketCookie))
		// Later requests are judged by the first cookie of each name.
		if !ok || valid[string(realm)] != "" || !bytes.Equal(value, header.CookieBytes(name)) {
			continue
		}
		if seen++; seen > maxTicketCookies {
			break
		}
		token := auth.Secret(value)
		if t, err := tickets.VerifyTicket(token); err == nil {
			if valid == nil {
				valid = map[string]string{}
			}
			valid[string(realm)] = string(token)
			holders = append(holders, holder{string(name), t.AuthRealm, t.AuthID, t.AuthMethod, t.Scope.Realm, token})
		}
	}
	if holders == nil {
		return nil, nil
	}
	return &binding{holders: holders}, valid
}

// narrow keeps the tickets that could open the session, so that logging out of
// another realm leaves the transport alone.
func (b *binding) narrow(hello *wamp.Hello) {
	if b == nil {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	methods, _ := hello.Details["authmethods"].(wamp.List)
	b.asksCookie = slices.ContainsFunc(methods, func(method wamp.Value) bool { return method == auth.MethodCookie })
	foreign := func(h holder) bool { return h.scope != "" && h.scope != hello.Realm }
	if kept := slices.DeleteFunc(slices.Clone(b.holders), foreign); len(kept) > 0 {
		b.holders = kept
	}
}

func (b *binding) current() (holders []holder, asksCookie bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.holders), b.asksCookie
}

// admits reports whether a request has a valid ticket for each bound identity.
func (b *binding) admits(tickets *security.Service, header *fasthttp.RequestHeader) bool {
	if b == nil {
		return true
	}
	holders, _ := b.current()
	for _, h := range holders {
		token := auth.Secret(header.Cookie(h.cookie))
		if t, err := tickets.VerifyTicket(token); err != nil || t.AuthRealm != h.authRealm || t.AuthID != h.authID {
			return false
		}
		if token != h.token {
			b.renew(h.cookie, token)
		}
	}
	return true
}

func (b *binding) renew(cookie string, token auth.Secret) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if i := slices.IndexFunc(b.holders, func(h holder) bool { return h.cookie == cookie }); i >= 0 {
		b.holders[i].token = token
	}
}

// lapsed reports that a ticket which admitted the open stream or poll is no longer
// valid. A session that logged in with the ticket ends with it, and needs no check.
func (b *binding) lapsed(tickets *security.Service, who *wamp.Identity) bool {
	if b == nil {
		return false
	}
	holders, asksCookie := b.current()
	return slices.ContainsFunc(holders, func(h holder) bool {
		if asksCookie && who != nil && who.AuthID == h.authID && who.AuthMethod == h.authMethod {
			return false
		}
		_, err := tickets.VerifyTicket(h.token)
		return err != nil
	})
}
