package security

import (
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/store"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const depot = "org.depot"

var peer = netip.MustParseAddr("192.0.2.1")

func value[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

var depotFile = `[{"uri":"sandbox","security_enabled":false},{"uri":"org.annex","authmethods":["cookie","oidcrp"]},
{"uri":"org.sso","is_sso_realm":true,"users":[{"username":"shared"}]},
{"uri":"org.depot","authmethods":["password","ticket","cookie","oidcrp"],"groups":[{"name":"pickers"},{"name":"drivers"}],
 "users":[{"username":"ingrid","password":"fjord-42","groups":["pickers"],"meta":{"permissions":["bin.read"]}},
  {"username":"olaf","password_hash":"` + value(auth.HashPassword("fjord-42", auth.Salting{Iterations: 4096})).Text().Reveal() + `"},
  {"username":"retired","enabled":false},{"username":"shared","sso_realm_uri":"org.sso"}],
 "sources":[{"usernames":"all","authmethod":"password"},{"usernames":"all","authmethod":"ticket"},{"usernames":"all","authmethod":"cookie"}],
 "grants":[{"roles":["pickers"],"permissions":["wamp.call"],"uri":"bin.","match":"prefix"}],
 "info":{"oidc_providers":{"corp":{"issuer":"https://id.test","client_id":"c","client_secret":"s","redirect_uri":"https://depot.test/cb"}}}}]`

type fixture struct {
	*Service
	t       *testing.T
	elapsed atomic.Int64
}

func newFixture(t *testing.T, adjust ...func(*config.Config)) *fixture {
	cfg, log := config.Default(), slog.New(slog.DiscardHandler)
	var problems []auth.SpecProblem
	if cfg.Realms, problems = auth.ParseRealms([]byte(depotFile), auth.SpecRules{}); cfg.Realms == nil {
		t.Fatal(problems)
	}
	for _, change := range adjust {
		change(cfg)
	}
	actors, st := tree.New(tree.Policy(cfg.Operations.Supervision), log), store.New(t.TempDir())
	t.Cleanup(func() {
		actors.Stop()
		if err := st.Close(); err != nil {
			t.Error(err)
		}
	})
	f, start := &fixture{Service: value(New(cfg, realm.NewRegistry(actors, cfg.WAMP, cfg.Limits, log), st, log)), t: t}, time.Now()
	f.now = func() time.Time { return start.Add(time.Duration(f.elapsed.Load())) }
	return f
}

// expect compares a login, or the reason for refusing it, with want.
func (f *fixture) expect(want string) func(*session.Login, error) {
	return func(login *session.Login, err error) {
		f.t.Helper()
		got := fmt.Sprint(err)
		if refusal, ok := errors.AsType[*wamp.Abort](err); ok {
			got = refusal.Reason
		} else if err == nil {
			who := login.Identity
			got = fmt.Sprintf("%s %v by %s", who.AuthID, append(who.Roles, who.Permissions...), who.AuthMethod)
		}
		if got != want {
			f.t.Errorf("got %s (%v), want %s", got, err, want)
		}
	}
}

func (f *fixture) oidcTicket(authID string, roles ...string) auth.Secret {
	return value(f.IssueTicket(&auth.Ticket{
		AuthRealm: depot, AuthID: authID, AuthMethod: auth.MethodOIDC, Scope: auth.TicketScope{Realm: depot},
		AuthRoles: roles, OIDCProvider: "corp", OIDCIDToken: "id-token",
	}, time.Hour))
}

func cookie(realm string, token auth.Secret) map[string]string {
	return map[string]string{"org.other": "stale", realm: token.Reveal()}
}

func TestFaces(t *testing.T) {
	f := newFixture(t)
	f.expect("ingrid [pickers bin.read] by password")(f.Basic(depot, "Ingrid", "fjord-42", peer))
	f.expect(wamp.ErrAuthenticationFailed)(f.Basic(depot, "ingrid", "fjord-43", peer))
	f.expect(auth.ErrNoAuthMethod)(f.Basic(depot, "shared", "", peer))
	f.expect(auth.ErrNoSuchPrincipal)(f.Basic(depot, "", "", peer))
	f.expect(wamp.ErrNoSuchRealm)(f.Basic("org.nowhere", "ingrid", "fjord-42", peer))
	f.expect("Someone [anonymous] by anonymous")(f.Basic("sandbox", "Someone", "", peer))
	f.expect(auth.ErrNoAuthMethod)(f.Anonymous(depot, peer))
	f.expect("ingrid [pickers bin.read] by trust")(f.As(depot, "ingrid"))
	f.expect(auth.ErrNoSuchPrincipal)(f.As(depot, "retired"))

	outsider := Verified{AuthID: "Ext|7", Roles: []string{"Pickers", "pilots"}, Permissions: []string{"bin.write"}, Expires: f.now().Add(time.Hour)}
	f.expect("ext|7 [pickers bin.write] by oauth2")(f.Claims(depot, outsider, peer))
	f.expect("ingrid [drivers bin.read] by oauth2")(f.Claims(depot, Verified{AuthID: "ingrid", Roles: []string{"drivers"}}, peer))
	f.expect(auth.ErrNoSuchPrincipal)(f.Claims(depot, Verified{AuthID: "retired"}, peer))
	f.expect(auth.ErrNoSuchPrincipal)(f.Claims(depot, Verified{}, peer))
	login := value(f.Claims(depot, outsider, peer))
	allocations := testing.AllocsPerRun(100, func() {
		if !login.Access.Allows(realm.PermitCall, "bin.get", wamp.MatchExact) || login.Access.Allows(realm.PermitPublish, "bin.get", wamp.MatchExact) {
			t.Error("the token's role does not decide its grants")
		}
	})
	if allocations != 0 || login.Expires != outsider.Expires {
		t.Errorf("%v allocations; expires %v", allocations, login.Expires)
	}
}

func TestCookies(t *testing.T) {
	f := newFixture(t)
	token := f.oidcTicket("Astrid", "drivers")
	if claims := value(f.VerifyTicket(token)); claims.OIDCIDToken != "id-token" || claims.OIDCProvider != "corp" || claims.ExpiresAt-claims.IssuedAt != 3600 {
		t.Errorf("the claims are %+v", claims)
	}
	f.expect("astrid [drivers] by oidcrp")(f.Cookie(depot, cookie(depot, token), peer))
	f.expect("astrid [drivers] by ticket")(f.Bearer(depot, token, peer))
	f.expect(wamp.ErrAuthenticationFailed)(f.Cookie("org.annex", cookie("org.annex", token), peer))
	f.expect(wamp.ErrAuthenticationFailed)(f.Cookie(depot, nil, peer))
	f.expect("ingrid [pickers bin.read] by oidcrp")(f.Cookie(depot, cookie(depot, f.oidcTicket("ingrid", "pickers")), peer))
	f.expect(auth.ErrNoSuchRole)(f.Cookie(depot, cookie(depot, f.oidcTicket("ingrid", "drivers")), peer))
	f.expect(auth.ErrNoSuchPrincipal)(f.Cookie(depot, cookie(depot, f.oidcTicket("retired")), peer))
	sso := value(f.IssueTicket(&auth.Ticket{AuthRealm: "org.sso", AuthID: "shared", AuthMethod: auth.MethodPassword}, 0))
	f.expect("shared [] by password")(f.Cookie(depot, cookie("org.sso", sso), peer))

	step := f.Begin(session.LoginRequest{
		Hello: &wamp.Hello{Realm: depot, Details: wamp.Dict{"authmethods": wamp.List{"cookie", "password"}}}, Cookies: cookie(depot, token),
	})
	f.expect("astrid [drivers] by oidcrp")(step.Login, asError(step.Refusal))
	value(f.RevokeTicket(token))
	value(f.RevokeTicket(token))
	if !errors.Is(step.Login.Access.Withdrawn(), errRevoked) {
		t.Error("the session outlives its ticket")
	}
	f.expect(wamp.ErrAuthenticationFailed)(f.Cookie(depot, cookie(depot, token), peer))
}

func TestProvisioning(t *testing.T) {
	f := newFixture(t)
	for _, name := range []string{"Astrid", "ingrid"} {
		if err := f.Provision(depot, name, []string{"pickers", "Drivers", "pilots"}); err != nil {
			t.Fatal(err)
		}
	}
	f.expect(auth.ErrNoSuchPrincipal)(nil, f.Provision(depot, "anonymous", nil))
	users, _ := f.listUsers(f.guard(depot), nil)
	if list := users.(wamp.List); len(list) != 5 || fmt.Sprint(list[0].(wamp.Dict)["groups"], list[4].(wamp.Dict)["groups"]) != "[pickers] [pickers drivers]" {
		t.Errorf("the users are %v", users)
	}
	before := value(f.Cookie(depot, cookie(depot, f.oidcTicket("astrid", "pickers", "drivers")), peer))
	if err := f.Provision(depot, "astrid", []string{"drivers"}); err != nil || before.Access.Withdrawn() == nil {
		t.Errorf("a session keeps a group that the provider took away: %v", err)
	}
	f.expect(auth.ErrNoSuchRole)(f.Cookie(depot, cookie(depot, f.oidcTicket("astrid", "pickers")), peer))
	f.expect("astrid [drivers] by oidcrp")(f.Cookie(depot, cookie(depot, f.oidcTicket("astrid", "drivers")), peer))
}

func TestLosingAPermissionEndsTheSession(t *testing.T) {
	f := newFixture(t)
	login := value(f.As(depot, "ingrid"))
	if err := f.Load([]auth.Realm{{URI: depot, Groups: []auth.Group{{Name: "pickers"}}, Users: []auth.User{{Username: "ingrid", Groups: []string{"pickers"}}}}}); err != nil {
		t.Fatal(err)
	}
	if err := login.Access.Withdrawn(); fmt.Sprint(err) != `the user no longer has the permission "bin.read"` {
		t.Errorf("got %v", err)
	}
}

func TestPersistenceIsByScope(t *testing.T) {
	scopes := []auth.TicketScope{{Realm: depot}, {}, {Realm: depot, ClientID: "app"}, {ClientID: "app"}}
	for off := range scopes {
		f := newFixture(t, func(c *config.Config) {
			s := &c.Security.Ticket
			s.AllowNotFound, *[]*bool{&s.PersistLocal, &s.PersistSSO, &s.PersistClientLocal, &s.PersistClientSSO}[off] = false, false
		})
		for i, scope := range scopes {
			_, err := f.VerifyTicket(value(f.IssueTicket(&auth.Ticket{AuthRealm: depot, AuthID: "ingrid", Scope: scope}, 0)))
			if (err != nil) != (i == off) {
				t.Errorf("with scope %d not stored, scope %d gives %v", off, i, err)
			}
		}
	}
}

func TestStartingHashesNothing(t *testing.T) {
	f := newFixture(t, func(c *config.Config) {
		for i := range 5000 {
			c.Realm(depot).Users = append(c.Realm(depot).Users, auth.User{Username: fmt.Sprint("user", i), Password: "fjord-42"})
		}
	})
	for name, p := range f.guard(depot).passwords {
		if p.derived.Load() != nil {
			t.Fatalf("the password of %s was hashed", name)
		}
	}
	f.expect("user4999 [] by password")(f.Basic(depot, "user4999", "fjord-42", peer))
}
