package auth

import (
	"slices"
	"strings"

	"github.com/patchbay-router/patchbay/protocol/match"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Covers reports whether every URI that the pattern can match falls under r.
func (r Resource) Covers(pattern string, policy wamp.Match) bool {
	fixed, open := fixedStart(pattern, policy)
	switch {
	case !open:
		return r.Match.Matches(r.URI, pattern)
	case r.Match == wamp.MatchPrefix:
		return strings.HasPrefix(fixed, r.URI)
	default:
		// An empty component of the pattern equals no literal one, so only an
		// empty one matches it. A prefix has any number of components.
		return r.Match == wamp.MatchWildcard && policy == wamp.MatchWildcard && r.Match.Matches(r.URI, pattern)
	}
}

// fixedStart returns the text that all the pattern's URIs start with, and whether
// there is more than one of them.
func fixedStart(pattern string, policy wamp.Match) (fixed string, open bool) {
	if policy != wamp.MatchWildcard {
		return pattern, policy == wamp.MatchPrefix
	}
	if pattern == "" || pattern[0] == '.' {
		return "", true
	}
	if gap := strings.Index(pattern, ".."); gap >= 0 {
		return pattern[:gap+1], true
	}
	return pattern, pattern[len(pattern)-1] == '.'
}

// routingSlots is the number of permissions that routing asks about.
const routingSlots = 7

// routingSlot spares the hot path a map lookup. Other permissions give -1.
func routingSlot(permission string) int {
	switch permission {
	case "wamp.call":
		return 0
	case "wamp.publish":
		return 1
	case "wamp.subscribe":
		return 2
	case "wamp.register":
		return 3
	case "wamp.cancel":
		return 4
	case "wamp.unsubscribe":
		return 5
	case "wamp.unregister":
		return 6
	}
	return -1
}

// resources holds some of what one role may use one permission on.
type resources struct {
	everything bool
	index      match.Index[Resource]
}

func (r *resources) cover(pattern string, policy wamp.Match) bool {
	covered := r.everything
	if !covered {
		r.index.Each(pattern, func(granted *Resource) bool {
			covered = policy == wamp.MatchExact || granted.Covers(pattern, policy)
			return !covered
		})
	}
	return covered
}

// roleGrants is one role's own grants. Wildcards are kept apart so that they, the
// dearest to search, can be tried after every role's other grants.
type roleGrants map[grantKey]*resources

type grantKey struct {
	permission string
	wildcards  bool
}

func compileGrants(grants []Grant) map[string]roleGrants {
	byRole := map[string]roleGrants{}
	for _, grant := range grants {
		for _, role := range grant.Roles {
			if byRole[role] == nil {
				byRole[role] = roleGrants{}
			}
			for _, permission := range grant.Permissions {
				byRole[role].add(permission, grant.Resources)
			}
		}
	}
	return byRole
}

func (g roleGrants) add(permission string, granted []Resource) {
	for _, resource := range granted {
		key := grantKey{permission, resource.Match == wamp.MatchWildcard}
		if g[key] == nil {
			g[key] = &resources{}
		}
		g[key].everything = g[key].everything || resource == Resource{Match: wamp.MatchPrefix}
		g[key].index.Put(resource.URI, resource.Match, &resource)
	}
}

// Rights is what some roles may do between them. It never changes, and its zero
// value allows nothing.
type Rights struct {
	unrestricted bool
	routing      [routingSlots][]*resources
	roles        []roleGrants
}

func (r *Rights) include(grants roleGrants) {
	if grants == nil {
		return
	}
	r.roles = append(r.roles, grants)
	for key, set := range grants {
		slot := routingSlot(key.permission)
		if slot < 0 {
			continue
		}
		switch sets := r.routing[slot]; {
		case len(sets) > 0 && sets[0].everything:
		case set.everything:
			r.routing[slot] = []*resources{set}
		case key.wildcards:
			r.routing[slot] = append(sets, set)
		default:
			r.routing[slot] = slices.Insert(sets, 0, set)
		}
	}
}

// Allows reports whether one grant gives the permission on all that the pattern
// can match. It takes no lock and allocates nothing, and for each role its cost
// follows the pattern's length, not the number of grants.
func (r *Rights) Allows(permission, pattern string, policy wamp.Match) bool {
	if r.unrestricted {
		return true
	}
	if slot := routingSlot(permission); slot >= 0 {
		for _, set := range r.routing[slot] {
			if set.cover(pattern, policy) {
				return true
			}
		}
		return false
	}
	return slices.ContainsFunc(r.roles, func(grants roleGrants) bool {
		plain, wildcards := grants[grantKey{permission, false}], grants[grantKey{permission, true}]
		return plain != nil && plain.cover(pattern, policy) || wildcards != nil && wildcards.cover(pattern, policy)
	})
}
