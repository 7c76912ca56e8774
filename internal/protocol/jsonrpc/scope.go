package jsonrpc

import (
	"slices"
	"strings"
)

// Scope ranks callers and methods: the lower, the more privileged.
type Scope int

// The scopes.
const (
	System Scope = 0
	Admin  Scope = 10
	User   Scope = 100
	Guest  Scope = 1000
)

// Rights are what a caller may do with methods that have a scope.
type Rights struct {
	Scope Scope
	// Groups and Permissions both count as the caller's permissions.
	Groups, Permissions []string
}

// RightsOf gives the lowest scope that is named among the groups and permissions.
func RightsOf(groups, permissions []string) Rights {
	r := Rights{Guest, groups, permissions}
	switch {
	case r.holds("system"):
		r.Scope = System
	case r.holds("admin"):
		r.Scope = Admin
	case r.holds("user"):
		r.Scope = User
	}
	return r
}

func (r *Rights) holds(name string) bool {
	return slices.Contains(r.Groups, name) || slices.Contains(r.Permissions, name)
}

// Has reports whether the caller has a permission. System has them all.
func (r *Rights) Has(permission string) bool { return r.Scope <= System || r.holds(permission) }

// Permit reports whether the caller may call a method of that service and scope.
func (r *Rights) Permit(service, method string, scope Scope) bool {
	return r.Scope <= scope || r.holds(method) || r.holds(service)
}

// Fold gives the form in which all spellings of a method's name are equal.
func Fold(name string) string { return strings.ToLower(strings.ReplaceAll(name, ".", "")) }
