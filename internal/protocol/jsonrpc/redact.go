package jsonrpc

import (
	"slices"
	"strings"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const maxLogged = 2048

// ForLog writes a value as JSON, cut short if it is long, and without the members at any
// depth whose names suggest a secret.
func ForLog(value wamp.Raw) string {
	text := appendRedacted(nil, value.In(wamp.JSON))
	if len(text) > maxLogged {
		return strings.ToValidUTF8(string(text[:maxLogged]), "") + "..."
	}
	return string(text)
}

func appendRedacted(dst []byte, value wamp.Raw) []byte {
	start := len(dst)
	separate := func() {
		if len(dst) > start+1 {
			dst = append(dst, ',')
		}
	}
	switch value.Kind() {
	case wamp.KindAbsent:
		return append(dst, "null"...)
	case wamp.KindList:
		dst = append(dst, '[')
		for item := range value.Items() {
			if separate(); len(dst) > maxLogged {
				break
			}
			dst = appendRedacted(dst, item)
		}
		return append(dst, ']')
	case wamp.KindDict:
		dst = append(dst, '{')
		for key, member := range value.Members() {
			if len(dst) > maxLogged {
				break
			}
			if !isSecret(key) {
				separate()
				dst = appendRedacted(append(wamp.AppendValue(dst, wamp.JSON, key), ':'), member)
			}
		}
		return append(dst, '}')
	}
	return append(dst, value.Bytes()[:min(len(value.Bytes()), maxLogged+1)]...)
}

// isSecret also knows such names as "access_token" and "newPassword".
func isSecret(key string) bool {
	key = strings.ToLower(key)
	return key == "access" || key == "refresh" || key == "session_id" ||
		slices.ContainsFunc([]string{"password", "token", "secret", "ticket", "authorization", "cookie"}, func(word string) bool {
			return strings.Contains(key, word)
		})
}
