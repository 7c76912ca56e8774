package oidc

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay/protocol/auth"
)

func FuzzSafeRedirect(f *testing.F) {
	for _, seed := range []string{"/a?b#c", "//b.test", `/\b.test`, "https://a.test/å", "https://a.test@b.test", "HTTPS://A.test:443"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, target string) {
		location, ok := safeRedirect(target, func(origin string) bool { return origin == "https://a.test" })
		if !ok {
			return
		}
		if strings.ContainsFunc(location, func(r rune) bool { return r <= ' ' || r > '~' || r == '\\' }) {
			t.Fatalf("%q is not fit for a header", location)
		}
		if u, err := (&url.URL{Scheme: "https", Host: "a.test"}).Parse(location); err == nil && !strings.EqualFold(u.Hostname(), "a.test") {
			t.Fatalf("%q leads to %s", location, u.Host)
		}
	})
}

func FuzzClaims(f *testing.F) {
	f.Add("e30.eyJhIjp7ImIiOlsieCIsMV19LCJleHAiOjFlOTl9.c2ln", "a.b")
	f.Fuzz(func(t *testing.T, token, name string) {
		found := unverifiedClaims(token)
		if slices.Contains(roles(&auth.OIDCProvider{RoleClaim: name}, found), "") || found.expiry().Unix() < 0 {
			t.Fatal("an empty role or a negative expiry")
		}
		if text := found.name(name); text != "" && found.find(name) == nil {
			t.Fatalf("%q came from nowhere", text)
		}
	})
}

func TestPlainEndpointsNeedConsent(t *testing.T) {
	server := httptest.NewServer(http.NotFoundHandler())
	defer server.Close()
	for _, allowed := range []bool{false, true} {
		response, err := (&http.Client{Transport: &guarded{server.Client().Transport, allowed}}).Get(server.URL)
		if err == nil {
			response.Body.Close()
		}
		if (err == nil) != allowed || isEndpoint(server.URL, allowed) != allowed {
			t.Errorf("with allow_unsafe_http %v: %v", allowed, err)
		}
	}
}
