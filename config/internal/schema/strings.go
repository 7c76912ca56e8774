package schema

import (
	"net/netip"
	"net/url"
	"strings"
	"unicode"

	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Word declares a string that valid accepts or that is empty. Quotes around it are dropped.
func (s Scope) Word(key string, field *string, name, expected string, valid func(string) bool, def, help string) *Key {
	return Declare(s, key, field, Kind[string]{
		Name: name, Expected: expected, Parse: func(text string) (string, error) { return text, nil },
		Valid: func(text string) bool { return text == "" || valid(text) },
	}, def, help)
}

// Name declares an identifier without blanks.
func (s Scope) Name(key string, field *string, def, help string) *Key {
	return s.Word(key, field, "name", "a name without blanks", func(text string) bool {
		return printable(text) && !strings.ContainsFunc(text, unicode.IsSpace)
	}, def, help)
}

// Text declares one line of free text.
func (s Scope) Text(key string, field *string, def, help string) *Key {
	k := s.Word(key, field, "text", "text without control characters", printable, def, help)
	k.FreeText, k.Hidden = true, true
	return k
}

// Secret declares free text that is never printed.
func (s Scope) Secret(key string, field *auth.Secret, help string) *Key {
	k := Declare(s, key, field, Kind[auth.Secret]{
		Name: "secret", Format: auth.Secret.Reveal,
		Parse: func(text string) (auth.Secret, error) { return auth.Secret(text), nil },
	}, "", help)
	k.FreeText, k.Hidden = true, true
	return k
}

// Path declares a file or directory.
func (s Scope) Path(key string, field *string, def, help string) *Key {
	k := s.Word(key, field, "path", "a path without control characters", printable, def, help)
	k.IsPath = true
	return k
}

// URI declares a WAMP URI.
func (s Scope) URI(key string, field *string, def, help string) *Key {
	return s.Word(key, field, "URI", "a WAMP URI such as org.example.thing", func(text string) bool {
		return wamp.ValidURI(text, wamp.MatchExact, false)
	}, def, help)
}

// URL declares an http or https URL. One with {{variables}} is checked only as far as it can be.
func (s Scope) URL(key string, field *string, def, help string) *Key {
	k := s.Word(key, field, "URL", "a URL that starts with http:// or https:// and names a host", validURL, def, help)
	k.Hidden = true // URLs carry passwords and API keys.
	return k
}

// IP declares an address to listen on.
func (s Scope) IP(key string, field *string, def, help string) *Key {
	return Declare(s, key, field, Kind[string]{
		Name: "IP address", Expected: "an IP address such as 127.0.0.1 or ::1",
		Parse: func(text string) (string, error) {
			if strings.EqualFold(text, "localhost") {
				return "127.0.0.1", nil
			}
			return strings.TrimSuffix(strings.TrimPrefix(text, "["), "]"), nil
		},
		Valid: func(text string) bool {
			_, err := netip.ParseAddr(text)
			return text == "" || err == nil
		},
	}, def, help)
}

func validURL(text string) bool {
	if before, _, templated := strings.Cut(text, "{{"); templated {
		before = strings.ToLower(before)
		return before == "" || strings.HasPrefix(before, "http://") || strings.HasPrefix(before, "https://")
	}
	u, err := url.Parse(text)
	return err == nil && (u.Scheme == "http" || u.Scheme == "https") && u.Hostname() != ""
}

func printable(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return unicode.IsControl(r) && r != '\t' })
}

// Header declares the value of a response header, where "off" means it is not sent.
func (s Scope) Header(key string, field *string, def, help string) *Key {
	k := s.Text(key, field, def, help+" `off` leaves it out.")
	set := k.Set
	k.Set = func(text string) error {
		if strings.EqualFold(text, "off") {
			text = ""
		}
		return set(text)
	}
	return k
}

// Template declares one line of text from which surrounding quotes are dropped,
// such as a URL path or a claim's name.
func (s Scope) Template(key string, field *string, def, help string) *Key {
	k := s.Text(key, field, def, help)
	k.FreeText = false
	return k
}
