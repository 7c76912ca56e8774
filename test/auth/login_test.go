package auth_test

import (
	"crypto/ed25519"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func who(w *wamp.Welcome) string {
	return fmt.Sprintf("%s as %s by %s", w.Details["authid"], w.Details["authrole"], w.Details["authmethod"])
}

func TestEachMethodAdmits(t *testing.T) {
	t.Parallel()
	r := start(t, depotFile)
	fallback := wampclient.CRA("ingrid", password)
	fallback.Methods = []string{"made-up", "cryptosign", "trust", "anonymous", "wampcra"}
	for _, c := range []struct {
		login wampclient.Login
		want  string
	}{
		{trust("Kiosk"), "kiosk as  by trust"},
		{wampclient.Password("INGRID", password), "ingrid as pickers,drivers by password"},
		{wampclient.Password("olaf", password), "olaf as bosses by password"},
		{wampclient.CRA("ingrid", password), "ingrid as pickers,drivers by wampcra"},
		{wampclient.CRA("olaf", password), "olaf as bosses by wampcra"},
		{wampclient.Cryptosign("scanner", deviceKey), "scanner as staff by cryptosign"},
		{wampclient.Cryptosign("", deviceKey), "scanner as staff by cryptosign"},
		{fallback, "ingrid as pickers,drivers by wampcra"},
		{with(fallback, wamp.Dict{"authrole": "Drivers"}), "ingrid as drivers by wampcra"},
		{with(fallback, wamp.Dict{"authrole": "drivers,staff"}), "ingrid as drivers,staff by wampcra"},
		{with(fallback, wamp.Dict{"x_authroles": wamp.List{"pickers"}, "authrole": nil}), "ingrid as pickers by wampcra"},
	} {
		equal(t, who(r.join(depot, c.login).Welcome), c.want)
	}
	for _, user := range []string{"Ingrid", "olaf"} {
		welcome, verifier, err := r.scram(user, password)
		if err != nil {
			t.Fatal(err)
		}
		equal(t, welcome.Details["authextra"].(wamp.Dict)["verifier"], verifier)
	}
	for _, login := range []wampclient.Login{{}, {AuthID: "olaf", Methods: []string{"anonymous"}}} {
		details := r.join(depot, login).Welcome.Details
		if uuid.Validate(details["authid"].(string)) != nil || details["authrole"] != "anonymous" || details["authprovider"] != "com.leapsight.bondy" {
			t.Errorf("an anonymous WELCOME has %v", details)
		}
	}
}

func TestCRAChallengeNamesTheSessionAndASaltPerUser(t *testing.T) {
	t.Parallel()
	r := start(t, edited(t, depotFile, `{"username":"kiosk"}`, `{"username":"kiosk","password":"`+password+`","password_opts":{"params":{"iterations":5000}}}`))
	salts, nonces := map[any]bool{}, map[string]bool{}
	for _, user := range []string{"ingrid", "ingrid", "kiosk"} {
		var extra wamp.Dict
		login := wampclient.CRA(user, password)
		respond := login.Respond
		login.Respond = func(c *wamp.Challenge) (string, error) { extra = c.Extra; return respond(c) }
		id := r.join(depot, login).ID()
		var challenge struct {
			Session       wamp.ID
			AuthID, Nonce string
			Timestamp     time.Time
		}
		if err := json.Unmarshal([]byte(extra["challenge"].(string)), &challenge); err != nil || challenge.Session != id || challenge.AuthID != user {
			t.Errorf("session %d got %v: %v", id, extra, err)
		}
		equal(t, extra["iterations"], map[string]string{"ingrid": "4096", "kiosk": "5000"}[user])
		salts[extra["salt"]], nonces[challenge.Nonce] = true, true
	}
	equal(t, []int{len(salts), len(nonces)}, "[2 3]")
}

func TestRefusalsNameTheirReasonAndNoSecret(t *testing.T) {
	t.Parallel()
	r := start(t, withRealms(depotFile, `{"uri":"org.shut","security_enabled":false,"allow_connections":false}`),
		func(c *config.Config) { c.Limits.FailedLogins = 100 })
	const wrong = "wrong-" + mark
	otherKey := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	impostor := wampclient.Cryptosign("scanner", otherKey)
	impostor.Extra = wampclient.Cryptosign("scanner", deviceKey).Extra
	right := wampclient.Password("ingrid", password)
	for want, logins := range map[string][]wampclient.Login{
		"authentication_failed": {
			wampclient.Password("ingrid", wrong), wampclient.Password("ingrid", ""), wampclient.Password("olaf", wrong),
			wampclient.Password("olaf", passwordHash), wampclient.CRA("ingrid", wrong), wampclient.CRA("olaf", wrong),
			wampclient.Cryptosign("scanner", otherKey), impostor, wampclient.Ticket("ingrid", password),
			{AuthID: "ingrid", Methods: []string{"wamp-scram"}, Extra: wamp.Dict{"nonce": 5}},
		},
		"no_such_principal": {
			wampclient.Password(password, "ingrid"), wampclient.CRA("retired", password), trust("pickers"), trust("all"),
			{AuthID: "nobody"}, trust(strings.Repeat("x", 255)), trust("kiosk\n"),
		},
		"not_auth_method": {
			trust("ingrid"), trust("remote"), trust(""), wampclient.Password("scanner", ""), wampclient.Cryptosign("ingrid", deviceKey),
			{AuthID: "ingrid"}, {AuthID: "ingrid", Methods: []string{"tls"}}, {AuthID: "ingrid", Methods: []string{""}}, {Methods: []string{"cookie"}},
		},
		"no_such_role": {with(right, wamp.Dict{"authrole": "bosses"}), with(wampclient.Login{}, wamp.Dict{"authrole": "bosses"})},
		"protocol_violation": {
			with(right, wamp.Dict{"authid": 7}), with(right, wamp.Dict{"authmethods": "password"}), with(right, wamp.Dict{"authmethods": wamp.List{1}}),
			with(right, wamp.Dict{"authrole": true}), with(right, wamp.Dict{"x_authroles": wamp.List{1}}), with(right, wamp.Dict{"authextra": mark}),
		},
	} {
		for i, login := range logins {
			if got := r.outcome(r.login(depot, login)); got != want {
				t.Errorf("login %d of %s: got %s", i, want, got)
			}
		}
	}
	_, _, err := r.scram("ingrid", wrong)
	r.expect("authentication_failed", err)
	r.expect("no_such_realm", r.login("org.nowhere", right))
	r.expect("not_authorized", r.login("org.shut", wampclient.Login{}))
	r.expect("not_auth_method", r.login("com.leapsight.bondy", wampclient.Login{}))
	r.expect("no_such_principal", r.login("com.leapsight.bondy", wampclient.Password("admin", "bondy-admin")))
	if !strings.Contains(r.seen.String(), "login failed") {
		t.Error("no failure was logged")
	}
}

func TestFailedLoginsAreLimited(t *testing.T) {
	t.Parallel()
	r := start(t, depotFile, func(c *config.Config) { c.Limits.FailedLogins, c.Limits.FailedLoginsPeriod = 3, time.Hour })
	right := wampclient.Password("ingrid", password)
	member := r.join(depot, right)
	// This client holds its challenge while the failures are used up.
	patient := right
	patient.Respond = func(*wamp.Challenge) (string, error) {
		r.expect("authentication_failed", r.login(depot, wampclient.Password("ingrid", "guess-1")))
		r.expect("no_such_principal", r.login(depot, trust("nobody")))
		r.expect("ok", r.login(depot, right))
		r.expect("authentication_failed", r.login(depot, wampclient.CRA("olaf", "guess-2")))
		return password, nil
	}
	r.expect("limit_exceeded", r.login(depot, patient))
	r.expect("limit_exceeded", r.login(depot, right))
	r.expect("ok", r.login(depot, wampclient.Login{}))
	r.expect("ok", member.try("bondy.ping"))
}

func TestOpenRealmAdmitsAnyoneAndKeepsNoFile(t *testing.T) {
	t.Parallel()
	r := start(t, `[{"uri":"sandbox","security_enabled":false}]`, func(c *config.Config) { c.Security.AllowAnonymous = false })
	c := r.join("sandbox", wampclient.CRA("Any One", "whatever"))
	equal(t, who(c.Welcome), "Any One as anonymous by anonymous")
	r.expect("ok", r.join("sandbox", wampclient.Login{}).subscribe("a.", "prefix"))
	r.expect("not_authorized", c.try("bondy.ticket.issue"))
	r.expect("ok", c.try("bondy.ticket.revoke_all", "someone"))
	equal(t, value(os.ReadDir(r.dataDir)), "[]")
}

func TestAnonymousCanBeTurnedOff(t *testing.T) {
	t.Parallel()
	r := start(t, depotFile, func(c *config.Config) { c.Security.AllowAnonymous = false })
	r.expect("not_auth_method", r.login(depot, wampclient.Login{}))
	r.expect("ok", r.login(depot, trust("kiosk")))
}

func TestRealmsCanBeCreatedByNaming(t *testing.T) {
	t.Parallel()
	r := start(t, depotFile, func(c *config.Config) { c.Security.AutoCreateRealms = true })
	c := r.join("org.fresh", wampclient.Login{})
	r.reload(depotFile)
	r.expect("ok", c.try("bondy.ping"))
	r.expect("no_such_principal", r.login(depot, trust("nobody")))
	r.reload(withRealms(depotFile, `{"uri":"org.fresh"}`))
	r.expect("access_revoked", c.ended())
}

func TestBondySampleWorksAsItIs(t *testing.T) {
	t.Parallel()
	file := string(value(os.ReadFile(routertest.Shared(t, "samples/security_config.json"))))
	const realm, master, secret = "com.leapsight.test", "com.leapsight.bondy", "changethispassword"
	r := start(t, file)
	peer1, peer2 := r.join(realm, wampclient.CRA("peer1", secret)), r.join(realm, trust("peer2"))
	r.expect("ok", peer1.register("com.example.add", "exact"))
	r.expect("ok", peer2.try("com.example.add"))
	r.expect("ok", r.join(realm, wampclient.Login{}).try("com.example.add"))
	r.expect("not_authorized", r.join(realm, wampclient.Password("app1", secret)).try("com.example.add"))
	r.expect("not_authorized", r.join(realm, wampclient.Password("test@example.com", secret)).try("bondy.ticket.issue"))
	r.expect("not_auth_method", r.login(realm, trust("peer1")))
	equal(t, who(r.join(realm, wampclient.Ticket("peer1", peer1.ticket(nil))).Welcome), "peer1 as microservices by ticket")

	_, privateKey, _ := strings.Cut(file, "priv key is '")
	device := r.join(realm, wampclient.Cryptosign("device1", value(hex.DecodeString(privateKey[:2*ed25519.PrivateKeySize]))))
	equal(t, who(device.Welcome), "device1 as devices by cryptosign")

	admin := r.join(master, wampclient.CRA("urn:user:1", "123456"))
	equal(t, admin.call("bondy.realm.get", realm).Get("description"), `"A test realm"`)
	r.expect("no_such_procedure", admin.try("com.example.add"))
}
