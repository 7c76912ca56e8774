package jsonrpc_test

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/store"
)

const whoAmI = `{"method":"desk.who"}`

func loginAs(user string) string {
	return compact("rpc.login", `{"username":"`+user+`","password":"`+clubPassword+`"}`)
}

// session is the header that continues a reply's session.
func (p reply) session() string {
	p.t.Helper()
	id := p.Header.Get("Session-Id")
	if !regexp.MustCompile(`^[0-9a-f]{32}$`).MatchString(id) {
		p.t.Fatalf("the session id is %q, with %s", id, p.Body)
	}
	return "Session-Id: " + id
}

func (p reply) hasNoSession() {
	p.t.Helper()
	if ids := p.Header.Values("Session-Id"); len(ids) != 1 || ids[0] != "" {
		p.t.Errorf("the session id is %q, want it empty", ids)
	}
}

func TestScopesAndPermissions(t *testing.T) {
	t.Parallel()
	r := startClub(t, nil)
	for user, allowed := range map[string]string{
		"": "desk.who", "ada": "desk.who desk.user vault.open", "bob": "desk.who desk.user desk.admin vault.open",
		"cyd": "desk.who desk.user desk.admin vault.open", "root": "desk.who desk.user desk.admin desk.system",
	} {
		var headers []string
		if user != "" {
			headers = append(headers, basicAs(user))
		}
		for _, method := range strings.Fields("desk.who desk.user desk.admin desk.system vault.open") {
			want := failedWith("MethodNotFound")
			if strings.Contains(allowed, method) {
				want = answered(`"` + user + `"`)
			}
			r.post(compact(method, `{}`), headers...).is(want).hasNoSession()
		}
	}
}

func TestAuthorization(t *testing.T) {
	t.Parallel()
	const secret = "a key of at least thirty-two bytes"
	r := startClub(t, func(cfg *config.Config) {
		cfg.Security.AllowAnonymous = false
		cfg.JSONRPC.JWT = config.JWT{Secret: secret, Issuer: "idp", RolesClaim: "roles"}
	})
	bearer := func(key, issuer string, life time.Duration) string {
		token, err := jwt.NewWithClaims(jwt.SigningMethodHS256, jwt.MapClaims{
			"iss": issuer, "sub": "eve", "exp": time.Now().Add(life).Unix(), "roles": []string{"user"}, "permissions": []string{"desk"},
		}).SignedString([]byte(key))
		if err != nil {
			t.Fatal(err)
		}
		return "Authorization: Bearer " + token
	}
	outside := bearer(secret, "idp", time.Hour)
	r.post(`{"method":"desk.system"}`, outside).is(answered(`"eve"`))
	r.post(`{"method":"vault.open"}`, outside).is(answered(`"eve"`))

	var issued struct{ Ticket string }
	r.post(`{"method":"bondy.ticket.issue"}`, basicAs("ada")).result(&issued)
	ticket := "Authorization: Bearer " + issued.Ticket
	r.post(whoAmI, ticket).is(answered(`"ada"`))

	// A session must not outlast a token, so with one it holds data and proves nothing.
	r.post(`{"method":"rpc.login"}`, ticket).is(failedWith("NotAuthorized"))
	held := r.post(compact("desk.set", `{"cart":"A7"}`), ticket).session()
	r.post(compact("desk.get", `{"name":"cart"}`), ticket, held).is(answered(`"A7"`))
	r.post(compact("desk.get", `{"name":"cart"}`), outside, held).is(answered(`""`)).hasNoSession()

	r.post(`{"method":"bondy.ticket.revoke_all","jsonrpc":"2.0","id":1,"params":["ada"]}`, basicAs("ada")).is(`{"result":null,"...":0}`)
	for _, header := range []string{
		"Accept: */*", held, ticket, basicAs("nobody"), "Authorization: Basic !!", "Authorization: Digest x", "Authorization: Bearer x",
		bearer("another key of thirty-two bytes!", "idp", time.Hour), bearer(secret, "other", time.Hour), bearer(secret, "idp", -time.Hour),
	} {
		r.post(`{"id":5,"method":"desk.who"}`, header).is(`{"id":5,"error":{"code":-32000,"message":"*","data":{"type":"NotAuthorized"}}}`)
	}
	r.post(whoAmI, r.post(loginAs("ada")).session()).is(answered(`"ada"`))
}

