package httptransports_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/auth"
)

const (
	depot, yard  = "org.depot", "org.yard"
	cookieHello  = `[1,"org.depot",{"authmethods":["cookie"],"roles":{"caller":{}}}]`
	trustHello   = `[1,"org.depot",{"authid":"kiosk","authmethods":["trust"],"roles":{"caller":{}}}]`
	unauthorized = `{"error":"unauthorized"}`
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newKey() string {
	der := must(x509.MarshalPKCS8PrivateKey(must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))))
	return string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}))
}

var realmKey = newKey()

func securedRealms(cfg *config.Config) {
	const realm = `{"uri":%q,"authmethods":["cookie","oidcrp","trust"],"private_keys":[%q],
		"groups":[{"name":"staff"}],"users":[{"username":"kiosk"}],
		"sources":[{"usernames":"all","authmethod":"trust","cidr":"127.0.0.0/8"},{"usernames":"all","authmethod":"cookie"}],
		"grants":[{"roles":"all","permissions":["wamp.call","bondy.issue"],"uri":"bondy.","match":"prefix"}]}`
	realms, problems := auth.ParseRealms(fmt.Appendf(nil, "["+realm+","+realm+"]", depot, realmKey, yard, realmKey), auth.SpecRules{})
	if realms == nil {
		panic(fmt.Sprint(problems))
	}
	cfg.Realms = realms
}

// ticket is what an OIDC login would have issued.
func ticket(realm, user string, life time.Duration, adjust ...func(*auth.Ticket)) string {
	claims := &auth.Ticket{
		ID: uuid.NewString(), AuthRealm: realm, AuthID: user, AuthMethod: auth.MethodOIDC, AuthRoles: []string{"staff"},
		IssuedAt: time.Now().Add(-time.Hour).Unix(), ExpiresAt: time.Now().Add(life).Unix(), Scope: auth.TicketScope{Realm: realm},
	}
	for _, change := range adjust {
		change(claims)
	}
	return must(must(auth.ParseSigningKey(auth.Secret(realmKey))).Sign(claims)).Reveal()
}

func cookies(realm, token string) string {
	return fmt.Sprintf("bondy_ticket_%s=%s; bondy_csrf_%[1]s=token", realm, token)
}

// browser gives the headers of a page that holds a ticket for the depot.
func browser(token string) []string {
	return []string{"Cookie: " + cookies(depot, token), "X-CSRF-Token: token"}
}

func (s *site) revoke(token string) {
	claims := must(auth.VerifyTicket(auth.Secret(token), time.Now(), func(string) []auth.SigningKey {
		return []auth.SigningKey{must(auth.ParseSigningKey(auth.Secret(realmKey)))}
	}))
	c := routertest.Dial(s.T, s.router.WebSocketURL(), wampclient.Options{Header: http.Header{"Cookie": {cookies(claims.AuthRealm, token)}}})
	c.JoinWith(claims.AuthRealm, `{"authmethods":["cookie"]}`).Say(`[48,1,{},"bondy.ticket.revoke"]`)
	for !strings.HasPrefix(text(c.Next()), "[6,") {
	}
}

