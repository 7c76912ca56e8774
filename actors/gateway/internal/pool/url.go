package pool

import (
	"cmp"
	"errors"
	"net"
	"net/url"
	"strings"

	"golang.org/x/net/idna"

	"github.com/patchbay-router/patchbay/internal/protocol/rest"
)

// Origin is where a connection goes.
type Origin struct {
	TLS bool
	// Host is as in the Host header: without the scheme's usual port.
	Host string
}

func (o Origin) url() *url.URL {
	if o.TLS {
		return &url.URL{Scheme: "https", Host: o.Host}
	}
	return &url.URL{Scheme: "http", Host: o.Host}
}

func usualPort(scheme string) string {
	if scheme == "https" {
		return "443"
	}
	return "80"
}

func address(u *url.URL) string {
	return net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), usualPort(u.Scheme)))
}

// URL is an absolute URL, with its path and query escaped but never normalised.
type URL struct {
	Origin
	Path, Query string
}

func (u URL) String() string {
	text := u.url().String() + u.Path
	if u.Query != "" {
		text += "?" + u.Query
	}
	return text
}

// ParseURL reads an http or https URL. Its errors do not quote text, which may hold a secret.
func ParseURL(text string) (URL, error) {
	scheme, after, _ := strings.Cut(text, "://")
	if scheme = strings.ToLower(scheme); scheme != "http" && scheme != "https" {
		return URL{}, errors.New("the URL must start with http:// or https://")
	}
	end := strings.IndexAny(after+"/", "/?#")
	if strings.Contains(after[:end], "@") {
		return URL{}, errors.New("the URL cannot hold a user name or password; use the auth keys")
	}
	parsed, err := url.Parse("//" + after[:end])
	if err != nil || parsed.Hostname() == "" {
		return URL{}, errors.New("the URL has no valid host")
	}
	host, err := idna.ToASCII(strings.ToLower(parsed.Host))
	if err != nil || rest.EscapeLiteral(host) != host {
		return URL{}, errors.New("the URL has no valid host")
	}
	target, _, _ := strings.Cut(after[end:], "#")
	path, query, _ := strings.Cut(rest.EscapeLiteral(target), "?")
	return URL{Origin{scheme == "https", strings.TrimSuffix(host, ":"+usualPort(scheme))}, cmp.Or(path, "/"), query}, nil
}

// Under returns the URL with a configured path, which may have a query, added to its own.
func (u URL) Under(path string) URL {
	if path == "" {
		return u
	}
	path, query, _ := strings.Cut(rest.EscapeLiteral(path), "?")
	u.Path = strings.TrimRight(u.Path, "/") + "/" + strings.TrimLeft(path, "/")
	u.Query = strings.Trim(u.Query+"&"+query, "&")
	return u
}

// Resolve returns the URL that a Location header names.
func (u URL) Resolve(location string) (URL, error) {
	location, _, _ = strings.Cut(location, "#")
	base, baseErr := url.Parse(u.String())
	reference, err := url.Parse(rest.EscapeLiteral(location))
	if baseErr != nil || err != nil || location == "" {
		return URL{}, errors.New("the location is not a URL")
	}
	return ParseURL(base.ResolveReference(reference).String())
}
