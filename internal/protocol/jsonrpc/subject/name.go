// Package subject holds the rules of the JSON-RPC dialect of ut-bus and Blong: its
// names, requests, typed errors and metadata, as a server and as a client of services.
package subject

import (
	"iter"
	"net/url"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
)

// Dotted gives the canonical spelling of a name. One with no dot is cut before its
// first two capitals, not counting a first letter.
func Dotted(name string) string {
	if strings.Contains(name, ".") {
		return name
	}
	var dotted strings.Builder
	cuts := 0
	for at, r := range name {
		if cuts < 2 && unicode.IsUpper(r) {
			if r = unicode.ToLower(r); at > 0 {
				dotted.WriteByte('.')
				cuts++
			}
		}
		dotted.WriteRune(r)
	}
	return dotted.String()
}

// FromPath reads the name in what follows "/rpc/", which is still escaped.
func FromPath(path string) (name string, ok bool) {
	name, err := url.PathUnescape(strings.ReplaceAll(path, "/", "."))
	if err != nil || name == "" || !utf8.ValidString(name) {
		return "", false
	}
	return Dotted(name), true
}

// Namespace is a name's first part.
func Namespace(name string) string {
	first, _, _ := strings.Cut(name, ".")
	return first
}

func opcode(name string) string { return name[strings.LastIndexByte(name, '.')+1:] }

// Lifecycle returns a name's second part if that is start, stop or drain.
func Lifecycle(name string) string {
	_, rest, _ := strings.Cut(name, ".")
	if event := Namespace(rest); event == "start" || event == "stop" || event == "drain" {
		return event
	}
	return ""
}

// Spellings finds up to two known names that start with root and fold as name does.
// under ranges over the known names with a prefix, the prefix itself first. The search
// goes letter by letter, so its cost does not follow their number. It may give up.
func Spellings(name, root string, under func(prefix string) iter.Seq[string]) (found []string, complete bool) {
	s := search{folded: jsonrpc.Fold(name), under: under, steps: 2048}
	if rest, fits := strings.CutPrefix(s.folded, jsonrpc.Fold(root)); fits {
		s.extend(root, rest)
	}
	return s.found, s.steps >= 0
}

type search struct {
	folded string
	under  func(string) iter.Seq[string]
	steps  int
	found  []string
}

func (s *search) extend(prefix, rest string) {
	const fewEnoughToCompare = 4
	if len(s.found) > 1 {
		return
	}
	if s.steps--; s.steps < 0 {
		return
	}
	seen := 0
	for known := range s.under(prefix) {
		if len(s.found) < 2 && jsonrpc.Fold(known) == s.folded && !slices.Contains(s.found, known) {
			s.found = append(s.found, known)
		}
		if seen++; seen > fewEnoughToCompare {
			break
		}
	}
	if seen <= fewEnoughToCompare || rest == "" {
		return
	}
	letter, size := utf8.DecodeRuneInString(rest)
	s.extend(prefix+".", rest)
	for r := unicode.SimpleFold(letter); ; r = unicode.SimpleFold(r) {
		if s.extend(prefix+string(r), rest[size:]); r == letter {
			return
		}
	}
}
