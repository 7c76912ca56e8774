package wamp

import (
	"maps"
	"slices"
)

// PublishOptions are the options of a PUBLISH.
type PublishOptions struct {
	Acknowledge, IncludeMe, DiscloseMe, Retain bool
	// Audience is nil when the publisher gave no list.
	Audience  *Audience
	Forwarded Dict
}

// ParsePublishOptions checks and reads the options of a PUBLISH.
func ParsePublishOptions(d Dict) (PublishOptions, error) {
	if len(d) == 0 {
		return PublishOptions{}, nil
	}
	o := Options{Dict: d}
	parsed := PublishOptions{
		Acknowledge: o.Bool("acknowledge", false),
		IncludeMe:   !o.Bool("exclude_me", true),
		DiscloseMe:  o.Bool("disclose_me", false),
		Retain:      o.Bool("retain", false),
		Audience:    o.audience(),
		Forwarded:   o.forwarded(),
	}
	return parsed, o.Err
}

// SubscribeOptions are the options of a SUBSCRIBE.
type SubscribeOptions struct {
	Match       Match
	GetRetained bool
}

// ParseSubscribeOptions checks and reads the options of a SUBSCRIBE.
func ParseSubscribeOptions(d Dict) (SubscribeOptions, error) {
	o := Options{Dict: d}
	parsed := SubscribeOptions{Match: o.Match(), GetRetained: o.Bool("get_retained", false)}
	return parsed, o.Err
}

// Audience is a publication's black and white lists. A nil set was not given; an
// empty white list admits nobody.
type Audience struct {
	eligible, excluded               map[ID]bool
	eligibleAuthIDs, excludedAuthIDs map[string]bool
	eligibleRoles, excludedRoles     map[string]bool
}

func (o *Options) audience() *Audience {
	a := Audience{
		o.ids("eligible"), o.ids("exclude"),
		o.names("eligible_authid"), o.names("exclude_authid"),
		o.names("eligible_authrole"), o.names("exclude_authrole"),
	}
	if a.eligible == nil && a.eligibleAuthIDs == nil && a.eligibleRoles == nil && a.Size() == 0 {
		return nil
	}
	given := a
	return &given
}

// AddSpellings also lists each authid as spell writes it.
func (a *Audience) AddSpellings(spell func(string) string) {
	if a == nil {
		return
	}
	for _, names := range [...]map[string]bool{a.eligibleAuthIDs, a.excludedAuthIDs} {
		for _, name := range slices.Collect(maps.Keys(names)) {
			names[spell(name)] = true
		}
	}
}

// Admits reports whether the session may receive the publication.
func (a *Audience) Admits(who *Identity) bool {
	if a == nil {
		return true
	}
	return (a.eligible == nil || a.eligible[who.Session]) && !a.excluded[who.Session] &&
		(a.eligibleAuthIDs == nil || a.eligibleAuthIDs[who.AuthID]) && !a.excludedAuthIDs[who.AuthID] &&
		(a.eligibleRoles == nil || who.HasRoleIn(a.eligibleRoles)) && !who.HasRoleIn(a.excludedRoles)
}

// Options returns the lists as the PUBLISH options that they were read from.
func (a *Audience) Options() (options Dict) {
	if a == nil {
		return nil
	}
	for key, set := range map[string]map[ID]bool{"eligible": a.eligible, "exclude": a.excluded} {
		if set != nil {
			options = With(options, key, slices.Collect(maps.Keys(set)))
		}
	}
	for key, set := range map[string]map[string]bool{
		"eligible_authid": a.eligibleAuthIDs, "exclude_authid": a.excludedAuthIDs,
		"eligible_authrole": a.eligibleRoles, "exclude_authrole": a.excludedRoles,
	} {
		if set != nil {
			options = With(options, key, slices.Collect(maps.Keys(set)))
		}
	}
	return options
}

// NamesSessions reports whether a list holds session ids, which mean nothing to
// a session that joins later.
func (a *Audience) NamesSessions() bool {
	return a != nil && (a.eligible != nil || len(a.excluded) > 0)
}

// Size estimates the memory of the lists in bytes.
func (a *Audience) Size() int {
	if a == nil {
		return 0
	}
	const entry = 32
	size := entry * (len(a.eligible) + len(a.excluded))
	for _, names := range [...]map[string]bool{a.eligibleAuthIDs, a.excludedAuthIDs, a.eligibleRoles, a.excludedRoles} {
		for name := range names {
			size += entry + len(name)
		}
	}
	return size
}

// HasRoleIn reports whether the authrole, or any one active group, is in the set.
func (who *Identity) HasRoleIn(roles map[string]bool) bool {
	for _, role := range who.Roles {
		if roles[role] {
			return true
		}
	}
	return roles[who.AuthRole]
}
