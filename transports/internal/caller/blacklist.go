package caller

import (
	"path"
	"strings"
	"unicode"

	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Blacklist holds the methods that no JSON-RPC caller may call.
type Blacklist struct {
	globs []spellings
	limit jsonrpc.Scope
	// scopeOf gives the scope of a method that has one.
	scopeOf func(method string) (jsonrpc.Scope, bool)
}

// spellings are the forms in which a name and a glob are compared.
type spellings struct{ lower, words, folded string }

func spell(name string) spellings {
	name = strings.ReplaceAll(name, "/", ".") // at which a glob's star would stop
	var words strings.Builder
	previous := '.'
	for _, r := range name {
		if unicode.IsUpper(r) && (unicode.IsLower(previous) || unicode.IsDigit(previous)) {
			words.WriteByte('.')
		}
		words.WriteRune(unicode.ToLower(r))
		previous = r
	}
	return spellings{strings.ToLower(name), words.String(), jsonrpc.Fold(name)}
}

// NewBlacklist hides the methods that match a glob, or whose scope is at most limit.
func NewBlacklist(globs []string, limit int, scopeOf func(method string) (jsonrpc.Scope, bool)) *Blacklist {
	b := &Blacklist{limit: jsonrpc.Scope(limit), scopeOf: scopeOf}
	for _, glob := range globs {
		b.globs = append(b.globs, spell(realm.Canonical(glob)))
	}
	return b
}

// Hides reports whether a procedure of the realm, which may be nil, is blacklisted.
// It wants the name that is about to be called, after any resolving.
//
// A glob holds whatever the case, and whether words are parted by dots or capitals. A
// name with no exact registration may reach a callee that ignores dots altogether, so
// there they are ignored too. That way `audit.*` spares a registered `auditor.list`.
func (b *Blacklist) Hides(in *realm.Realm, procedure string) bool {
	if b.limit >= jsonrpc.System {
		if scope, ok := b.scopeOf(procedure); ok && scope <= b.limit {
			return true
		}
	}
	if len(b.globs) == 0 {
		return false
	}
	exact := realm.Reserved(procedure)
	if in != nil && !exact {
		route := in.Registration(procedure)
		exact = route != nil && route.Match == wamp.MatchExact
	}
	name := spell(realm.Canonical(procedure))
	for _, glob := range b.globs {
		if matches(glob.lower, name.lower) || matches(glob.words, name.words) || glob.folded == name.folded ||
			!exact && matches(glob.folded, name.folded) {
			return true
		}
	}
	return false
}

func matches(glob, name string) bool {
	matched, _ := path.Match(glob, name) // the configuration has checked the glob
	return matched
}
