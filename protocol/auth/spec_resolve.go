package auth

import (
	"cmp"
	"reflect"
	"slices"
	"strings"
)

// SpecRules are the router's settings that realms must obey. The zero value sets none.
type SpecRules struct {
	MinPasswordLength, MaxPasswordLength int
}

// ResolveRealms checks realms and returns them ready for use: defaults
// applied, names folded, prototypes merged in, SSO credentials moved to their
// realm, and a closed master realm added if there is none. Resolving the result
// again changes nothing, and the argument is left as it was. Open and
// RefuseConnections are not inherited. The realms are nil if any problem is an error.
func ResolveRealms(realms []Realm, rules SpecRules) ([]Realm, []SpecProblem) {
	drafts := make([]*realmDraft, len(realms))
	for i, realm := range realms {
		drafts[i] = &realmDraft{Realm: realm, specReport: newSpecReport(i, realm.URI)}
	}
	return resolveDrafts(drafts, rules)
}

// realmDraft is a realm on its way to being resolved.
type realmDraft struct {
	Realm
	*specReport
	// users and groups give each name's position.
	users, groups map[string]int
}

func resolveDrafts(drafts []*realmDraft, rules SpecRules) ([]Realm, []SpecProblem) {
	if !slices.ContainsFunc(drafts, func(d *realmDraft) bool { return d.URI == MasterRealmURI }) {
		drafts = append(drafts, &realmDraft{Realm: Realm{URI: MasterRealmURI}, specReport: newSpecReport(0, MasterRealmURI)})
	}
	byURI := map[string]*realmDraft{}
	for _, d := range drafts {
		d.normalize(rules)
		if byURI[d.URI] != nil {
			d.fail("uri", "the realm is declared twice")
		} else if d.URI != "" {
			byURI[d.URI] = d
		}
		d.index()
	}
	// Prototypes go first, so that their heirs copy finished parts.
	for _, prototypes := range []bool{true, false} {
		for _, d := range drafts {
			if d.IsPrototype == prototypes {
				d.link(d.prototype(byURI))
			}
		}
	}
	for _, d := range drafts {
		d.shareCredentials(byURI)
	}
	var realms []Realm
	var problems []SpecProblem
	for _, d := range drafts {
		d.checkSSOUsers(byURI)
		slices.SortStableFunc(d.problems, func(a, b SpecProblem) int { return a.Line - b.Line })
		realms, problems = append(realms, d.Realm), append(problems, d.problems...)
	}
	if slices.ContainsFunc(problems, func(p SpecProblem) bool { return !p.Warning }) {
		return nil, problems
	}
	return realms, problems
}

func (d *realmDraft) index() {
	d.users, d.groups = map[string]int{}, map[string]int{}
	for i, user := range d.Users {
		if d.hasUser(user.Username) {
			d.fail(specIndex("users", i)+".username", "the user %q is declared twice", user.Username)
		}
		d.users[user.Username] = i
	}
	for i, group := range d.Groups {
		if d.hasGroup(group.Name) {
			d.fail(specIndex("groups", i)+".name", "the group %q is declared twice", group.Name)
		}
		d.groups[group.Name] = i
	}
}

func (d *realmDraft) hasUser(name string) bool  { _, ok := d.users[name]; return ok }
func (d *realmDraft) hasGroup(name string) bool { _, ok := d.groups[name]; return ok }

// prototype returns what the realm inherits from, which is empty if it has no prototype.
func (d *realmDraft) prototype(byURI map[string]*realmDraft) Realm {
	if d.IsPrototype {
		d.RefuseConnections = true
		if len(d.Users) > 0 {
			d.fail("users", "a prototype has no users")
		}
		if d.URI == MasterRealmURI || d.IsSSORealm {
			d.fail("is_prototype", "neither the master realm nor an SSO realm can be a prototype")
		}
	}
	switch prototype := byURI[d.PrototypeURI]; {
	case d.PrototypeURI == "":
	case d.IsPrototype:
		d.fail("prototype_uri", "a prototype cannot have a prototype")
	case prototype == nil:
		d.fail("prototype_uri", "there is no realm %q", d.PrototypeURI)
	case !prototype.IsPrototype:
		d.fail("prototype_uri", "the realm %q does not have is_prototype set", d.PrototypeURI)
	default:
		return prototype.Realm
	}
	return Realm{}
}

