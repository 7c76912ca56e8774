package oidc

import (
	"encoding/base64"
	"encoding/json"
	"strings"
	"time"

	"github.com/patchbay-router/patchbay/protocol/auth"
)

// claims are those of a token or of userinfo. A claim of the wrong type reads as absent.
type claims map[string]json.RawMessage

// unverifiedClaims reads a token that came straight from the token endpoint, if it is a JWT.
func unverifiedClaims(token string) (found claims) {
	if parts := strings.Split(token, "."); len(parts) == 3 {
		payload, _ := base64.RawURLEncoding.DecodeString(parts[1])
		_ = json.Unmarshal(payload, &found)
	}
	return found
}

// find tries the whole name before descending at its dots, since some names are URLs.
func (c claims) find(name string) json.RawMessage {
	if value, ok := c[name]; ok {
		return value
	}
	first, rest, nested := strings.Cut(name, ".")
	var inner claims
	if !nested || json.Unmarshal(c[first], &inner) != nil {
		return nil
	}
	return inner.find(rest)
}

// name reads a string, or a number as it is written.
func (c claims) name(claim string) (text string) {
	var number json.Number
	if value := c.find(claim); json.Unmarshal(value, &text) != nil && json.Unmarshal(value, &number) == nil {
		return number.String()
	}
	return text
}

// names reads a string or the strings of a list.
func (c claims) names(claim string) (found []string) {
	var items []json.RawMessage
	if value := c.find(claim); json.Unmarshal(value, &items) != nil {
		items = []json.RawMessage{value}
	}
	for _, item := range items {
		var text string
		if json.Unmarshal(item, &text) == nil && text != "" {
			found = append(found, text)
		}
	}
	return found
}

// expiry is in the past if there is no exp.
func (c claims) expiry() time.Time {
	const farFuture = 1 << 40
	var seconds float64
	_ = json.Unmarshal(c["exp"], &seconds)
	return time.Unix(int64(min(max(seconds, 0), farFuture)), 0)
}

// roles maps the first of the role claims that is not empty, looking in each source in turn.
func roles(settings *auth.OIDCProvider, sources ...claims) []string {
	for _, source := range sources {
		for _, claim := range []string{settings.RoleClaim, settings.RoleClaimFallback} {
			found := source.names(claim)
			for i, role := range found {
				if group, mapped := settings.RoleMapping[role]; mapped {
					found[i] = group
				}
			}
			if len(found) > 0 {
				return found
			}
		}
	}
	return nil
}