func TestLoginAndLogout(t *testing.T) {
	t.Parallel()
	r := startClub(t, nil)
	r.post(compact("rpc.login", `{"username":"ada","password":"wrong"}`)).is(failedWith("NotAuthorized")).hasNoSession()
	r.post(compact("rpc.login", `{"username":"ada"}`)).is(failedWith("InvalidParams"))
	r.post(whoAmI, "Session-Id: "+strings.Repeat("0", 32), basicAs("bob")).is(answered(`"bob"`)).hasNoSession()

	guest := r.post(compact("desk.set", `{"cart":"A7"}`)).session()
	ada := r.post(loginAs("ada"), guest).is(answered(`{"session_id":"*","user_id":"ada","permissions":["user"]}`)).session()
	r.post(whoAmI, guest).is(answered(`""`)).hasNoSession() // whoever planted that id gains nothing
	if same := r.post(whoAmI, ada, basicAs("bob")).is(answered(`"ada"`)).session(); same != ada {
		t.Errorf("%s became %s", ada, same)
	}
	r.post(compact("desk.get", `{"name":"cart"}`), ada).is(answered(`"A7"`))
	r.post(compact("desk.set", `{"big":"`+strings.Repeat("x", 70_000)+`"}`), ada).is(failedWith("InternalError"))

	r.post(batchOf(`{"method":"desk.user"}`, `{"method":"rpc.logout"}`, `{"method":"desk.user"}`), ada).
		is(batchOf(itemResult(0, `"ada"`), itemResult(1, `true`), itemError(2, "MethodNotFound"))).hasNoSession()
	r.post(whoAmI, ada).is(answered(`""`)).hasNoSession()

	r.post(whoAmI, r.post(`{"method":"rpc.login"}`, basicAs("bob")).session()).is(answered(`"bob"`))
	r.post(whoAmI, r.post(compact("desk.set", `{"a":"b"}`), basicAs("cyd")).session()).is(answered(`"cyd"`))
	byRoute := r.post(compact("desk.enter", `{"name":"Zed"}`)).session()
	for _, method := range []string{"desk.admin", "vault.open"} {
		r.post(compact(method, `{}`), byRoute).is(answered(`"Zed"`))
	}
	r.post(`{"method":"desk.system"}`, byRoute).is(failedWith("MethodNotFound"))
}

func TestAnOpenRealmChecksNoPasswordAndSoLogsNobodyIn(t *testing.T) {
	t.Parallel()
	r := startClub(t, func(cfg *config.Config) { cfg.Realms = routertest.Config(t).Realms })
	r.post(loginAs("root")).is(failedWith("NotAuthorized"))
	r.post(whoAmI, basicAs("root")).is(answered(`""`))
	r.post(`{"method":"desk.user"}`, r.post(compact("desk.enter", `{"name":"Zed"}`)).session()).is(answered(`"Zed"`))
}

func TestSessionsOutliveTheRouterButNotTheirUsers(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	sameStore := func(cfg *config.Config) { cfg.Operations.DataDir = dir }
	r := startClub(t, sameStore)
	ada, bo, cy := r.post(loginAs("ada")).session(), r.post(loginAs("bob")).session(), r.post(loginAs("cyd")).session()
	if err := r.Close(); err != nil {
		t.Fatal(err)
	}
	stored, err := os.ReadFile(filepath.Join(dir, store.FileName))
	if err != nil || bytes.Contains(stored, []byte(strings.TrimPrefix(ada, "Session-Id: "))) || bytes.Contains(stored, []byte(clubPassword)) {
		t.Errorf("the store holds a secret, or %v", err)
	}

	r = startClub(t, sameStore)
	r.post(`{"method":"desk.admin"}`, bo).is(answered(`"bob"`))
	r.post(whoAmI, ada).is(answered(`"ada"`))
	if err := r.SetRealms(clubRealms(t, `"ada","password":"`, `"ada","password":"new-`, `["admin","user"]`, `["user"]`, `"cyd",`, `"cyd","enabled":false,`)); err != nil {
		t.Fatal(err)
	}
	r.post(whoAmI, ada).is(answered(`""`)).hasNoSession()
	r.post(whoAmI, cy).is(answered(`""`)).hasNoSession()
	r.post(`{"method":"desk.admin"}`, bo).is(failedWith("MethodNotFound"))
	r.post(`{"method":"desk.user"}`, bo).is(answered(`"bob"`))
}

