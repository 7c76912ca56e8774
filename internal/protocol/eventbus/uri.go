package eventbus

import (
	"strings"
	"unicode/utf8"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// FollowUpPrefix starts the procedures at which connections await replies to their replies.
const FollowUpPrefix = "patchbay.eventbus.reply."

// IsFollowUpProcedure reports a URI that no address may stand for.
func IsFollowUpProcedure(uri string) bool { return strings.HasPrefix(uri, FollowUpPrefix) }

// Escaping spells the bytes that a URI cannot hold as a marker and two hex digits. Text
// that already looks so has its first byte escaped, so no two addresses share a URI.
type Escaping struct {
	marker, digits string
	strict         bool
}

// NewEscaping returns the escaping for loose URIs, as in a%20b, or strict ones, as in a_x20b.
func NewEscaping(strict bool) Escaping {
	if strict {
		return Escaping{"_x", "0123456789abcdef", true}
	}
	return Escaping{"%", "0123456789ABCDEF", false}
}

// URI is the topic and the procedure of an address.
func (e Escaping) URI(address string) string {
	if !strings.Contains(address, e.marker) && wamp.ValidURI(address, wamp.MatchExact, e.strict) {
		return address
	}
	return string(e.escape(nil, address, true))
}

// Method is the procedure of a service's action, which is always one component.
func (e Escaping) Method(address, action string) string {
	return string(e.escape(append(e.escape(nil, address, true), '.'), action, false))
}

func (e Escaping) escape(dst []byte, text string, keepDots bool) []byte {
	for at := 0; at < len(text); {
		r, size := utf8.DecodeRuneInString(text[at:])
		character := text[at : at+size]
		var fits bool
		if r == '.' {
			fits = keepDots && at > 0 && at < len(text)-1 && text[at-1] != '.'
		} else {
			fits = wamp.ValidURI(character, wamp.MatchExact, e.strict) && !e.looksEscaped(text[at:])
		}
		if at += size; fits {
			dst = append(dst, character...)
			continue
		}
		for _, b := range []byte(character) {
			dst = append(append(dst, e.marker...), e.digits[b>>4], e.digits[b&0xf])
		}
	}
	return dst
}

func (e Escaping) looksEscaped(text string) bool {
	rest, marked := strings.CutPrefix(text, e.marker)
	return marked && len(rest) >= 2 && strings.IndexByte(e.digits, rest[0]) >= 0 && strings.IndexByte(e.digits, rest[1]) >= 0
}
