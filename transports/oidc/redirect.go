package oidc

import (
	"fmt"
	"net/url"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/transports/web"
)

// maxRedirectLength keeps the state, which holds the address, within a request line.
const maxRedirectLength = 2048

func requestedRedirect(ctx *fasthttp.RequestCtx, d declaration) (string, *refusal) {
	callback, _ := originOf(d.RedirectURI)
	target, ok := safeRedirect(param(ctx, "redirect_uri", "/"), func(origin string) bool {
		return origin == callback || web.TrustsOrigin(ctx, origin)
	})
	if !ok {
		return "", badRequest("invalid_redirect_uri")
	}
	return target, nil
}

// safeRedirect accepts a path on this host or a URL of a trusted origin, and makes it
// fit for a header.
func safeRedirect(target string, trusted func(origin string) bool) (string, bool) {
	var escaped strings.Builder
	for _, b := range []byte(target) {
		switch {
		case b < ' ' || b == '\\':
			// Browsers drop tabs and line ends and read a backslash as a slash.
			return "", false
		case b == ' ' || b > '~':
			fmt.Fprintf(&escaped, "%%%02X", b)
		default:
			escaped.WriteByte(b)
		}
	}
	if target = escaped.String(); len(target) > maxRedirectLength {
		return "", false
	}
	if strings.HasPrefix(target, "/") {
		return target, !strings.HasPrefix(target, "//")
	}
	origin, ok := originOf(target)
	return target, ok && trusted(origin)
}

// originOf spells an http or https URL's origin as a browser would.
func originOf(address string) (origin string, ok bool) {
	u, err := url.Parse(address)
	if err != nil || u.User != nil || u.Hostname() == "" {
		return "", false
	}
	usualPort, ok := map[string]string{"http": ":80", "https": ":443"}[u.Scheme]
	return u.Scheme + "://" + strings.ToLower(strings.TrimSuffix(u.Host, usualPort)), ok
}
