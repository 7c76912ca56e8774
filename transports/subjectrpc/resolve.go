package subjectrpc

import (
	"iter"
	"strings"

	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc/subject"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// resolve sets the procedure that the request's spellings of its method stand for.
// Grants, scopes and the blacklist all see that name, and no other.
func (x *exchange) resolve(spellings ...string) *subject.Error {
	in := x.Gate.Realm()
	if in == nil {
		return subject.NotFound(x.method)
	}
	found, complete := candidates(in, spellings)
	for _, procedure := range found {
		if x.Blacklist.Hides(in, procedure) || !x.isInternal && subject.Namespace(procedure) == "ports" {
			return subject.NotFound(x.method)
		}
	}
	if len(found) != 1 || !complete {
		return subject.Invalid(x.method, subject.Violation{Path: []string{"method"}, Message: "matches several methods; give one's exact dotted name"})
	}
	x.method = found[0]
	return nil
}

// candidates prefers an exact name, then one that is equal when folded. Failing both, it
// gives a spelling for a pattern registration to take, or for the realm to refuse.
func candidates(in *realm.Realm, spellings []string) (found []string, complete bool) {
	name, root := spellings[0], ""
	var pattern *realm.Route
	for _, spelling := range spellings {
		switch route := in.Registration(spelling); {
		case realm.Reserved(spelling) || route != nil && route.Match == wamp.MatchExact:
			return []string{spelling}, true
		case route != nil && pattern == nil:
			name, pattern = spelling, route
		}
	}
	if pattern == nil {
		namespace := subject.Namespace(name)
		lowered := strings.ToLower(namespace) + name[len(namespace):]
		if pattern = in.Registration(lowered); pattern != nil {
			name = lowered
		}
	}
	// Whoever may register `s.hop.pay` must not get the calls of the service under `shop.`.
	switch {
	case pattern == nil || pattern.Match == wamp.MatchExact:
	case pattern.Match == wamp.MatchPrefix:
		root = pattern.URI
	default:
		return []string{name}, true
	}
	found, complete = subject.Spellings(name, root, func(prefix string) iter.Seq[string] { return in.Procedures(prefix) })
	if len(found) == 0 {
		found = []string{name}
	}
	return found, complete
}

func (x *exchange) hasCallee() bool {
	in := x.Gate.Realm()
	return realm.Reserved(x.method) || in != nil && in.Registration(x.method) != nil
}
