package jsonrpc_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func (r *subjectRig) login(username, password string) subjectMessage {
	r.t.Helper()
	return r.call("login.identity.check", fmt.Sprintf(`{"username":%q,"password":%q,"channel":"web"}`, username, password))
}

func (r *subjectRig) refresh(token string) subjectMessage {
	r.t.Helper()
	return r.external("/rpc/login/token", fmt.Sprintf(`{"grant_type":"refresh_token","refresh_token":%q}`, token))
}

func (r *subjectRig) tokens(granted wamp.Raw) (access, refresh string) {
	r.t.Helper()
	access, _ = granted.Get("access_token").Text()
	refresh, _ = granted.Get("refresh_token").Text()
	short, _ := wamp.AsInt(granted.Get("expires_in").Decode())
	long, _ := wamp.AsInt(granted.Get("refresh_token_expires_in").Decode())
	if access == "" || refresh == "" || short < 800 || short > 900 || long < 28000 || long > 28800 {
		r.t.Fatalf("the tokens are %s", granted)
	}
	return access, refresh
}

func TestSubjectLogin(t *testing.T) {
	t.Parallel()
	r := startSubject(t, withSubjectRealm)
	r.serveStock()
	r.named("vault.open")
	count := func(token string) subjectMessage {
		return r.call("stock.item.count", `{"sku":"A"}`, "Authorization", "Bearer "+token)
	}
	r.same(r.call("stock.item.count", "{}"), `401 {"jsonrpc":"2.0","id":1,"error":{"type":"bus.jwtMissingHeader","message":"Missing bearer authorization header"}}`)
	r.fails(r.notify("stock.item.count", "{}"), 401, "bus.jwtMissingHeader")
	r.same(count("nonsense").at("error"), `{"type":"bus.jwtInvalid","message":"Invalid authentication (the ticket is not valid)"}`)

	r.fails(r.login("ann", "wrong-password"), 401, "bus.authenticationFailed")
	r.same(r.login("nobody", "wrong-password"), r.login("ann", "wrong-password").String())
	r.fails(r.call("login.identity.check", `{"username":1}`), 400, "port.paramsValidation")
	if refused := r.login("bob", "bob-password"); refused.status != 403 || !strings.Contains(refused.body, "by ticket") {
		t.Errorf("a user who may not use tickets got %s", refused)
	}

	first, refresh := r.tokens(r.login("ann", "ann-password").at("result"))
	second, _ := r.tokens(r.login("ann", "ann-password").at("result"))
	third, _ := r.tokens(r.refresh(refresh).at())
	for _, token := range []string{first, second, third} {
		r.succeeds(count(token), `"A for ann"`)
	}
	for _, spelling := range []string{"vault.open", "vaultOpen", "VAULT.o.pen"} {
		r.fails(r.call(spelling, "{}", "Authorization", "Bearer "+first), 403, "bus.unauthorized")
	}
	// The grant is for names that start with "s": it is the resolved name that counts.
	r.succeeds(r.call("Stock.item.count", `{"sku":"A"}`, "Authorization", "Bearer "+first), `"A for ann"`)

	r.fails(count(refresh), 401, "bus.jwtInvalid")
	if s, err := wampclient.Connect(t.Context(), r.WebSocketURL(), wampclient.Options{}, "org.shop", wampclient.Ticket("ann", refresh)); err == nil {
		s.Drop()
		t.Error("a refresh token opened a WAMP session")
	}
	r.fails(r.refresh(first), 401, "bus.authenticationFailed")
	r.fails(r.refresh(refresh+"x"), 401, "bus.authenticationFailed")
	r.fails(r.external("/rpc/login/token", `{"grant_type":"password"}`), 400, "port.paramsValidation")
	r.fails(r.external("/rpc/login/token", `grant_type=`), 400, "bus.requestValidation")

	r.same(r.wampCall("bondy.ticket.revoke_all", nil, wamp.List{"org.shop", "ann"}, nil), "null null")
	r.fails(count(third), 401, "bus.jwtInvalid")
	r.fails(r.refresh(refresh), 401, "bus.authenticationFailed")

	for _, change := range [][2]string{{`"ann",`, `"ann","enabled":false,`}, {"ann-password", "new-password"}} {
		_, refresh = r.tokens(r.login("ann", "ann-password").at("result"))
		for _, file := range []string{strings.Replace(subjectRealm, change[0], change[1], 1), subjectRealm} {
			if err := r.SetRealms(subjectRealms(file)); err != nil {
				t.Fatal(err)
			}
			if file != subjectRealm {
				r.fails(r.refresh(refresh), 401, "bus.authenticationFailed")
			}
		}
	}
	if log := r.Log(); strings.Contains(log, "-password") || strings.Contains(log, first) {
		t.Error("the log holds a secret")
	}
}

func TestSubjectLoginIsThrottled(t *testing.T) {
	t.Parallel()
	r := startSubject(t, withSubjectRealm, func(cfg *config.Config) { cfg.Limits.FailedLogins, cfg.Limits.FailedLoginsPeriod = 2, time.Hour })
	r.fails(r.login("ann", "wrong-password"), 401, "bus.authenticationFailed")
	r.fails(r.refresh("forged"), 401, "bus.authenticationFailed")
	r.fails(r.login("ann", "ann-password"), 429, "bus.authenticationFailed")
}

func TestSubjectLoginToAnOpenRealmProvesNothing(t *testing.T) {
	t.Parallel()
	r := startSubject(t)
	r.serveStock()
	_, refresh := r.tokens(r.login("root", "anything").at("result"))
	access, _ := r.tokens(r.refresh(refresh).at())
	r.succeeds(r.call("stock.item.count", `{"sku":"A"}`, "Authorization", "Bearer "+access), `"A for "`)
}

func TestSubjectOutsideTokensBecomeAuth(t *testing.T) {
	t.Parallel()
	const key = "a-key-that-is-long-enough-for-hs256"
	r := startSubject(t, func(cfg *config.Config) { cfg.JSONRPC.JWT = config.JWT{Secret: key, Audience: "ut-bus"} })
	calls := r.watched("a.b")
	expires := time.Now().Add(2 * routertest.Patience).Unix()
	token, err := jwt.NewWithClaims(jwt.SigningMethodHS256, jwt.MapClaims{
		"sub": "12", "ses": "s1", "per": "fw==", "aud": "ut-bus", "exp": expires, "actorId": "other", "language": map[string]int{"languageId": 3},
	}).SignedString([]byte(key))
	if err != nil {
		t.Fatal(err)
	}
	r.succeeds(r.call("a.b", "1", "Authorization", "Bearer "+token), "1")
	meta := wamp.Encode(wamp.JSON, subjectNext(t, calls).Details["x_meta"])
	r.same(meta.Get("auth"), fmt.Sprintf(`{"actorId":"12","aud":"ut-bus","exp":%d,"permissionMap":"fw==","sessionId":"s1"}`, expires))
	if r.same(meta.Get("language"), `{"languageId":3}`); strings.Contains(meta.String(), token) {
		t.Errorf("the callee was given the token: %s", meta)
	}
}
