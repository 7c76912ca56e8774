package wamp

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// MaxURILength bounds a URI in bytes, and with it the cost of matching one.
const MaxURILength = 4096

// Match is how a pattern is compared with a URI.
type Match uint8

// The match policies, in order of precedence.
const (
	MatchExact Match = iota
	MatchPrefix
	MatchWildcard
)

var matchNames = [...]string{"exact", "prefix", "wildcard"}

func (m Match) String() string { return matchNames[m] }

// ParseMatch is the inverse of [Match.String].
func ParseMatch(name string) (Match, bool) {
	for m, known := range matchNames {
		if name == known {
			return Match(m), true
		}
	}
	return MatchExact, false
}

// Matches reports whether uri falls under pattern. A prefix is compared by
// character, not by component; an empty wildcard component stands for any one.
func (m Match) Matches(pattern, uri string) bool {
	switch m {
	case MatchPrefix:
		return strings.HasPrefix(uri, pattern)
	case MatchWildcard:
		for {
			want, patternRest, patternGoesOn := strings.Cut(pattern, ".")
			got, uriRest, uriGoesOn := strings.Cut(uri, ".")
			if patternGoesOn != uriGoesOn || want != "" && want != got {
				return false
			}
			if !patternGoesOn {
				return true
			}
			pattern, uri = patternRest, uriRest
		}
	default:
		return pattern == uri
	}
}

// ValidURI reports whether uri is well formed for the match policy. Only a
// wildcard may have empty components anywhere; a prefix may end in one. Strict
// URIs use only lower-case letters, digits and the underscore.
func ValidURI(uri string, match Match, strict bool) bool {
	if len(uri) > MaxURILength {
		return false
	}
	componentEmpty := true
	for _, r := range uri {
		if r == '.' {
			if componentEmpty && match != MatchWildcard {
				return false
			}
			componentEmpty = true
			continue
		}
		componentEmpty = false
		if r >= 'a' && r <= 'z' || r >= '0' && r <= '9' || r == '_' {
			continue
		}
		if strict || r <= ' ' || r == '#' || r == 0x7f || r >= utf8.RuneSelf && (unicode.IsSpace(r) || unicode.IsControl(r)) {
			return false
		}
	}
	return !componentEmpty || match != MatchExact
}
