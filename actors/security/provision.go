package security

import (
	"encoding/json"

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
