package config

import (
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"

	"github.com/patchbay-router/patchbay/config/internal/conf"
	"github.com/patchbay-router/patchbay/config/internal/schema"
	"github.com/patchbay-router/patchbay/config/internal/textfile"
)

// Searching for the nearest key is costly, and pointless in a file that is not a configuration.
const maxSuggestions, maxSuggestedLength = 50, 200

// reportStrays deals with the entries that have no field.
func (b *binding) reportStrays(entries []*entry) {
	last := map[string]*entry{}
	for _, e := range entries {
		last[strings.ToLower(e.name())] = e
	}
	var noEffect, erlang, unknown []*entry
	for _, e := range entries {
		if last[strings.ToLower(e.name())] != e {
			continue
		}
		i := slices.IndexFunc(b.schema.Rules, func(rule schema.Rule) bool { return rule.Matches(e.Path) })
		if i < 0 {
			unknown = append(unknown, e)
			continue
		}
		switch rule := b.schema.Rules[i]; {
		case rule.Fate == schema.ErlangOnly:
			erlang = append(erlang, e)
		case rule.Fate == schema.Noticed:
			b.warn(e.origin, e.name(), "has no effect: %s", rule.Reason)
		case rule.Fate == schema.Refused && !b.isOff(e):
			b.fail(e.origin, e.name(), "%s; remove the key", rule.Reason)
		default:
			noEffect = append(noEffect, e)
		}
	}
	if len(noEffect) > 0 {
		b.warn(noEffect[0].origin, "", "these keys have no effect: %s", listNames(noEffect, (*entry).name))
	}
	if len(erlang) > 0 {
		b.warn(erlang[0].origin, "", "ignored %d Erlang-only key(s): %s", len(erlang), listNames(erlang, func(e *entry) string {
			if len(e.Path) > 1 {
				return e.Path[0] + ".*"
			}
			return e.Path[0]
		}))
	}
	b.reportUnknown(unknown)
}

func (b *binding) isOff(e *entry) bool {
	text, _ := textfile.Expander{Env: b.env.get}.Expand(e.Value)
	text, _ = conf.Unquote(conf.Trim(text))
	on, err := schema.ParseFlag(text)
	return err == nil && !on
}

func listNames(entries []*entry, name func(*entry) string) string {
	names := make([]string, len(entries))
	for i, e := range entries {
		names[i] = name(e)
	}
	slices.Sort(names)
	return strings.Join(slices.Compact(names), ", ")
}

func (b *binding) reportUnknown(entries []*entry) {
	if len(entries) == 0 {
		return
	}
	known := reference().Keys
	for i, e := range entries {
		switch {
		case len(e.Path) == 1 && strings.Trim(e.Value, "=") == "":
			// This is how the tail of a wrapped base64 secret looks, so it is not named.
			b.warn(e.origin, "", "unknown key without a value, ignored")
		case i >= maxSuggestions || len(e.name()) > maxSuggestedLength:
			b.warn(e.origin, e.name(), "unknown key, ignored")
		default:
			b.warn(e.origin, e.name(), "unknown key, ignored; the nearest known key is %s", nearest(known, e.Path))
		}
	}
}

// nearest fills each candidate's placeholders with the names in path before comparing.
func nearest(known []*schema.Key, path []string) string {
	name := strings.ToLower(schema.Join(path))
	best, bestDistance := "", 0
	for _, key := range known {
		candidate := slices.Clone(key.Path)
		for i := range min(len(candidate), len(path)) {
			if key.Picked[i] {
				candidate[i] = path[i]
			}
		}
		spelled := schema.Join(candidate)
		if distance := levenshtein.ComputeDistance(name, strings.ToLower(spelled)); best == "" || distance < bestDistance {
			best, bestDistance = spelled, distance
		}
	}
	return best
}
