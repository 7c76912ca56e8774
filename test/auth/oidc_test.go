package auth_test

import (
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/google/uuid"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/store"
	"github.com/patchbay-router/patchbay/protocol/auth"
)

func TestOIDCLoginSessionAndLogout(t *testing.T) {
	t.Parallel()
	p := newProvider(t)
	r := startOIDC(t, oidcFile(p, `,"ticket_expiry_secs":600`))
	b := r.browser()
	query := value(url.Parse(b.get(loginPath))).Query()
	equal(t, []string{query.Get("response_type"), query.Get("scope"), query.Get("code_challenge_method")}, "[code openid profile email S256]")
	equal(t, b.attributes("patchbay_login"), "Path=/; Max-Age=301; HttpOnly; SameSite=Lax")

	equal(t, b.logIn("?device_id=phone&redirect_uri="+url.QueryEscape("/bins?q=å b#top")), "/bins?q=%C3%A5%20b#top")
	equal(t, b.attributes(ticketCookie), "Path=/; Max-Age=600; HttpOnly; SameSite=Lax")
	equal(t, b.attributes(csrfCookie), "Path=/; Max-Age=600; SameSite=Lax")
	equal(t, uuid.Validate(b.cookies[csrfCookie].Value), "<nil>")
	ticket := b.ticket()
	equal(t, []any{ticket["authid"], ticket["authroles"], ticket["oidc_provider"], ticket["oidc_access_token_expires_in"], ticket["scope"]},
		"[astrid [pickers drivers] corp 3600 map[client_id:all device_id:phone realm:org.depot]]")
	stored := value(os.ReadFile(filepath.Join(r.dataDir, store.FileName)))
	if strings.Contains(fmt.Sprint(ticket), mark+"-refresh") || bytes.Contains(stored, []byte(mark)) {
		t.Error("the refresh token can be read in the cookie or the store")
	}

	session := value(b.join(depot))
	self := session.call("bondy.session.self")
	equal(t, []any{self.Get("authid"), self.Get("authmethod"), self.Get("authrole")}, `["astrid" "oidcrp" "pickers,drivers"]`)
	b.expectJoin("authentication_failed", "org.annex")

	thief := b.twin()
	end := value(url.Parse(b.do(http.MethodPost, logoutPath+"?redirect_uri=/bye")))
	equal(t, end.Query(), fmt.Sprintf("map[client_id:[router] id_token_hint:[%s] post_logout_redirect_uri:[http://%s/bye] tenant:[1]]",
		ticket["oidc_id_token"], r.Addr("api_gateway.http")))
	equal(t, b.attributes(ticketCookie), "Path=/; Max-Age=0; HttpOnly; SameSite=Lax")
	equal(t, b.attributes(csrfCookie), "Path=/; Max-Age=0; SameSite=Lax")
	r.expect("access_revoked", session.ended())
	thief.expectJoin("authentication_failed", depot)
	equal(t, b.get(logoutPath), "/")
}

func TestOIDCLogoutReachesTheBrowsersEarlierLogins(t *testing.T) {
	t.Parallel()
	r := startOIDC(t, oidcFile(newProvider(t), ""))
	b, phone := r.browser(), r.browser()
	phone.logIn("?device_id=phone")
	elsewhere := value(phone.join(depot))
	var tabs []client
	for range 3 {
		b.logIn("")
		tabs = append(tabs, value(b.join(depot)))
	}
	r.expect("ok", tabs[0].try("bondy.ping"))
	b.get(logoutPath)
	for _, tab := range tabs {
		r.expect("access_revoked", tab.ended())
	}
	r.expect("ok", elsewhere.try("bondy.ping"))
}

func TestRemovingAnOIDCProviderEndsItsLogins(t *testing.T) {
	t.Parallel()
	file := oidcFile(newProvider(t), "")
	r := startOIDC(t, file)
	b := r.browser()
	b.logIn("")
	session := value(b.join(depot))
	r.reload(edited(t, file, `"corp":`, `"successor":`))
	r.expect("access_revoked", session.ended())
	b.expectJoin("authentication_failed", depot)
}

