package schema

import (
	"maps"
	"slices"
	"strings"
)

// Scope is a key prefix under which keys are declared.
type Scope struct {
	schema  *Schema
	section string
	path    []string
	picked  []bool
}

// Under returns the scope one or more fixed segments further down.
func (s Scope) Under(prefix string) Scope {
	if prefix == "" {
		return s
	}
	segments := strings.Split(prefix, ".")
	s.path = slices.Concat(s.path, segments)
	s.picked = slices.Concat(s.picked, make([]bool, len(segments)))
	return s
}

// Filling reports whether declarations run over a zero value and may write to it.
func (s Scope) Filling() bool { return s.schema.filling }

// Section files the scope's keys under a heading of the key reference.
func (s Scope) Section(title string) Scope {
	s.section = title
	return s
}

// Child returns the segment of path that directly follows the scope, and whether it ends path.
func (s Scope) Child(path []string) (segment string, last, ok bool) {
	if len(path) <= len(s.path) || !samePath(s.path, s.picked, path[:len(s.path)]) {
		return "", false, false
	}
	return path[len(s.path)], len(path) == len(s.path)+1, true
}

func (s Scope) pick(name string) Scope {
	s.path = slices.Concat(s.path, []string{name})
	s.picked = slices.Concat(s.picked, []bool{true})
	return s
}

// NoEffect declares keys that are accepted and do nothing.
func (s Scope) NoEffect(reason string, keys ...string) { s.rule(NoEffect, reason, keys) }

// Notice declares keys that do nothing, for a reason the user must hear.
func (s Scope) Notice(reason string, keys ...string) { s.rule(Noticed, reason, keys) }

// ErlangOnly declares keys that tune the Erlang runtime or Bondy's store.
func (s Scope) ErlangOnly(keys ...string) { s.rule(ErlangOnly, "", keys) }

// Refuse declares keys that must not be ignored: any value but off is an error.
func (s Scope) Refuse(reason string, keys ...string) { s.rule(Refused, reason, keys) }

func (s Scope) rule(fate Fate, reason string, keys []string) {
	for _, key := range keys {
		s.schema.Rules = append(s.schema.Rules, Rule{Pattern: s.Under(key).path, Fate: fate, Reason: reason})
	}
}

func (s Scope) collection(key string, last bool) (under Scope, names []string) {
	prefix, variable, _ := strings.Cut(key, "$")
	under = s.Under(strings.TrimSuffix(prefix, "."))
	if s.schema.names != nil {
		names = s.schema.names(under, "$"+variable, last)
	}
	return under, names
}

// Each declares a list whose elements the user names, as in "services.$service".
// Elements keep the order in which they first appear.
func Each[T any](s Scope, key string, list *[]T, name func(*T) *string, declare func(*T, Scope)) {
	under, names := s.collection(key, false)
	for _, picked := range names {
		var element T
		*name(&element) = picked
		*list = append(*list, element)
	}
	for i := range *list {
		element := &(*list)[i]
		declare(element, under.pick(*name(element)))
	}
}

// TextMap declares free-text values that the user names, as in "vars.$var".
func TextMap[T ~string](s Scope, key string, field *map[string]T, help string) {
	under, names := s.collection(key, true)
	for _, name := range names {
		if *field == nil {
			*field = map[string]T{}
		}
		(*field)[name] = ""
	}
	for _, name := range slices.Sorted(maps.Keys(*field)) {
		under.pick(name).add("", &Key{
			Type: "text", Help: help, FreeText: true, Hidden: true,
			Set:   func(text string) error { (*field)[name] = T(text); return nil },
			Check: func() error { return nil },
			Get:   func() string { return string((*field)[name]) },
		})
	}
}

func (s Scope) add(name string, key *Key) *Key {
	at := s.Under(name)
	key.Path, key.Picked, key.Section = at.path, at.picked, s.section
	s.schema.Keys = append(s.schema.Keys, key)
	return key
}
