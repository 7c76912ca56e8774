// Package schema binds configuration keys to struct fields. One declaration
// serves defaults, parsing, validation, comparison and the key reference.
package schema

import (
	"path/filepath"
	"slices"
	"strings"
)

// Key is one setting, bound to the field that holds it.
type Key struct {
	// Path holds the segments. Picked marks those that are names a user chose.
	Path    []string
	Picked  []bool
	Section string
	Type    string
	Default string
	Help    string
	// Synonyms are other full names of the key.
	Synonyms []string
	// FreeText keeps quotes literal. Hidden keeps the value out of messages.
	FreeText, Hidden bool
	// IsPath makes a relative value relative to the file that holds it.
	IsPath   bool
	Required bool

	// Set parses text into the field and checks it. Its error says what was
	// expected and never repeats the text.
	Set func(text string) error
	// Check tests a field that was filled in Go.
	Check func() error
	// Get returns the field as text, secrets included.
	Get func() string
}

// Name spells the key as a file does.
func (k *Key) Name() string { return Join(k.Path) }

// Also gives the key another full name.
func (k *Key) Also(name string) *Key {
	k.Synonyms = append(k.Synonyms, name)
	return k
}

// Require makes an empty value an error.
func (k *Key) Require() *Key {
	k.Required = true
	return k
}

// Join spells segments as a key, escaping the dots inside them.
func Join(path []string) string {
	escaped := make([]string, len(path))
	for i, segment := range path {
		escaped[i] = strings.ReplaceAll(segment, ".", `\.`)
	}
	return strings.Join(escaped, ".")
}

// Fate is what becomes of a key that has no field.
type Fate int

const (
	// NoEffect keys are accepted and named in one warning.
	NoEffect Fate = iota
	// Noticed keys have no effect, and each gets a warning of its own.
	Noticed
	// ErlangOnly keys are accepted and counted in one warning.
	ErlangOnly
	// Refused keys are an error unless they are switched off.
	Refused
)

// Rule covers keys that have no field. In Pattern, "*" matches one segment,
// or one or more when it comes last.
type Rule struct {
	Pattern []string
	Fate    Fate
	Reason  string
}

// Matches reports whether the rule covers a key.
func (r Rule) Matches(path []string) bool {
	open := r.Pattern[len(r.Pattern)-1] == "*"
	if len(path) < len(r.Pattern) || !open && len(path) > len(r.Pattern) {
		return false
	}
	for i, segment := range r.Pattern {
		if segment != "*" && !strings.EqualFold(segment, path[i]) {
			return false
		}
	}
	return true
}

// Names returns the names a user picked directly under a scope. Variable is
// their placeholder, such as "$service", and last says whether they end a key.
type Names func(under Scope, variable string, last bool) []string

// Schema is the outcome of running declarations over one value.
type Schema struct {
	Keys    []*Key
	Rules   []Rule
	names   Names
	filling bool
}

// Bind runs declarations over a value as it stands and changes nothing.
func Bind(declare func(Scope)) *Schema {
	s := &Schema{}
	declare(Scope{schema: s})
	return s
}

// Fill runs declarations over a zero value, creating the elements that names
// lists and giving every field its default. With nil names it creates none.
func Fill(declare func(Scope), names Names) *Schema {
	s := &Schema{names: names, filling: true}
	declare(Scope{schema: s})
	for _, key := range s.Keys {
		if key.Default == "" {
			continue
		}
		if err := key.Set(s.defaultOf(key)); err != nil {
			panic("config: bad default declared for " + key.Name() + ": " + err.Error())
		}
	}
	return s
}

// defaultOf fills in a default that starts with $(another key).
func (s *Schema) defaultOf(key *Key) string {
	reference, ok := strings.CutPrefix(key.Default, "$(")
	if !ok {
		return key.Default
	}
	name, rest, _ := strings.Cut(reference, ")")
	i := slices.IndexFunc(s.Keys, func(k *Key) bool { return k.Matches([]string{name}) })
	if i < 0 { // The declarations cover only a part of the configuration.
		return ""
	}
	return filepath.Join(s.Keys[i].Default, rest)
}

// Matches reports whether path names the key, directly or by a synonym.
func (k *Key) Matches(path []string) bool {
	return samePath(k.Path, k.Picked, path) || len(k.Synonyms) > 0 &&
		slices.ContainsFunc(k.Synonyms, func(name string) bool { return strings.EqualFold(name, Join(path)) })
}

func samePath(declared []string, picked []bool, path []string) bool {
	if len(declared) != len(path) {
		return false
	}
	for i, segment := range declared {
		if segment != path[i] && (picked[i] || !strings.EqualFold(segment, path[i])) {
			return false
		}
	}
	return true
}
