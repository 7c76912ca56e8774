package realm

import (
	"slices"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// provideRouteMetaAPI adds wamp.subscription.* or wamp.registration.*.
func (r *Registry) provideRouteMetaAPI(kind kind) {
	words := &kindWords[kind]
	provide := func(name string, ownStrings, positional int, serve func(*BuiltinCall) (wamp.Payload, *wamp.Error)) {
		r.Provide("wamp."+words.noun+"."+name, Procedure{TakesRealm: true, OwnStrings: ownStrings, clusterWide: true, takes: taking(positional), Serve: serve})
	}
	byID := func(name string, positional int, result func(*Route) wamp.Value) {
		provide(name, 0, positional, func(c *BuiltinCall) (wamp.Payload, *wamp.Error) {
			route, refusal := c.route(kind)
			if refusal != nil {
				return wamp.Payload{}, refusal
			}
			return Returning(result(route))
		})
	}
	provide("list", 0, 0, kind.list)
	provide("lookup", 1, 2, kind.lookup)
	// Bondy's clients may pass options to match and get too.
	provide("match", 1, 2, kind.match)
	byID("get", 2, func(route *Route) wamp.Value { return route.describe() })
	byID("count_"+words.members, 1, func(route *Route) wamp.Value { return route.size() })
	byID("list_"+words.members, 1, func(route *Route) wamp.Value {
		sessions := []wamp.ID{}
		for seat := range route.all {
			sessions = append(sessions, seat.Member.Identity.Session)
		}
		return sessions
	})
}

func (c *BuiltinCall) route(kind kind) (*Route, *wamp.Error) {
	words := &kindWords[kind]
	id, refusal := c.idArg(words.noun)
	if refusal != nil {
		return nil, refusal
	}
	if route := c.keeper.tables[kind].byID[id]; route.listed() {
		return route, nil
	}
	return nil, wamp.Errorf(words.unknown, "there is no %s %d", words.noun, id)
}

func (kind kind) list(c *BuiltinCall) (wamp.Payload, *wamp.Error) {
	var byMatch [3][]wamp.ID
	for id, route := range c.keeper.tables[kind].byID {
		if route.listed() {
			byMatch[route.Match] = append(byMatch[route.Match], id)
		}
	}
	lists := wamp.Dict{}
	for match, ids := range byMatch {
		slices.Sort(ids)
		lists[wamp.Match(match).String()] = ids
	}
	return Returning(lists)
}

func (kind kind) lookup(c *BuiltinCall) (wamp.Payload, *wamp.Error) {
	pattern, refusal := c.StringArg(0, "the "+kindWords[kind].subject)
	if refusal != nil {
		return wamp.Payload{}, refusal
	}
	dict, isDict := c.Arg(1).(wamp.Dict)
	if !isDict && c.Arg(1) != nil {
		return wamp.Payload{}, wamp.Errorf(wamp.ErrInvalidArgument, "the options must be a dict")
	}
	options := wamp.Options{Dict: dict}
	route := c.keeper.tables[kind].index.Get(pattern, options.Match())
	if options.Err != nil {
		return wamp.Payload{}, BadOption(options.Err)
	}
	return returningID(route)
}

func (kind kind) match(c *BuiltinCall) (wamp.Payload, *wamp.Error) {
	uri, refusal := c.StringArg(0, "the "+kindWords[kind].subject)
	if refusal == nil && !wamp.ValidURI(uri, wamp.MatchExact, false) {
		refusal = InvalidURI(uri)
	}
	if refusal != nil {
		return wamp.Payload{}, refusal
	}
	index := &c.keeper.tables[kind].index
	if kind == registration {
		return returningID(index.Best(uri))
	}
	var ids []wamp.ID
	index.Each(uri, func(route *Route) bool {
		if route.listed() {
			ids = append(ids, route.ID)
		}
		return true
	})
	if ids == nil {
		return Returning(nil)
	}
	return Returning(ids)
}

func returningID(route *Route) (wamp.Payload, *wamp.Error) {
	if !route.listed() {
		return Returning(nil)
	}
	return Returning(route.ID)
}
