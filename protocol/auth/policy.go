// Package auth holds the rules of authentication and authorization: the security
// file, who may log in and how, what they may then do, and tickets. Time and
// randomness are passed in.
package auth

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// The authentication methods that Patchbay performs.
const (
	MethodAnonymous  = "anonymous"
	MethodTrust      = "trust"
	MethodPassword   = "password"
	MethodCRA        = "wampcra"
	MethodSCRAM      = "wamp-scram"
	MethodCryptosign = "cryptosign"
	MethodTicket     = "ticket"
	MethodCookie     = "cookie"
	MethodOAuth2     = "oauth2"
	MethodOIDC       = "oidcrp"
)

// Policy is one realm's security, compiled for lookup. It never changes.
type Policy struct {
	Realm
	// SigningKeys are the realm's PrivateKeys.
	SigningKeys []SigningKey

	accounts  map[string]*Account
	keyOwners map[string]string // "" where users share a key
	parents   map[string][]string
	sources   map[sourceKey][]netip.Prefix
	grants    map[string]roleGrants
}

type sourceKey struct{ name, method string }

// Account is a user together with its credentials, wherever they are kept.
type Account struct {
	User
	// Home is the realm that holds the credentials and signs the user's tickets.
	Home string
	// Hash is the parsed PasswordHash, if there is one.
	Hash *PasswordHash
}

// HasPassword reports whether the account has a password, clear or hashed.
func (a *Account) HasPassword() bool { return a.Password != "" || a.Hash != nil }

// Compile turns the result of ResolveRealms into policies, by realm URI. It hashes
// no password.
func Compile(realms []Realm) (map[string]*Policy, error) {
	policies := make(map[string]*Policy, len(realms))
	for _, realm := range realms {
		policy, err := compileRealm(realm)
		if err != nil {
			return nil, fmt.Errorf("realm %q: %w", realm.URI, err)
		}
		policies[realm.URI] = policy
	}
	for _, policy := range policies {
		for name, account := range policy.accounts {
			if account.SSORealmURI != "" {
				sso := policies[account.SSORealmURI]
				if sso == nil || sso.accounts[name] == nil {
					return nil, fmt.Errorf("realm %q: the SSO realm %q has no user %q", policy.URI, account.SSORealmURI, name)
				}
				account.share(sso.accounts[name])
			}
			for _, key := range account.AuthorizedKeys {
				if owner, taken := policy.keyOwners[key]; taken && owner != name {
					policy.keyOwners[key] = ""
				} else {
					policy.keyOwners[key] = name
				}
			}
		}
	}
	return policies, nil
}

func (a *Account) share(home *Account) {
	a.Home, a.Disabled = home.Home, a.Disabled || home.Disabled
	a.Password, a.PasswordHash, a.Hash = home.Password, home.PasswordHash, home.Hash
	a.PasswordOptions, a.AuthorizedKeys = home.PasswordOptions, home.AuthorizedKeys
}

func compileRealm(realm Realm) (*Policy, error) {
	p := &Policy{
		Realm: realm, accounts: make(map[string]*Account, len(realm.Users)), keyOwners: map[string]string{},
		parents: map[string][]string{}, sources: map[sourceKey][]netip.Prefix{}, grants: compileGrants(realm.Grants),
	}
	for i, user := range realm.Users {
		account := &Account{User: user, Home: realm.URI}
		if user.PasswordHash != "" {
			var err error
			if account.Hash, err = ParsePasswordHash(user.PasswordHash); err != nil {
				return nil, fmt.Errorf("users[%d].password_hash: %w", i, err)
			}
		}
		p.accounts[user.Username] = account
	}
	for _, group := range realm.Groups {
		p.parents[group.Name] = group.Groups
	}
	for _, source := range realm.Sources {
		for _, name := range source.Usernames {
			key := sourceKey{name, source.AuthMethod}
			p.sources[key] = append(p.sources[key], source.CIDR)
		}
	}
	for i, text := range realm.PrivateKeys {
		key, err := ParseSigningKey(text)
		if err != nil {
			return nil, fmt.Errorf("private_keys[%d]: %w", i, err)
		}
		p.SigningKeys = append(p.SigningKeys, key)
	}
	return p, nil
}

// Account returns the user of that folded name, or nil.
func (p *Policy) Account(name string) *Account { return p.accounts[name] }

// KeyOwner names the one user who has that authorized key, or is empty.
func (p *Policy) KeyOwner(publicKey string) string { return p.keyOwners[publicKey] }

// KnownGroups folds names and keeps, once each, those that are the realm's groups.
func (p *Policy) KnownGroups(names []string) []string {
	known := []string{}
	for _, name := range names {
		name = FoldName(name)
		if _, ok := p.parents[name]; ok && !slices.Contains(known, name) {
			known = append(known, name)
		}
	}
	return known
}

// Accepts reports whether the realm lists the method.
func (p *Policy) Accepts(method string) bool { return slices.Contains(p.AuthMethods, method) }

func (p *Policy) hasSource(name, method string, peer netip.Addr) bool {
	holdsPeer := func(network netip.Prefix) bool { return networkHolds(network, peer) }
	return slices.ContainsFunc(p.sources[sourceKey{name, method}], holdsPeer) ||
		slices.ContainsFunc(p.sources[sourceKey{RoleAll, method}], holdsPeer)
}

// networkHolds takes the default, 0.0.0.0/0, to mean anywhere, IPv6 included. A
// peer without an address, as on a Unix socket, is on this host.
func networkHolds(network netip.Prefix, peer netip.Addr) bool {
	switch {
	case network.Bits() == 0 && network.Addr().Is4():
		return true
	case !peer.IsValid():
		return network.Contains(netip.AddrFrom4([4]byte{127, 0, 0, 1})) || network.Contains(netip.IPv6Loopback())
	default:
		return network.Contains(peer.Unmap().WithZone(""))
	}
}

// lineage is the groups and all their ancestors.
func (p *Policy) lineage(groups []string) map[string]bool {
	found := map[string]bool{}
	for pending := slices.Clone(groups); len(pending) > 0; pending = pending[1:] {
		if name := pending[0]; !found[name] {
			found[name] = true
			pending = append(pending, p.parents[name]...)
		}
	}
	return found
}

// rights joins the grants to everyone, to one role and to the groups.
func (p *Policy) rights(role string, groups []string) Rights {
	var r Rights
	r.include(p.grants[RoleAll])
	r.include(p.grants[role])
	for group := range p.lineage(groups) {
		r.include(p.grants["group/"+group])
	}
	return r
}

// Allows reports whether a user with all its groups, or RoleAnonymous, has the
// permission on a URI.
func (p *Policy) Allows(name, permission, uri string) bool {
	if name != RoleAnonymous {
		return p.AllowsAccount(p.accounts[name], permission, uri)
	}
	r := p.rights(RoleAnonymous, nil)
	return p.Open || r.Allows(permission, uri, wamp.MatchExact)
}

// AllowsAccount is Allows for a user who may be nil, or not from the security file.
func (p *Policy) AllowsAccount(account *Account, permission, uri string) bool {
	var r Rights
	if account != nil && !account.Disabled {
		r = p.rights("user/"+account.Username, account.Groups)
	}
	return p.Open || r.Allows(permission, uri, wamp.MatchExact)
}