func TestOIDCIdentityAndRoles(t *testing.T) {
	t.Parallel()
	p := newProvider(t)
	r := startOIDC(t, oidcFile(p, ""))
	accessToken := p.sign(claims{"role": "Warehouse"})
	for name, c := range map[string]struct {
		fields                      string
		idToken, userinfo, response claims
		want                        string
	}{
		"userinfo overlays":      {userinfo: claims{"sub": "u-17", "preferred_username": "bjorn", "roles": "drivers"}, want: "[bjorn [drivers]]"},
		"userinfo fails":         {want: "[astrid [pickers drivers]]"},
		"userinfo of another":    {userinfo: claims{"sub": "u-18", "preferred_username": "bjorn"}, want: "[astrid [pickers drivers]]"},
		"userinfo has a null":    {userinfo: claims{"sub": "u-17", "roles": nil}, want: "[astrid [pickers drivers]]"},
		"the subject stands in":  {idToken: claims{"preferred_username": nil, "roles": nil}, want: "[u-17 <nil>]"},
		"the fallback claim":     {idToken: claims{"roles": []string{}, "role": "DRIVERS"}, response: claims{"access_token": accessToken}, want: "[astrid [drivers]]"},
		"the access token":       {idToken: claims{"roles": nil}, response: claims{"access_token": accessToken}, want: "[astrid [pickers]]"},
		"wrong types":            {idToken: claims{"preferred_username": claims{}, "roles": []any{1, "drivers", nil}}, want: "[u-17 [drivers]]"},
		"dots descend":           {fields: `,"role_claim":"realm.access.roles"`, idToken: claims{"realm": claims{"access": claims{"roles": "drivers"}}}, want: "[astrid [drivers]]"},
		"a claim named by a URL": {fields: `,"role_claim":"https://a.test/r"`, idToken: claims{"https://a.test/r": "drivers"}, want: "[astrid [drivers]]"},
		"a numeric authid":       {fields: `,"authid_claim":"badge"`, idToken: claims{"badge": 9007199254740993, "roles": nil}, want: "[9007199254740993 <nil>]"},
	} {
		r.reload(oidcFile(p, c.fields))
		p.with(func(p *provider) { p.idToken, p.userinfo, p.response = c.idToken, c.userinfo, c.response })
		b := r.browser()
		b.logIn("")
		equal(t, fmt.Sprint(name, []any{b.ticket()["authid"], b.ticket()["authroles"]}), name+c.want)
	}
}

func TestOIDCAutoProvision(t *testing.T) {
	t.Parallel()
	p := newProvider(t)
	r := startOIDC(t, oidcFile(p, ""))
	b := r.browser()
	b.logIn("")
	r.expect("not_found", value(b.join(depot)).try("bondy.user.get", "astrid"))
	r.reload(oidcFile(p, `,"auto_provision":true`))
	b.logIn("")
	equal(t, value(b.join(depot)).call("bondy.user.get", "astrid").Get("groups"), `["pickers","drivers"]`)
	equal(t, value(b.join(depot)).call("bondy.rbac.authorize", "astrid", "wamp.call", "com.bondy.ping"), "true")
	p.with(func(p *provider) { p.idToken = claims{"preferred_username": "two words"} })
	equal(t, b.logIn(""), refusal(500, "ticket_issue_failed"))
}

