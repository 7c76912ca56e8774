// Package credentials obtains and caches what a service needs to authenticate:
// its secrets and its token.
package credentials

import (
	"maps"
	"strings"
)

// Vars are the values of a service's {{name}} placeholders. Nobody changes them.
type Vars map[string]string

// Expand fills the placeholders that have a value, in one pass and without escaping.
func (v Vars) Expand(template string) string {
	var out strings.Builder
	for {
		end := strings.Index(template, "}}")
		if end < 0 {
			return out.String() + template
		}
		text := template[:end+2]
		if start := strings.LastIndex(text, "{{"); start >= 0 {
			if value, ok := v[strings.TrimSpace(text[start+2:end])]; ok {
				text = text[:start] + value
			}
		}
		out.WriteString(text)
		template = template[end+2:]
	}
}

// With returns the variables, overridden by others.
func (v Vars) With(others Vars) Vars {
	merged := Vars{}
	maps.Copy(merged, v)
	maps.Copy(merged, others)
	return merged
}
