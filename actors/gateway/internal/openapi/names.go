package openapi

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

var (
	unfitForURI       = regexp.MustCompile(`[\s\p{Z}\p{C}#]+`)
	unfitForStrictURI = regexp.MustCompile(`[^a-z0-9_]+`)
	wordBoundary      = regexp.MustCompile(`([a-z0-9])([A-Z])|([A-Z])([A-Z][a-z]{2})`)
)

// uri is the prefix and the operation's id, which is changed only as far as it must be.
func (t *translator) uri(o operation) (string, error) {
	name := strings.TrimSpace(o.OperationID)
	if name == "" {
		name = snakeCase(strings.ToLower(o.method) + "/" + o.path)
	}
	parts := strings.FieldsFunc(name, func(r rune) bool { return r == '.' })
	for i, part := range parts {
		if parts[i] = unfitForURI.ReplaceAllString(part, "_"); t.StrictURIs && unfitForStrictURI.MatchString(part) {
			parts[i] = snakeCase(part)
		}
	}
	uri := strings.Join(parts, ".")
	if t.Prefix != "" {
		uri = strings.TrimSuffix(t.Prefix, ".") + "." + uri
	}
	if !wamp.ValidURI(uri, wamp.MatchExact, t.StrictURIs) {
		return "", fmt.Errorf("%.80q is not a valid URI", uri)
	}
	reserved := []string{"wamp.", "bondy.", "com.bondy.", "com.leapsight.bondy."}
	if slices.ContainsFunc(reserved, func(prefix string) bool { return strings.HasPrefix(uri+".", prefix) }) {
		return "", fmt.Errorf("%s belongs to the router; set openapi.prefix", uri)
	}
	return uri, nil
}

func snakeCase(name string) string {
	name = strings.ToLower(wordBoundary.ReplaceAllString(name, "${1}${3}_${2}${4}"))
	return strings.Trim(unfitForStrictURI.ReplaceAllString(name, "_"), "_")
}

// printable keeps a document's text from steering the terminal that shows it.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, text)
}
