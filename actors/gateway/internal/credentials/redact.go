package credentials

import (
	"cmp"
	"encoding/json"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// Redact hides the secrets in text that came from elsewhere, also where they are
// escaped as in a URL or in JSON.
func Redact(text string, secrets ...string) string {
	slices.SortFunc(secrets, func(a, b string) int { return cmp.Compare(len(b), len(a)) })
	return hide(hideEscaped(text, secrets), secrets)
}

// hideEscaped looks inside the JSON strings that have escapes, since each encoder
// escapes other characters: some even the = and + of base64.
func hideEscaped(text string, secrets []string) string {
	var out strings.Builder
	copied, start, escaped := 0, -1, false
	for i := 0; i < len(text); i++ {
		switch {
		case text[i] == '\\' && start >= 0:
			i, escaped = i+1, true
		case text[i] != '"':
		case start < 0:
			start, escaped = i, false
		default:
			var plain string
			if escaped && json.Unmarshal([]byte(text[start:i+1]), &plain) == nil {
				if hidden := hide(plain, secrets); hidden != plain {
					quoted, _ := json.Marshal(hidden) // strings always marshal
					out.WriteString(text[copied:start])
					out.Write(quoted)
					copied = i + 1
				}
			}
			start = -1
		}
	}
	return out.String() + text[copied:]
}

func hide(text string, secrets []string) string {
	// Hiding anything shorter would garble ordinary words and numbers.
	const shortest = 6
	for _, secret := range secrets {
		if len(secret) < shortest {
			continue
		}
		for _, spelling := range [...]string{secret, url.QueryEscape(secret), url.PathEscape(secret), strings.ReplaceAll(secret, "/", `\/`)} {
			text = strings.ReplaceAll(text, spelling, "[redacted]")
		}
	}
	return text
}

var (
	// A password that was not escaped may hold any delimiter, so all before the last @ goes.
	userInURL  = regexp.MustCompile(`//\S*@`)
	queryInURL = regexp.MustCompile(`(//[^\s?]*)\?[^\s"]*`)
)

// RedactURLs drops the user, password and query of each URL in a library's error.
func RedactURLs(text string) string {
	return queryInURL.ReplaceAllString(userInURL.ReplaceAllString(text, "//"), "$1")
}
