package auth_test

import (
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/golang-jwt/jwt/v5"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/auth"
)

const (
	ticketCookie = "bondy_ticket_" + depot
	csrfCookie   = "bondy_csrf_" + depot
	loginPath    = "/auth/oidc/login"
	logoutPath   = "/auth/oidc/logout"
)

// oidcFile has two realms with two providers each. The extra fields go to them all.
func oidcFile(p *provider, extra string) string {
	realm := func(uri, base string) string {
		declare := func(name string) string {
			return fmt.Sprintf(`%q:{"issuer":%q,"client_id":"router","client_secret":%q,"allow_unsafe_http":true,"role_mapping":{"Warehouse":"Pickers"},
				"redirect_uri":"http://router.test%s/oidc/%[1]s/callback"%[5]s}`, name, p.URL, mark, base, extra)
		}
		return `{"uri":"` + uri + `","authmethods":["cookie","oidcrp"],"groups":[{"name":"pickers"},{"name":"drivers"}],
		"sources":[{"usernames":"all","authmethod":"cookie"}],
		"grants":[{"roles":["pickers"],"permissions":["wamp.call"],"uri":"bondy.","match":"prefix"}],
		"info":{"oidc_providers":{` + declare("corp") + `,` + declare("partner") + `}}}`
	}
	return "[" + realm(depot, "/auth") + "," + realm("org.annex", "/annex") + "]"
}

func startOIDC(t *testing.T, file string, adjust ...func(*config.Config)) *router {
	t.Helper()
	return start(t, file, append([]func(*config.Config){func(cfg *config.Config) {
		cfg.OIDC.Mounts = []auth.OIDCMount{
			{Base: "/auth", HTTP: true, Realm: depot, Provider: "corp"}, {Base: "/annex", HTTP: true, Realm: "org.annex", Provider: "corp"},
		}
		cfg.Listeners.HTTP.CORS.AllowedOrigins = []string{"https://app.test", "*.depot.test"}
	}}, adjust...)...)
}

// browser keeps cookies for one router and follows no redirect by itself.
type browser struct {
	r       *router
	header  http.Header
	cookies map[string]*http.Cookie
}

func (r *router) browser() *browser { return &browser{r, http.Header{}, map[string]*http.Cookie{}} }

func (b *browser) twin() *browser { return &browser{b.r, b.header.Clone(), maps.Clone(b.cookies)} }

func (b *browser) headers() http.Header {
	request := http.Request{Header: b.header.Clone()}
	for _, cookie := range b.cookies {
		request.AddCookie(cookie)
	}
	return request.Header
}

func (b *browser) roundTrip(request *http.Request) (outcome string, set []*http.Cookie) {
	request.Close = true
	response, err := new(http.Transport).RoundTrip(request)
	if err != nil {
		b.r.t.Fatal(err)
	}
	defer response.Body.Close()
	if response.StatusCode == http.StatusFound {
		return response.Header.Get("Location"), response.Cookies()
	}
	body := value(io.ReadAll(response.Body))
	fmt.Fprintf(b.r.seen, "%s\n", body)
	return fmt.Sprint(response.StatusCode, " ", strings.TrimSpace(string(body))), response.Cookies()
}

// do returns where the router redirects to, or else its status and body.
func (b *browser) do(method, path string) string {
	request := value(http.NewRequestWithContext(b.r.ctx, method, fmt.Sprint("http://", b.r.Addr("api_gateway.http"), path), nil))
	request.Header, request.Host = b.headers(), b.header.Get("Host")
	outcome, set := b.roundTrip(request)
	for _, cookie := range set {
		b.cookies[cookie.Name] = cookie
	}
	return outcome
}

func (b *browser) get(path string) string { return b.do(http.MethodGet, path) }

// authorize goes to the provider, and returns the callback that it sends the browser to.
func (b *browser) authorize(path string) string {
	b.r.t.Helper()
	location := b.get(path)
	if !strings.HasPrefix(location, "http://127.0.0.1:") {
		b.r.t.Fatalf("%s gave %s", path, location)
	}
	callback, _ := b.roundTrip(value(http.NewRequestWithContext(b.r.ctx, http.MethodGet, location, nil)))
	return value(url.Parse(callback)).RequestURI()
}

func (b *browser) logIn(query string) string {
	b.r.t.Helper()
	return b.get(b.authorize(loginPath + query))
}

func (b *browser) ticket() (found claims) {
	b.r.t.Helper()
	if b.cookies[ticketCookie] == nil {
		b.r.t.Fatalf("there is no ticket cookie; the log:\n%s", b.r.seen)
	}
	found = claims{}
	if _, _, err := jwt.NewParser().ParseUnverified(b.cookies[ticketCookie].Value, found); err != nil {
		b.r.t.Fatal(err)
	}
	return found
}

// attributes spells a cookie without its value.
func (b *browser) attributes(name string) string {
	_, attributes, _ := strings.Cut(b.cookies[name].String(), "; ")
	return attributes
}

func (b *browser) join(realm string) (client, error) {
	conn := value(wampclient.Dial(b.r.ctx, b.r.url(), wampclient.Options{Header: b.headers()}))
	b.r.t.Cleanup(conn.Drop)
	s, err := wampclient.Join(b.r.ctx, conn, realm, wampclient.Login{Methods: []string{"cookie"}})
	return client{s, b.r}, err
}

func (b *browser) expectJoin(want, realm string) {
	b.r.t.Helper()
	_, err := b.join(realm)
	b.r.expect(want, err)
}

func refusal(status int, code string) string { return fmt.Sprintf(`%d {"error":%q}`, status, code) }

func withParam(address, name, text string) string {
	u := value(url.Parse(address))
	query := u.Query()
	query.Set(name, text)
	u.RawQuery = query.Encode()
	return u.String()
}
