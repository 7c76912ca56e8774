package security

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/google/uuid"

	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// access is one login, kept so that it can be judged again when the rules change.
type access struct {
	service *Service
	realm   string
	// open is set if the realm had security off, so that nothing was proved.
	open      bool
	applicant auth.Applicant
	// admitted is what the session's identity says, which cannot change.
	admitted *auth.Principal
	// publicKey is the key of a cryptosign login, and ticket that of a ticket or cookie login.
	publicKey string
	ticket    *auth.Ticket

	verdict atomic.Pointer[verdict]
}

// verdict holds for as long as the service's epoch is the same.
type verdict struct {
	epoch uint64
	// policy is the one that gave the rights.
	policy    *auth.Policy
	rights    *auth.Rights
	withdrawn error
}

// admit applies a realm's policy to an applicant whose credential is yet to be checked.
func (s *Service) admit(g *guard, applicant auth.Applicant) (*access, *wamp.Abort) {
	if applicant.Method == auth.MethodAnonymous && !g.Open && !s.settings.AllowAnonymous {
		return nil, wamp.Abortf(auth.ErrNoAuthMethod, "security.allow_anonymous_user is off")
	}
	who, refusal := g.Admit(applicant)
	if refusal != nil {
		return nil, refusal
	}
	applicant.Narrow = who.Roles
	a := &access{service: s, realm: g.URI, open: g.Open, applicant: applicant, admitted: who}
	// Epoch 0 has passed, so the first use looks for changes made during the login.
	a.verdict.Store(&verdict{policy: g.Policy, rights: &who.Rights})
	return a, nil
}

// login describes the session that the access is for.
func (a *access) login(method string) *session.Login {
	who := a.admitted
	login := &session.Login{Access: a, Identity: wamp.Identity{
		Realm: a.realm, AuthID: a.applicant.AuthID, AuthRole: strings.Join(who.Roles, ","),
		AuthMethod: method, AuthProvider: authProvider, Roles: who.Roles, Permissions: who.Permissions,
	}}
	if login.Identity.AuthID == "" {
		login.Identity.AuthID = uuid.NewString()
	}
	if who.Account != nil {
		login.Identity.Meta, _ = auth.MetaValue(who.Account.Meta).Decode().(wamp.Dict)
	}
	if a.ticket != nil {
		login.Expires = a.ticket.Expiry()
	}
	return login
}

// accessOf finds a member's access, which a face may have wrapped. It is nil in an open realm.
func accessOf(member *realm.Member) *access {
	held := member.Access
	if wrapper, ok := held.(interface{ Unwrap() realm.Access }); ok {
		held = wrapper.Unwrap()
	}
	a, _ := held.(*access)
	return a
}

// Allows implements realm.Access.
func (a *access) Allows(permission realm.Permission, pattern string, match wamp.Match) bool {
	return a.current().rights.Allows(permission.String(), pattern, match)
}

// Withdrawn implements realm.Access.
func (a *access) Withdrawn() error { return a.current().withdrawn }

func (a *access) current() *verdict {
	if v := a.verdict.Load(); v.epoch == a.service.epoch.Load() || v.withdrawn != nil {
		return v
	}
	return a.review()
}

// review runs once per change, on whichever goroutine asks first. It neither locks
// nor reads the disk.
func (a *access) review() *verdict {
	old := a.verdict.Load()
	if old.withdrawn != nil {
		return old
	}
	v := &verdict{epoch: a.service.epoch.Load(), rights: old.rights}
	switch v.policy = a.service.Policy(a.realm); {
	case v.policy == nil:
		v.withdrawn = errors.New("the realm was removed")
	case v.policy != old.policy:
		v.rights, v.withdrawn = a.readmit(v.policy)
	}
	if v.withdrawn == nil && a.ticket != nil {
		v.withdrawn = a.service.ticketWithdrawn(a.ticket)
	}
	if v.withdrawn != nil {
		v.rights = &auth.Rights{}
	}
	a.verdict.CompareAndSwap(old, v)
	return v
}

func (a *access) readmit(policy *auth.Policy) (*auth.Rights, error) {
	if a.open && !policy.Open {
		return nil, errors.New("the realm now requires a login")
	}
	who, refusal := policy.Admit(a.applicant)
	if refusal != nil {
		return nil, errors.New(abortText(refusal))
	}
	if policy.Open {
		return &who.Rights, nil
	}
	for _, permission := range a.admitted.Permissions {
		if !slices.Contains(who.Permissions, permission) {
			return nil, fmt.Errorf("the user no longer has the permission %q", permission)
		}
	}
	switch a.applicant.Method {
	case auth.MethodPassword, auth.MethodCRA, auth.MethodSCRAM:
		if !samePassword(a.admitted.Account, who.Account) {
			return nil, errors.New("the user's password was changed")
		}
	case auth.MethodCryptosign:
		if !slices.Contains(who.Account.AuthorizedKeys, a.publicKey) {
			return nil, errors.New("the key is no longer authorized")
		}
	case auth.MethodTicket, auth.MethodCookie:
		if refusal := ticketFits(policy, a.ticket, a.applicant.Method); refusal != nil {
			return nil, errors.New(abortText(refusal))
		}
	}
	return &who.Rights, nil
}

func abortText(refusal *wamp.Abort) string {
	text, _ := refusal.Details["message"].(string)
	return text
}
