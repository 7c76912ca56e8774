package credentials

import (
	"cmp"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// Redact hides the secrets in text that came from elsewhere, also where they are
// escaped as in a URL or in JSON.
func Redact(text string, secrets ...string) string {
	// Hiding anything shorter would garble ordinary words and numbers.
	const shortest = 6
	slices.SortFunc(secrets, func(a, b string) int { return cmp.Compare(len(b), len(a)) })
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
