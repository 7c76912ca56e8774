package auth

import (
	"encoding/json"
	"math"
	"net/netip"
	"slices"
	"strings"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Reasons for refusing a login, beside those in package wamp.
const (
	ErrNoSuchPrincipal = "wamp.error.no_such_principal"
	ErrNoSuchRole      = "wamp.error.no_such_role"
	// ErrNoAuthMethod is spelled as Bondy's clients expect it.
	ErrNoAuthMethod = "wamp.error.not_auth_method"
)

// Applicant is someone who asks to be in a realm. Checking its credential is the
// caller's part.
type Applicant struct {
	// AuthID is a folded name. It means nothing under MethodAnonymous.
	AuthID string
	// Method must be listed by the realm and allowed by a source. It is empty where
	// the router's own configuration vouches for the applicant.
	Method string
	Peer   netip.Addr
	// Narrow, unless nil, names the only groups to act as.
	Narrow []string
	// Claims is set when an outside provider vouches for the applicant, who then
	// need not be a user of the realm.
	Claims *Claims
}

// Claims is what an outside provider says about someone.
type Claims struct {
	Roles, Permissions []string
	// Provisioned is the user that an earlier OIDC login created, if any.
	Provisioned *Account
}

// Principal is an applicant as a policy admits it.
type Principal struct {
	Rights
	// Roles are the active groups, never nil.
	Roles       []string
	Permissions []string
	// Account is nil for someone who is no user of the realm.
	Account *Account
}

// Admit applies the realm's users, groups and sources to an applicant.
func (p *Policy) Admit(a Applicant) (*Principal, *wamp.Abort) {
	switch {
	case p.RefuseConnections:
		return nil, wamp.Abortf(wamp.ErrNotAuthorized, "the realm %q does not allow connections", p.URI)
	case p.Open:
		return &Principal{Rights: Rights{unrestricted: true}, Roles: []string{RoleAnonymous}}, nil
	case a.Method == MethodAnonymous:
		return p.admitAnonymous(a)
	}
	who := &Principal{Account: p.accounts[a.AuthID]}
	if who.Account == nil && a.Claims != nil {
		who.Account = a.Claims.Provisioned
	}
	if who.Account == nil && a.Claims == nil || who.Account != nil && who.Account.Disabled {
		return nil, wamp.Abortf(ErrNoSuchPrincipal, "the user does not exist in this realm or is disabled")
	}
	// Claims in a cookie are enough by themselves for someone who is no user.
	needsSource := who.Account != nil || a.Method != MethodCookie
	if refusal := p.checkMethod(a, a.AuthID, needsSource); refusal != nil {
		return nil, refusal
	}
	held, refusal := p.groupsHeld(a, who.Account)
	if refusal == nil {
		who.Roles, refusal = p.narrow(held, a.Narrow)
	}
	if refusal != nil {
		return nil, refusal
	}
	var ownRole string
	if who.Account != nil {
		ownRole, who.Permissions = "user/"+a.AuthID, who.Account.permissions()
	}
	if a.Claims != nil {
		who.Permissions = append(who.Permissions, a.Claims.Permissions...)
	}
	who.Rights = p.rights(ownRole, who.Roles)
	return who, nil
}

func (p *Policy) admitAnonymous(a Applicant) (*Principal, *wamp.Abort) {
	if refusal := p.checkMethod(a, RoleAnonymous, true); refusal != nil {
		return nil, refusal
	}
	if slices.ContainsFunc(a.Narrow, func(role string) bool { return FoldName(role) != RoleAnonymous }) {
		return nil, wamp.Abortf(ErrNoSuchRole, "an anonymous session can only have the role %q", RoleAnonymous)
	}
	return &Principal{Rights: p.rights(RoleAnonymous, nil), Roles: []string{RoleAnonymous}}, nil
}

func (p *Policy) checkMethod(a Applicant, name string, needsSource bool) *wamp.Abort {
	switch {
	case a.Method == "":
		return nil
	case !p.Accepts(a.Method):
		return wamp.Abortf(ErrNoAuthMethod, "the realm's authmethods do not list %s", a.Method)
	case needsSource && !p.hasSource(name, a.Method, a.Peer):
		return wamp.Abortf(ErrNoAuthMethod, "no source lets this user log in by %s from this address", a.Method)
	}
	return nil
}

func (p *Policy) groupsHeld(a Applicant, account *Account) ([]string, *wamp.Abort) {
	if a.Claims == nil {
		return account.Groups, nil
	}
	claimed := p.KnownGroups(a.Claims.Roles)
	if account != nil && a.Method != "" {
		// A ticket may be weeks old, so the realm's word on its own user comes first.
		if _, refusal := p.narrow(account.Groups, claimed); refusal != nil {
			return nil, refusal
		}
	}
	return claimed, nil
}

// narrow lets a member of a group act as one of its ancestors too.
func (p *Policy) narrow(held, wanted []string) ([]string, *wamp.Abort) {
	if wanted == nil {
		return p.KnownGroups(held), nil
	}
	allowed := p.lineage(held)
	for _, name := range wanted {
		if !allowed[FoldName(name)] {
			return nil, wamp.Abortf(ErrNoSuchRole, "the user is not in the group %.100q", name)
		}
	}
	return p.KnownGroups(wanted), nil
}

// RequestedRoles reads a HELLO's authrole, which may be several joined by commas,
// or its x_authroles. It gives nil if they ask for no narrowing.
func (p *Policy) RequestedRoles(details wamp.Dict) ([]string, *wamp.Abort) {
	listed := details["x_authroles"]
	if extra, _ := details["authextra"].(wamp.Dict); listed == nil {
		listed = extra["x_authroles"]
	}
	if listed != nil {
		list, ok := listed.(wamp.List)
		names := texts(list)
		if !ok || len(names) != len(list) {
			return nil, wamp.Abortf(wamp.ErrProtocolViolation, "HELLO: x_authroles must be a list of strings")
		}
		if len(names) > 0 {
			return names, nil
		}
	}
	role, ok := details["authrole"].(string)
	_, isGroup := p.parents[FoldName(role)]
	switch {
	case !ok && details["authrole"] != nil:
		return nil, wamp.Abortf(wamp.ErrProtocolViolation, "HELLO: authrole must be a string")
	case isGroup:
		return []string{role}, nil
	case role == "" || role == RoleAll || role == "default":
		return nil, nil
	}
	return strings.SplitN(role, ",", len(p.parents)+1), nil
}

// MetaValue is a user's, group's or source's meta as a WAMP value.
func MetaValue(text json.RawMessage) wamp.Raw {
	meta, err := wamp.Check(wamp.JSON, text, math.MaxInt16)
	if err != nil {
		return wamp.Encode(wamp.JSON, wamp.Dict{})
	}
	return meta
}

func (u *User) permissions() []string {
	list, _ := MetaValue(u.Meta).Get("permissions").Decode().(wamp.List)
	return texts(list)
}

func texts(list wamp.List) (found []string) {
	for _, item := range list {
		if text, ok := item.(string); ok {
			found = append(found, text)
		}
	}
	return found
}
