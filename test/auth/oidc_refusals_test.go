package auth_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/protocol/auth"
)

func TestOIDCState(t *testing.T) {
	t.Parallel()
	r := startOIDC(t, oidcFile(newProvider(t), ""))
	b, stranger, invalid := r.browser(), r.browser(), refusal(400, "invalid_state")
	callback, otherTab := b.authorize(loginPath), b.authorize(loginPath+"?provider=partner&redirect_uri=/other")
	state := value(url.Parse(callback)).Query().Get("state")

	equal(t, stranger.get(callback), invalid)
	stranger.authorize(loginPath)
	equal(t, stranger.get(callback), invalid)
	for path, want := range map[string]string{
		withParam(callback, "code", ""):                                        refusal(400, "missing_code_or_state"),
		withParam(callback, "state", ""):                                       refusal(400, "missing_code_or_state"),
		withParam(callback, "state", "made up"):                                invalid,
		withParam(callback, "state", state[:40]+state[44:]):                    invalid,
		withParam(callback, "iss", "https://other.test"):                       invalid,
		strings.Replace(callback, "/corp/", "/partner/", 1):                    invalid,
		strings.Replace(callback, "/corp/", "/nobody/", 1):                     refusal(404, "unknown_provider"),
		strings.Replace(callback, "/auth/", "/annex/", 1):                      refusal(400, "realm_mismatch"),
		loginPath + "?provider=nobody":                                         refusal(404, "unknown_provider"),
		loginPath + "?device_id=" + strings.Repeat("x", auth.MaxScopeLength+1): refusal(400, "invalid_client_or_device_id"),
		"/auth/oidc/other":                                                     "404 not found",
	} {
		equal(t, path+" "+b.get(path), path+" "+want)
	}
	for _, path := range []string{loginPath, callback, logoutPath} {
		equal(t, b.do(http.MethodPut, path), refusal(405, "method_not_allowed"))
	}
	equal(t, b.cookies[ticketCookie] == nil && stranger.cookies[ticketCookie] == nil, "true")
	// None of that used the state up.
	equal(t, []string{b.get(callback), b.get(otherTab), b.get(callback)}, "[/ /other "+invalid+"]")
}

func TestOIDCStateExpires(t *testing.T) {
	t.Parallel()
	b := startOIDC(t, oidcFile(newProvider(t), ""), func(cfg *config.Config) { cfg.OIDC.LoginTimeout = time.Millisecond }).browser()
	callback := b.authorize(loginPath)
	<-time.After(time.Millisecond)
	equal(t, b.get(callback), refusal(400, "state_expired"))
}

func TestOIDCWrongCodesAreRateLimited(t *testing.T) {
	t.Parallel()
	b := startOIDC(t, oidcFile(newProvider(t), ""), func(cfg *config.Config) { cfg.Limits.FailedLogins = 2 }).browser()
	first, second := b.authorize(loginPath), b.authorize(loginPath)
	equal(t, b.get(withParam(first, "code", "guess")), refusal(400, "token_exchange_failed"))
	equal(t, b.get(first), refusal(400, "invalid_state"))
	// The code is genuine, but PKCE ties it to the first login.
	equal(t, b.get(withParam(second, "code", value(url.Parse(first)).Query().Get("code"))), refusal(400, "token_exchange_failed"))
	equal(t, b.logIn(""), refusal(429, "too_many_failed_logins"))
}

func TestOIDCRedirects(t *testing.T) {
	t.Parallel()
	r := startOIDC(t, oidcFile(newProvider(t), ""))
	b, offSite := r.browser(), refusal(400, "invalid_redirect_uri")
	own := "http://" + r.Addr("api_gateway.http").String()
	for _, target := range []string{own + "/a", "https://app.test:443/a?b#c", "https://eu.depot.test/", "http://router.test/"} {
		equal(t, b.logIn("?redirect_uri="+url.QueryEscape(target)), target)
	}
	for _, target := range []string{
		"https://other.test", "//other.test", `/\other.test`, "/\t/other.test", "/a\r\nSet-Cookie: a=b", "http://app.test", "https://app.test:8443",
		"https://app.test@other.test", "https://app.test.other.test", "https://other.test#.depot.test", `https://other.test\.depot.test`,
		"https://notdepot.test", "javascript://app.test/%0Aalert(1)", "https:other.test", "other.test", "/" + strings.Repeat("a", 2048),
	} {
		equal(t, target+" "+b.get(withParam(loginPath, "redirect_uri", target)), target+" "+offSite)
	}
	for query, want := range map[string]string{
		"redirect_uri=https://other.test": offSite,
		"realm=a%0D%0Ab":                  refusal(400, "invalid_realm"),
		"cookie_domain=a.test%3BSecure":   refusal(400, "invalid_cookie_attribute"),
		"cookie_same_site=sometimes":      refusal(400, "invalid_cookie_attribute"),
	} {
		b.logIn("")
		before := b.twin()
		equal(t, b.get(logoutPath+"?"+query), want)
		equal(t, b.attributes(ticketCookie), "Path=/; Max-Age=0; HttpOnly; SameSite=Lax")
		before.expectJoin("authentication_failed", depot)
	}
}

func TestOIDCProviderFaults(t *testing.T) {
	t.Parallel()
	p := newProvider(t)
	b := startOIDC(t, oidcFile(p, "")).browser()
	p.with(func(p *provider) { p.down, p.discovery = true, claims{"end_session_endpoint": nil} })
	equal(t, b.get(loginPath), refusal(500, "provider_unavailable"))
	p.with(func(p *provider) { p.down = false })
	for deadline := time.Now().Add(patience); strings.HasPrefix(b.get(loginPath), "500") && time.Now().Before(deadline); {
		time.Sleep(20 * time.Millisecond)
	}
	equal(t, b.logIn(""), "/")
	equal(t, b.get(logoutPath+"?redirect_uri=/bye"), "/bye")

	for want, document := range map[string]claims{
		"provider_unavailable":     {"issuer": "https://other.test"},
		"authorization_url_failed": {"authorization_endpoint": "javascript:alert(1)"},
	} {
		p := newProvider(t)
		p.with(func(p *provider) { p.discovery = document })
		b.r.reload(oidcFile(p, ""))
		equal(t, b.get(loginPath), refusal(500, want))
	}
}

func TestOIDCMountsFollowHostAndScheme(t *testing.T) {
	t.Parallel()
	b := startOIDC(t, oidcFile(newProvider(t), ""), func(cfg *config.Config) {
		cfg.OIDC.Mounts = []auth.OIDCMount{
			{HTTPS: true, Realm: depot, Provider: "corp"}, {Host: "annex.test", HTTP: true, Realm: "org.annex", Provider: "partner"},
		}
	}).browser()
	callback := func() string { return value(url.Parse(b.get("/oidc/login"))).Query().Get("redirect_uri") }
	equal(t, b.get("/oidc/login"), "404 not found")
	b.header.Set("X-Forwarded-Proto", "https")
	equal(t, callback(), "http://router.test/auth/oidc/corp/callback")
	b.header.Set("Host", "Annex.test:8080")
	equal(t, callback(), "http://router.test/annex/oidc/partner/callback")
}