func (s *site) badTickets() map[string]string {
	parts := strings.Split(ticket(depot, "ingrid", time.Hour), ".")
	header := func(algorithm string) string {
		return base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"` + algorithm + `","typ":"JWT"}`))
	}
	revoked := ticket(depot, "ingrid", time.Hour)
	s.revoke(revoked)
	return map[string]string{
		"empty":       "",
		"forged":      parts[0] + "." + parts[1] + "." + strings.Split(revoked, ".")[2],
		"unsigned":    header("none") + "." + parts[1] + ".",
		"HMAC":        header("HS256") + "." + parts[1] + "." + parts[2],
		"expired":     ticket(depot, "ingrid", -time.Minute),
		"revoked":     revoked,
		"refresh":     ticket(depot, "ingrid", time.Hour, func(t *auth.Ticket) { t.Refresh = true }),
		"other realm": ticket(yard, "ingrid", time.Hour),
	}
}

func TestEveryRequestNeedsTheTicketAndTheToken(t *testing.T) {
	onBothWires(t, func(s *site, base string) {
		token := ticket(depot, "ingrid", time.Hour)
		c := s.open(base, browser(token)...)
		c.ask(cookieHello, "[2,", `"authid":"ingrid"`, `"authmethod":"oidcrp"`, `"authrole":"staff"`)

		for _, headers := range [][]string{
			{"X-CSRF-Token: "}, {"X-CSRF-Token: other"}, {"Cookie: bondy_ticket_org.depot=" + token},
			{"Cookie: bondy_ticket_org.depot=" + token + "; bondy_csrf_org.depot=", "X-CSRF-Token: "},
			{"Cookie: bondy_ticket_org.depot=" + token + "; bondy_csrf_org.yard=token"},
		} {
			c.send(ping, headers...).is(403, "csrf_validation_failed")
			c.close(headers...).is(403, "csrf_validation_failed")
		}
		strangers := [][]string{{"Cookie: "}, browser(ticket(depot, "olaf", time.Hour))}
		for _, bad := range s.badTickets() {
			strangers = append(strangers, browser(bad))
		}
		for _, headers := range strangers {
			c.send(ping, headers...).is(401, unauthorized)
			c.receive(headers...).is(401, unauthorized)
			c.close(headers...).is(401, unauthorized)
		}

		c.headers = browser(ticket(depot, "ingrid", 2*time.Hour))
		c.ask(ping, pong)
		c.close().is(202)
		if strings.Contains(s.router.Log(), "eyJhbGci") {
			s.Error("the log holds a ticket")
		}
	}, securedRealms)
}

func TestABadTicketOpensNoSession(t *testing.T) {
	t.Parallel()
	s := start(t, securedRealms)
	for name, bad := range s.badTickets() {
		c := s.open(longPoll, browser(bad)...)
		c.send(cookieHello).is(202)
		if got := c.next(); !strings.HasPrefix(got, "[3,") || !strings.Contains(got, "wamp.error.authentication_failed") {
			t.Errorf("%s: got %.200s", name, got)
		}
	}
	unbound := s.open(longPoll, browser("junk")...)
	unbound.headers = nil
	unbound.ask(trustHello, "[2,")
}

func TestHelloChoosesAmongCookies(t *testing.T) {
	t.Parallel()
	s := start(t, securedRealms)
	other, own := ticket(yard, "olaf", time.Hour), ticket(depot, "ingrid", time.Hour)
	c := s.open(sse, "Cookie: "+cookies(yard, other)+"; "+cookies(depot, own), "X-CSRF-Token: token")
	c.ask(cookieHello, `"authid":"ingrid"`)
	s.revoke(other)
	c.headers = browser(own)
	c.ask(ping, pong)
}

func TestLogoutAndExpiryEndAnOpenStream(t *testing.T) {
	t.Parallel()
	for name, greeting := range map[string]string{"by cookie": cookieHello, "by another method": trustHello} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := start(t, securedRealms)
			first, second := ticket(depot, "ingrid", time.Hour), ticket(depot, "ingrid", time.Hour)
			kept, renewed := s.open(sse, browser(first)...), s.open(sse, browser(ticket(depot, "ingrid", time.Hour))...)
			kept.ask(greeting, "[2,")
			renewed.ask(greeting, "[2,")
			renewed.headers = browser(second)
			renewed.ask(ping, pong)
			s.revoke(first)
			s.revoke(second)
			expiring := s.open(sse, browser(ticket(depot, "ingrid", 3*time.Second))...)
			expiring.ask(greeting, "[2,")

			mentions(t, kept.stream.rest(), "patchbay.close.access_revoked", farewell)
			mentions(t, renewed.stream.rest(), "patchbay.close.access_revoked", farewell)
			mentions(t, expiring.stream.rest(), "patchbay.close.credentials_expired", farewell)
		})
	}
}

func TestAStreamFollowsANewerLogin(t *testing.T) {
	t.Parallel()
	s := start(t, securedRealms)
	issuer := s.open(longPoll)
	issuer.ask(trustHello, "[2,")
	login := func() []string {
		issuer.send(`[48,1,{},"bondy.ticket.issue"]`).is(202)
		return browser(regexp.MustCompile(`eyJ[^"]+`).FindString(issuer.next()))
	}
	c := s.open(sse, login()...)
	c.ask(cookieHello, `"authid":"kiosk"`)
	newer := login()
	if rest := c.stream.rest(); rest != "" {
		t.Errorf("the stream ended with %q", rest)
	}
	c.receive().is(401, unauthorized)
	c.headers, c.stream = newer, nil
	c.ask(ping, pong)
}

func TestACookieOpensAWebSocketOnlyFromATrustedOrigin(t *testing.T) {
	t.Parallel()
	s := start(t, securedRealms, func(cfg *config.Config) { cfg.Listeners.HTTP.CORS.AllowedOrigins = []string{"https://app.test"} })
	for origin, answer := range map[string]string{s.url: `[2,"$","*"]`, "https://app.test": `[2,"$","*"]`, "https://other.test": `[3,"*","*"]`} {
		header := http.Header{"Origin": {origin}, "Cookie": {cookies(depot, ticket(depot, "ingrid", time.Hour))}}
		routertest.Dial(t, s.router.WebSocketURL(), wampclient.Options{Header: header}).Ask(cookieHello, answer)
	}
}