func TestOIDCCookieAttributes(t *testing.T) {
	t.Parallel()
	p := newProvider(t)
	r := startOIDC(t, oidcFile(p, `,"ticket_expiry_secs":60`), func(cfg *config.Config) { cfg.Security.Ticket.MaxExpiryTime = 2 * time.Hour })
	b := r.browser()
	b.header.Set("X-Forwarded-Proto", "https")
	b.logIn("")
	equal(t, b.attributes(ticketCookie), "Path=/; Max-Age=60; HttpOnly; Secure; SameSite=Lax")
	equal(t, b.attributes("__Host-patchbay_login"), "Path=/; Max-Age=301; HttpOnly; Secure; SameSite=Lax")

	// A proxy that adds no header, and a refresh token that outlives every limit.
	r.reload(strings.ReplaceAll(oidcFile(p, `,"ticket_expiry_secs":60,"cookie_domain":"depot.test","cookie_same_site":"strict"`), "http://router", "https://router"))
	p.with(func(p *provider) { p.response = claims{"refresh_token": p.sign(claims{"exp": 1e30})} })
	b = r.browser()
	b.logIn("")
	equal(t, b.attributes(csrfCookie), "Path=/; Domain=depot.test; Max-Age=7200; Secure; SameSite=Strict")
	equal(t, b.attributes("patchbay_login"), "Path=/; Domain=depot.test; Max-Age=301; HttpOnly; SameSite=Lax")
	b.get(logoutPath)
	equal(t, b.attributes(csrfCookie), "Path=/; Domain=depot.test; Max-Age=0; Secure; SameSite=Strict")
	equal(t, b.get(logoutPath+"?realm=org.gone&cookie_domain=old.test&cookie_same_site=None"), "/")
	equal(t, b.attributes("bondy_csrf_org.gone"), "Path=/; Domain=old.test; Max-Age=0; Secure; SameSite=None")
}

func TestOIDCTicketAlwaysFitsACookie(t *testing.T) {
	t.Parallel()
	p := newProvider(t)
	b, carried := startOIDC(t, oidcFile(p, "")).browser(), map[bool]bool{}
	for size := 1200; size <= 2000; size += 100 {
		p.with(func(p *provider) { p.idToken = claims{"photo": strings.Repeat("x", size)} })
		b.logIn("")
		carried[b.ticket()["oidc_id_token"] != nil] = true
		if got := len(ticketCookie + b.cookies[ticketCookie].Value); got > 4096 {
			t.Errorf("a browser would drop the cookie of %d bytes", got)
		}
	}
	equal(t, carried, "map[false:true true:true]")
	hint := value(url.Parse(b.get(logoutPath))).Query().Get("id_token_hint")
	p.with(func(p *provider) { equal(t, hint, p.lastIDToken) })
}

func TestOIDCLoginEndsOnAnotherRouter(t *testing.T) {
	t.Parallel()
	key := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: value(x509.MarshalPKCS8PrivateKey(newKey()))})
	file := edited(t, oidcFile(newProvider(t), ""), `"authmethods"`, fmt.Sprintf(`"private_keys":[%q],"authmethods"`, key))
	b := startOIDC(t, file).browser()
	callback := b.authorize(loginPath)
	b.r = startOIDC(t, file)
	equal(t, b.get(callback), "/")
	b.expectJoin("ok", depot)
}

func TestOIDCLoginToAnSSORealm(t *testing.T) {
	t.Parallel()
	file := edited(t, oidcFile(newProvider(t), ""), `"org.depot",`, `"org.depot","is_sso_realm":true,`)
	r := startOIDC(t, file)
	b := r.browser()
	b.logIn("")
	b.expectJoin("authentication_failed", "org.annex")
	r.reload(edited(t, file, `"org.annex",`, `"org.annex","sso_realm_uri":"org.depot",`))
	b.expectJoin("ok", "org.annex")
}

