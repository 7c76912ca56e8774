package security

import (
	"maps"
	"slices"

	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// The procedures here describe the security file. Each names the fields it shows,
// so that a credential cannot come along.

const errNotFound = "bondy.error.not_found"

func orNull(text string) wamp.Value {
	if text == "" {
		return nil
	}
	return text
}

func masterOnly(g *guard) *wamp.Error {
	if g.URI != auth.MasterRealmURI {
		return wamp.Errorf(wamp.ErrNotAuthorized, "only sessions of %s may call this", auth.MasterRealmURI)
	}
	return nil
}

func (s *Service) listRealms(g *guard, _ *realm.BuiltinCall) (wamp.Value, *wamp.Error) {
	if refusal := masterOnly(g); refusal != nil {
		return nil, refusal
	}
	guards, list := *s.guards.Load(), wamp.List{}
	for _, uri := range slices.Sorted(maps.Keys(guards)) {
		list = append(list, describeRealm(guards[uri]))
	}
	return list, nil
}

func (s *Service) getRealm(g *guard, c *realm.BuiltinCall) (wamp.Value, *wamp.Error) {
	if refusal := masterOnly(g); refusal != nil {
		return nil, refusal
	}
	uri, refusal := c.StringArg(0, "the realm")
	if refusal != nil {
		return nil, refusal
	}
	if g = s.guard(uri); g == nil {
		return nil, callError(noSuchRealm(uri))
	}
	return describeRealm(g), nil
}

func describeRealm(g *guard) wamp.Dict {
	return wamp.Dict{
		"uri": g.URI, "description": g.Description, "security_enabled": !g.Open, "allow_connections": !g.RefuseConnections,
		"authmethods": g.AuthMethods, "is_prototype": g.IsPrototype, "prototype_uri": orNull(g.PrototypeURI),
		"is_sso_realm": g.IsSSORealm, "sso_realm_uri": orNull(g.SSORealmURI),
	}
}

func (s *Service) listUsers(g *guard, _ *realm.BuiltinCall) (wamp.Value, *wamp.Error) {
	provisioned, refusal := s.provisionedUnder(g, storeKey(g.URI))
	list := wamp.List{}
	for _, user := range g.Users {
		list = append(list, describeUser(g.Account(user.Username)))
	}
	for _, account := range provisioned {
		list = append(list, describeUser(account))
	}
	return list, callError(refusal)
}

func (s *Service) getUser(g *guard, c *realm.BuiltinCall) (wamp.Value, *wamp.Error) {
	name, badArgument := nameArg(c, "the username")
	if badArgument != nil {
		return nil, badArgument
	}
	account := g.Account(name)
	if account == nil {
		var refusal *wamp.Abort
		if account, refusal = s.provisioned(g, name); refusal != nil {
			return nil, callError(refusal)
		}
	}
	if account == nil {
		return nil, wamp.Errorf(errNotFound, "there is no user %q", name)
	}
	return describeUser(account), nil
}

func describeUser(a *auth.Account) wamp.Dict {
	return wamp.Dict{
		"type": "user", "username": a.Username, "groups": a.Groups, "enabled": !a.Disabled, "meta": auth.MetaValue(a.Meta),
		"sso_realm_uri": orNull(a.SSORealmURI), "has_password": a.HasPassword(), "has_authorized_keys": len(a.AuthorizedKeys) > 0,
	}
}

func listGroups(g *guard, _ *realm.BuiltinCall) (wamp.Value, *wamp.Error) {
	list := wamp.List{}
	for _, group := range g.Groups {
		list = append(list, describeGroup(group))
	}
	return list, nil
}

func getGroup(g *guard, c *realm.BuiltinCall) (wamp.Value, *wamp.Error) {
	name, refusal := nameArg(c, "the group's name")
	if refusal != nil {
		return nil, refusal
	}
	if i := slices.IndexFunc(g.Groups, func(group auth.Group) bool { return group.Name == name }); i >= 0 {
		return describeGroup(g.Groups[i]), nil
	}
	return nil, wamp.Errorf(errNotFound, "there is no group %q", name)
}

func describeGroup(group auth.Group) wamp.Dict {
	return wamp.Dict{"type": "group", "name": group.Name, "groups": group.Groups, "meta": auth.MetaValue(group.Meta)}
}

func listSources(g *guard, _ *realm.BuiltinCall) (wamp.Value, *wamp.Error) {
	return describeSources(g, func(string) bool { return true }), nil
}

// getSources gives the sources that apply to one user.
func getSources(g *guard, c *realm.BuiltinCall) (wamp.Value, *wamp.Error) {
	wanted, refusal := nameArg(c, "the username")
	return describeSources(g, func(name string) bool { return name == wanted || name == auth.RoleAll }), refusal
}

// describeSources gives one entry for each name in each source.
func describeSources(g *guard, wanted func(name string) bool) wamp.List {
	list := wamp.List{}
	for _, source := range g.Sources {
		for _, name := range source.Usernames {
			if wanted(name) {
				list = append(list, wamp.Dict{
					"type": "source", "username": name, "authmethod": source.AuthMethod,
					"cidr": source.CIDR.String(), "meta": auth.MetaValue(source.Meta),
				})
			}
		}
	}
	return list
}