func TestSessionsExpireWhenIdle(t *testing.T) {
	t.Parallel()
	const idle = time.Second
	r := startClub(t, func(cfg *config.Config) { cfg.JSONRPC.SessionIdleTime = idle })
	unused := r.post(loginAs("bob")).session()
	started := time.Now()
	used, last := r.post(loginAs("ada")).session(), started
	for time.Since(started) < idle*3/2 {
		asked := time.Now()
		// A machine that stalls for the whole idle time proves nothing either way.
		if got := r.post(whoAmI, used); !strings.Contains(got.Body, "ada") && time.Since(last) < idle {
			t.Fatalf("a session in use got %s", got.Body)
		} else if strings.Contains(got.Body, "ada") {
			last = asked
		}
		<-time.After(idle / 10)
	}
	r.post(whoAmI, unused).is(answered(`""`)).hasNoSession()
}

func TestSessionsAreBounded(t *testing.T) {
	t.Parallel()
	r := startClub(t, func(cfg *config.Config) { cfg.JSONRPC.MaxSessions = 1 })
	only := r.post(loginAs("ada")).session()
	r.post(loginAs("bob")).is(`{"id":0,"error":{"message":"~jsonrpc.max_sessions","...":0}}`).hasNoSession()
	r.post(`{"method":"rpc.logout"}`, only).is(answered(`true`))
	routertest.Eventually(t, "there is room again", func() bool { return r.post(loginAs("bob")).Header.Get("Session-Id") != "" })
}

func TestOverlappingRequestsKeepEachOthersData(t *testing.T) {
	t.Parallel()
	r := startClub(t, nil)
	ada := r.post(loginAs("ada")).session()
	var writers sync.WaitGroup
	for i := range 8 {
		writers.Go(func() { r.post(compact("desk.set", fmt.Sprintf(`{"k%d":"v"}`, i)), ada).is(answered(`true`)) })
	}
	writers.Wait()
	for i := range 8 {
		r.post(compact("desk.get", fmt.Sprintf(`{"name":"k%d"}`, i)), ada).is(answered(`"v"`))
	}
}

func TestSessionCookie(t *testing.T) {
	t.Parallel()
	r := startClub(t, func(cfg *config.Config) { cfg.JSONRPC.Env, cfg.JSONRPC.App = "test", "shop" })
	cookie, err := http.ParseSetCookie(r.post(loginAs("ada")).Header.Get("Set-Cookie"))
	if err != nil || cookie.Name != "test-shop-sid" || !cookie.HttpOnly || !cookie.Secure || cookie.SameSite != http.SameSiteLaxMode {
		t.Fatalf("the cookie is %v, %v", cookie, err)
	}
	sent := "Cookie: test-shop-sid=" + cookie.Value
	r.post(whoAmI, sent).is(answered(`"ada"`))
	r.post(whoAmI, sent, "Origin: "+r.URL("http", "api_gateway.http")).is(answered(`"ada"`))
	for _, body := range []string{whoAmI, loginAs("bob")} {
		if got := r.post(body, sent, "Origin: http://elsewhere.test"); strings.Contains(got.Body, "ada") || got.Header.Get("Set-Cookie") != "" {
			t.Errorf("another site got %s and %v", got.Body, got.Header)
		}
	}
	cleared, err := http.ParseSetCookie(r.post(`{"method":"rpc.logout"}`, sent).is(answered(`true`)).Header.Get("Set-Cookie"))
	if err != nil || cleared.Value != "" || !cleared.Expires.Before(time.Now()) {
		t.Errorf("after a logout the cookie is %v, %v", cleared, err)
	}
}
