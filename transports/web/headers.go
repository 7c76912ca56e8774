package web

import (
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/config"
)

// originPolicy is a listener's CORS settings, ready to apply.
type originPolicy struct {
	enabled, everyone, own   bool
	listed                   []string
	methods, headers, maxAge string
}

func newOriginPolicy(cors config.CORS) originPolicy {
	return originPolicy{
		enabled: cors.Enabled, listed: cors.AllowedOrigins,
		everyone: slices.Contains(cors.AllowedOrigins, "*"), own: slices.Contains(cors.AllowedOrigins, "auto"),
		methods: strings.Join(cors.AllowedMethods, ","), headers: strings.Join(cors.AllowedHeaders, ","),
		maxAge: strconv.Itoa(cors.MaxAge),
	}
}

// lists reports whether an origin is named, exactly or as a subdomain. "*" names none.
func (p *originPolicy) lists(origin string) bool {
	parsed, err := url.Parse(origin)
	if !p.enabled || err != nil || parsed.Host == "" {
		return false
	}
	return slices.ContainsFunc(p.listed, func(entry string) bool {
		scheme, domain, isPattern := strings.Cut(strings.ToLower(entry), "*.")
		if !isPattern {
			return strings.EqualFold(strings.TrimSuffix(entry, "/"), origin)
		}
		host := parsed.Hostname()
		if strings.Contains(domain, ":") {
			host = parsed.Host
		}
		return (scheme == "" || scheme == parsed.Scheme+"://") && strings.HasSuffix(strings.ToLower(host), "."+domain)
	})
}

// Secure reports whether the client reached the router, or a proxy before it, over TLS.
func Secure(ctx *fasthttp.RequestCtx) bool {
	return Conn(ctx).TLS != nil || strings.EqualFold(string(ctx.Request.Header.Peek(fasthttp.HeaderXForwardedProto)), "https")
}

// OwnOrigin is the scheme, host and port that the request was sent to.
func OwnOrigin(ctx *fasthttp.RequestCtx) string {
	if Secure(ctx) {
		return "https://" + string(ctx.Host())
	}
	return "http://" + string(ctx.Host())
}

// TrustsOrigin reports whether origin is the router's own or a listed one.
func TrustsOrigin(ctx *fasthttp.RequestCtx, origin string) bool {
	return strings.EqualFold(origin, OwnOrigin(ctx)) || servedBy(ctx).server.origins.lists(origin)
}

// CookiesTrusted reports whether cookies may authenticate the request: it must not
// have been made by a page of some other site.
func CookiesTrusted(ctx *fasthttp.RequestCtx) bool {
	if origin := ctx.Request.Header.Peek(fasthttp.HeaderOrigin); len(origin) > 0 {
		return TrustsOrigin(ctx, string(origin))
	}
	return string(ctx.Request.Header.Peek("Sec-Fetch-Site")) != "cross-site"
}

// AllowHeaders lets a preflight use a route's own request headers, beyond
// cors.allowed_headers. The names are in lower case.
func AllowHeaders(ctx *fasthttp.RequestCtx, names ...string) {
	for asked := range strings.SplitSeq(string(ctx.Request.Header.Peek(fasthttp.HeaderAccessControlRequestHeaders)), ",") {
		if i := slices.Index(names, strings.ToLower(strings.TrimSpace(asked))); i >= 0 {
			servedBy(ctx).allowedHeaders += "," + names[i]
		}
	}
}

// ExposeHeader lets pages of other origins read a response header.
func ExposeHeader(ctx *fasthttp.RequestCtx, name string) { servedBy(ctx).exposedHeader = name }

// NameOrigin is for a route whose clients always send credentials, which makes browsers
// refuse "*". Where every origin is allowed, the response names the request's own.
// Cookies still count only from a trusted origin.
func NameOrigin(ctx *fasthttp.RequestCtx) { servedBy(ctx).namesOrigin = true }

// TicketCookies returns the request's ticket cookies by realm, if it may use them.
func TicketCookies(ctx *fasthttp.RequestCtx) (tickets map[string]string) {
	for name, value := range ctx.Request.Header.Cookies() {
		if realm, ok := strings.CutPrefix(string(name), "bondy_ticket_"); ok && tickets[realm] == "" {
			if tickets == nil {
				tickets = map[string]string{}
			}
			tickets[realm] = string(value)
		}
	}
	if tickets != nil && !CookiesTrusted(ctx) {
		return nil
	}
	return tickets
}

func (s *Server) addHeaders(ctx *fasthttp.RequestCtx) {
	if ctx.Hijacked() {
		return
	}
	c := servedBy(ctx)
	allowedHeaders, exposedHeader, namesOrigin := c.allowedHeaders, c.exposedHeader, c.namesOrigin
	c.allowedHeaders, c.exposedHeader, c.namesOrigin = "", "", false
	header := &ctx.Response.Header
	// The names below are normal already, and checking that is half the cost of adding them.
	if !header.DisableNormalizing() {
		defer header.EnableNormalizing()
	}
	if security := &s.settings.SecurityHeaders; security.Enabled {
		for _, h := range [...][2]string{
			{fasthttp.HeaderXFrameOptions, security.FrameOptions},
			{fasthttp.HeaderXContentTypeOptions, security.ContentTypeOptions},
			{fasthttp.HeaderContentSecurityPolicy, security.ContentSecurityPolicy},
			{fasthttp.HeaderStrictTransportSecurity, security.HSTS},
		} {
			if h[1] != "" {
				header.Add(h[0], h[1])
			}
		}
	}
	p := &s.origins
	if !p.enabled {
		return
	}
	allowed, credentials := "*", "false"
	if !p.everyone {
		header.Add(fasthttp.HeaderVary, fasthttp.HeaderOrigin)
		if allowed, credentials = string(ctx.Request.Header.Peek(fasthttp.HeaderOrigin)), "true"; !p.lists(allowed) {
			if !p.own {
				return
			}
			allowed = OwnOrigin(ctx)
		}
	} else if origin := ctx.Request.Header.Peek(fasthttp.HeaderOrigin); namesOrigin && len(origin) > 0 {
		header.Add(fasthttp.HeaderVary, fasthttp.HeaderOrigin)
		allowed, credentials = string(origin), "true"
	}
	header.Set(fasthttp.HeaderAccessControlAllowOrigin, allowed)
	header.Set(fasthttp.HeaderAccessControlAllowCredentials, credentials)
	header.Set(fasthttp.HeaderAccessControlAllowMethods, p.methods)
	header.Set(fasthttp.HeaderAccessControlAllowHeaders, p.headers+allowedHeaders)
	if exposedHeader != "" {
		header.Set(fasthttp.HeaderAccessControlExposeHeaders, exposedHeader)
	}
	header.Set(fasthttp.HeaderAccessControlMaxAge, p.maxAge)
}