func TestOIDCRefresh(t *testing.T) {
	t.Parallel()
	p := newProvider(t)
	r := startOIDC(t, oidcFile(p, ""), func(cfg *config.Config) { cfg.OIDC.RefreshInterval = 5 * time.Millisecond })
	logIn := func(device string, seconds int) *browser {
		p.with(func(p *provider) { p.response = claims{"expires_in": seconds} })
		b := r.browser()
		b.logIn("?device_id=" + device)
		return b
	}
	_, fresh, due := logIn("idle", 30), logIn("fresh", 3600), logIn("due", 30)
	value(fresh.join(depot))
	session := value(due.join(depot))
	p.await(t, "rotated tokens have been used in turn", func(p *provider) bool { return p.refreshes >= 3 })
	p.with(func(p *provider) {
		// The first has no session, and the second has not neared its end.
		equal(t, []any{p.refreshTokens[mark+"-refresh-0"], p.refreshTokens[mark+"-refresh-1"], p.refused}, "[true true 0]")
		p.down = true
	})
	logged := func(text string) func(*provider) bool {
		return func(*provider) bool { return strings.Contains(r.seen.String(), text) }
	}
	p.await(t, "the failure is logged", logged("the token endpoint answered 500"))
	var before int
	p.with(func(p *provider) { p.down, before = false, p.refreshes })
	p.await(t, "renewing resumes", func(p *provider) bool { return p.refreshes > before })
	p.with(func(p *provider) { clear(p.refreshTokens) })
	p.await(t, "the refusal is logged", logged("(invalid_grant)"))
	equal(t, session.call("bondy.ping"), `"pong"`)
	hint := value(url.Parse(due.get(logoutPath))).Query().Get("id_token_hint")
	p.with(func(p *provider) { equal(t, hint, p.lastIDToken) })
}

func TestOIDCRefusesBadIDTokens(t *testing.T) {
	t.Parallel()
	p := newProvider(t)
	b, honest := startOIDC(t, oidcFile(p, "")).browser(), p.sign
	for name, change := range map[string]func(*provider){
		"another key":      func(p *provider) { p.sign = signer(jwt.SigningMethodES256, newKey()) },
		"the client's key": func(p *provider) { p.sign = signer(jwt.SigningMethodHS256, []byte(mark)) },
		"no signature":     func(p *provider) { p.sign = signer(jwt.SigningMethodNone, jwt.UnsafeAllowNoneSignatureType) },
		"another nonce":    func(p *provider) { p.idToken = claims{"nonce": "other"} },
		"no nonce":         func(p *provider) { p.idToken = claims{"nonce": nil} },
		"another audience": func(p *provider) { p.idToken = claims{"aud": "other"} },
		"another party":    func(p *provider) { p.idToken = claims{"aud": []string{"router", "other"}, "azp": "other"} },
		"another issuer":   func(p *provider) { p.idToken = claims{"iss": "https://other.test"} },
		"expired":          func(p *provider) { p.idToken = claims{"exp": 1} },
		"absent":           func(p *provider) { p.response = claims{"id_token": nil} },
		"endless":          func(p *provider) { p.response = claims{"padding": strings.Repeat("x", 2<<20)} },
	} {
		p.with(func(p *provider) { p.sign, p.idToken, p.response = honest, nil, nil; change(p) })
		equal(t, name+": "+b.logIn(""), name+": "+refusal(400, "token_exchange_failed"))
	}
	p.with(func(p *provider) {
		p.sign, p.idToken, p.response = honest, claims{"sub": nil, "preferred_username": nil}, nil
	})
	equal(t, b.logIn(""), refusal(400, "missing_authid_claim"))
	equal(t, b.cookies[ticketCookie] == nil, "true")
}

func TestOIDCAcrossACluster(t *testing.T) {
	t.Parallel()
	base := routertest.Config(t)
	base.Realms = parse(t, oidcFile(newProvider(t), ""))
	base.OIDC.Mounts = []auth.OIDCMount{{Base: "/auth", HTTP: true, Realm: depot, Provider: "corp"}}
	var nodes []*router
	for _, node := range routertest.StartCluster(t, routertest.ExternalCluster(t, base, 2)) {
		nodes = append(nodes, &router{Router: node.Router, t: t, ctx: t.Context(), seen: &transcript{}})
	}
	b := nodes[0].browser()
	callback := b.authorize(loginPath)
	b.r = nodes[1]
	routertest.Eventually(t, "the other node has the realm's new keys", func() bool { return b.get(callback) == "/" })
	session := value(b.join(depot))

	b.r = nodes[0]
	equal(t, b.get(callback), refusal(400, "invalid_state"))
	b.get(logoutPath)
	b.r.expect("access_revoked", session.ended())
}