// link merges in the prototype and checks the names that parts of the realm give each other.
func (d *realmDraft) link(prototype Realm) {
	d.SSORealmURI = cmp.Or(d.SSORealmURI, prototype.SSORealmURI)
	if d.AuthMethods == nil {
		d.AuthMethods = prototype.AuthMethods
	}
	if d.AuthMethods == nil {
		d.AuthMethods = []string{"anonymous", "password", "oauth2", "wampcra", "ticket"}
	}
	ownGroups := d.Groups
	for _, group := range prototype.Groups {
		if !d.hasGroup(group.Name) {
			d.groups[group.Name] = len(d.Groups)
			d.Groups = append(d.Groups, group)
		}
	}
	for i, user := range d.Users {
		d.requireGroups(specIndex("users", i), user.Groups)
	}
	for i, group := range ownGroups {
		d.requireGroups(specIndex("groups", i), group.Groups)
	}
	d.checkCycles()
	for i, source := range d.Sources {
		for j, name := range source.Usernames {
			if name != RoleAll && name != RoleAnonymous && !d.hasUser(name) && !d.IsPrototype {
				d.warn(specIndex(specIndex("sources", i)+".usernames", j), "there is no user %q", name)
			}
		}
	}
	d.Grants = specMap("grants", d.Grants, func(at string, g Grant) Grant {
		g.Roles = slices.DeleteFunc(specMap(at+".roles", g.Roles, d.qualifyRole), func(role string) bool { return role == "" })
		return g
	})
	d.Grants = slices.DeleteFunc(d.Grants, func(g Grant) bool { return len(g.Roles) == 0 })
	d.Sources = appendMissing(d.Sources, prototype.Sources)
	d.inheritGrants(prototype, ownGroups)
}

// inheritGrants leaves out what the prototype grants to a group that one of the realm's own hides.
func (d *realmDraft) inheritGrants(prototype Realm, ownGroups []Group) {
	hidden := func(role string) bool {
		named := func(g Group) bool { return role == "group/"+g.Name }
		return slices.ContainsFunc(ownGroups, named) && slices.ContainsFunc(prototype.Groups, named)
	}
	for _, g := range prototype.Grants {
		g.Roles = slices.DeleteFunc(slices.Clone(g.Roles), hidden)
		// A realm that was resolved before holds the grant already, perhaps for more roles.
		held := func(own Grant) bool {
			return slices.Equal(own.Permissions, g.Permissions) && slices.Equal(own.Resources, g.Resources) &&
				!slices.ContainsFunc(g.Roles, func(role string) bool { return !slices.Contains(own.Roles, role) })
		}
		if len(g.Roles) > 0 && !slices.ContainsFunc(d.Grants, held) {
			d.Grants = append(d.Grants, g)
		}
	}
}

func appendMissing[T any](own, inherited []T) []T {
	for _, value := range inherited {
		if !slices.ContainsFunc(own, func(other T) bool { return reflect.DeepEqual(value, other) }) {
			own = append(own, value)
		}
	}
	return own
}

func (d *realmDraft) requireGroups(at string, names []string) {
	for i, name := range names {
		if !d.hasGroup(name) {
			d.fail(specIndex(at+".groups", i), "there is no group %q", name)
		}
	}
}

func (d *realmDraft) checkCycles() {
	const visiting, done = 1, 2
	state := make([]int, len(d.Groups))
	var visit func(i int)
	visit = func(i int) {
		if state[i] == visiting {
			d.fail(specIndex("groups", i)+".groups", "the group %q inherits from itself", d.Groups[i].Name)
		}
		if state[i] != 0 {
			return
		}
		state[i] = visiting
		for _, name := range d.Groups[i].Groups {
			if parent, ok := d.groups[name]; ok {
				visit(parent)
			}
		}
		state[i] = done
	}
	for i := range d.Groups {
		visit(i)
	}
}

// qualifyRole returns "" for a bare name that is nobody's. That is no error,
// so that deleting a user always withdraws its access on reload.
func (d *realmDraft) qualifyRole(at, role string) string {
	kind, name, _ := strings.Cut(role, "/")
	switch {
	case role == RoleAll || role == RoleAnonymous:
		return role
	case role == "group/"+RoleAll || role == "group/"+RoleAnonymous || role == "user/"+RoleAnonymous:
		return name
	case name != "" && (kind == "user" || kind == "group"):
		if known := kind == "user" && d.hasUser(name) || kind == "group" && d.hasGroup(name); !known && !d.IsPrototype {
			d.warn(at, "there is no %s %q", kind, name)
		}
		return role
	case d.hasUser(role) && d.hasGroup(role):
		d.fail(at, "%q is both a user and a group; write user/%[1]s or group/%[1]s", role)
	case d.hasUser(role):
		return "user/" + role
	case d.hasGroup(role):
		return "group/" + role
	default:
		d.warn(at, "there is no user or group %q, so it is granted nothing", role)
	}
	return ""
}
