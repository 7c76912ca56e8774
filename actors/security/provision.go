package security

import (
	"encoding/json"
	"slices"

	"github.com/patchbay-router/patchbay/internal/store"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// usersBucket holds a provisionedUser in JSON, under realm and name.
const usersBucket = "provisioned_users"

type provisionedUser struct {
	Name   string   `json:"name"`
	Groups []string `json:"groups"`
}

// Provision records someone whom an OIDC provider vouches for as a user of the
// realm, with those of the roles that are its groups. A later login updates them,
// since nothing else can. A user of the security file is left as it is.
func (s *Service) Provision(realm, authID string, roles []string) error {
	g := s.guard(realm)
	if g == nil {
		return noSuchRealm(realm)
	}
	user := provisionedUser{auth.FoldName(authID), g.KnownGroups(roles)}
	if err := auth.CheckUsername(user.Name); err != nil {
		return wamp.Abortf(auth.ErrNoSuchPrincipal, "the provider's name for the user is not a valid username: %v", err)
	}
	known, refusal := s.provisioned(g, user.Name)
	if refusal != nil || g.Account(user.Name) != nil || known != nil && slices.Equal(known.Groups, user.Groups) {
		return asError(refusal)
	}
	return asError(s.change(func() *wamp.Abort {
		value, err := json.Marshal(user)
		if err == nil {
			err = s.store.Update(func(tx *store.Tx) error {
				return tx.Put(usersBucket, storeKey(realm, user.Name), store.Entry{Value: value})
			})
		}
		lost := func(group string) bool { return !slices.Contains(user.Groups, group) }
		if err == nil && known != nil && slices.ContainsFunc(known.Groups, lost) {
			// Earlier tickets, and their sessions, still claim the lost group.
			err = s.revokeHolders([]holder{{realm, user.Name}})
			s.recheck()
		}
		if err != nil {
			return s.broken("store the user", err)
		}
		return nil
	}))
}

// provisioned returns the provisioned user of that name, or nil.
func (s *Service) provisioned(g *guard, name string) (*auth.Account, *wamp.Abort) {
	accounts, refusal := s.provisionedUnder(g, storeKey(g.URI, name))
	if len(accounts) == 0 {
		return nil, refusal
	}
	return accounts[0], nil
}

// provisionedUnder leaves out those whom a user of the security file hides.
func (s *Service) provisionedUnder(g *guard, prefix string) (accounts []*auth.Account, refusal *wamp.Abort) {
	if len(g.OIDCProviders) == 0 {
		return nil, nil
	}
	err := s.store.View(func(tx *store.Tx) error {
		for _, entry := range tx.Scan(usersBucket, prefix) {
			var user provisionedUser
			if err := json.Unmarshal(entry.Value, &user); err != nil {
				return err
			}
			if g.Account(user.Name) == nil {
				accounts = append(accounts, &auth.Account{User: auth.User{Username: user.Name, Groups: g.KnownGroups(user.Groups)}, Home: g.URI})
			}
		}
		return nil
	})
	if err != nil {
		return nil, s.broken("read its store", err)
	}
	return accounts, nil
}
