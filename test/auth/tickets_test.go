package auth_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func (c client) issue(options wamp.Dict) (issued wamp.Dict, err error) {
	result, err := c.Call(c.r.ctx, "bondy.ticket.issue", nil, wamp.NewPayload(nil, options))
	if err != nil {
		return nil, err
	}
	args, _ := result.Values()
	return args[0].(wamp.Dict), nil
}

func (c client) ticket(options wamp.Dict) string {
	c.r.t.Helper()
	issued, err := c.issue(options)
	if err != nil {
		c.r.t.Fatal(err)
	}
	return issued["ticket"].(string)
}

func (r *router) ingrid() client { return r.join(depot, wampclient.Password("ingrid", password)) }

func ingrids(ticket string) wampclient.Login { return wampclient.Ticket("ingrid", ticket) }

func TestSessionEndsWhenItsTicketExpires(t *testing.T) {
	t.Parallel()
	r := start(t, depotFile)
	// On a loaded machine the ticket may expire before the session has subscribed.
	for life := 2; ; life *= 2 {
		issued := value(r.ingrid().issue(wamp.Dict{"expiry_time_secs": life}))
		login, expiry := ingrids(issued["ticket"].(string)), time.Unix(issued["expires_at"].(int64), 0)
		s, err := wampclient.Join(r.ctx, r.dial(), depot, login)
		if err == nil {
			t.Cleanup(s.Drop)
			err = client{s, r}.subscribe("depot.bin.moved", "exact")
		}
		if err != nil && time.Now().After(expiry) {
			continue
		} else if err != nil {
			t.Fatal(err)
		}
		r.expect("credentials_expired", client{s, r}.ended())
		if early := time.Until(expiry); early > 0 {
			t.Errorf("the session ended %v early", early)
		}
		r.expect("authentication_failed", r.login(depot, login))
		return
	}
}

func TestRevokingEndsSessionsAndOutlivesTheRouter(t *testing.T) {
	t.Parallel()
	r := start(t, depotFile)
	owner := r.ingrid()
	phone, laptop, tablet := owner.ticket(wamp.Dict{"device_id": "phone"}), owner.ticket(wamp.Dict{"device_id": "laptop"}), owner.ticket(wamp.Dict{"device_id": "tablet"})
	onPhone, onLaptop := r.join(depot, ingrids(phone)), r.join(depot, ingrids(laptop))
	r.expect("authentication_failed", r.login(depot, wampclient.Ticket("olaf", phone)))

	r.expect("ok", owner.try("bondy.ticket.revoke", phone))
	r.expect("access_revoked", onPhone.ended())
	r.expect("ok", onLaptop.try("bondy.ping"))
	r.expect("authentication_failed", r.login(depot, ingrids(phone)))

	onTablet := r.join(depot, ingrids(tablet))
	_ = onTablet.try("bondy.ticket.revoke") // the GOODBYE may overtake the result
	r.expect("access_revoked", onTablet.ended())

	restart := func() {
		r.expect("ok", r.Close())
		dataDir := r.dataDir
		r = start(t, depotFile, func(c *config.Config) { c.Operations.DataDir = dataDir })
	}
	restart()
	r.expect("authentication_failed", r.login(depot, ingrids(phone)))
	owner, onLaptop = r.ingrid(), r.join(depot, ingrids(laptop))
	r.expect("ok", owner.try("bondy.ticket.revoke_all", "Ingrid"))
	fresh := owner.ticket(nil)
	onFresh := r.join(depot, ingrids(fresh))
	r.expect("access_revoked", onLaptop.ended())
	r.expect("ok", onFresh.try("bondy.ping"))

	restart()
	for _, revoked := range []string{phone, laptop, tablet} {
		r.expect("authentication_failed", r.login(depot, ingrids(revoked)))
	}
	r.expect("ok", r.login(depot, ingrids(fresh)))
}

func TestNewTicketReplacesTheOldInItsScope(t *testing.T) {
	t.Parallel()
	r := start(t, depotFile)
	owner := r.ingrid()
	old := owner.ticket(nil)
	live := r.join(depot, ingrids(old))
	latest := owner.ticket(nil)
	r.expect("authentication_failed", r.login(depot, ingrids(old)))
	r.expect("ok", r.login(depot, ingrids(latest)))
	r.expect("ok", live.try("bondy.ping"))
}

func TestChangingAPasswordRevokesTickets(t *testing.T) {
	t.Parallel()
	r := start(t, depotFile)
	ticket := r.ingrid().ticket(nil)
	holder := r.join(depot, ingrids(ticket))
	r.reload(edited(t, depotFile, password, "another-"+mark))
	r.expect("access_revoked", holder.ended())
	r.expect("authentication_failed", r.login(depot, ingrids(ticket)))
}

func TestIssuingObeysGrantsAndSettings(t *testing.T) {
	t.Parallel()
	r := start(t, depotFile, func(c *config.Config) {
		settings := &c.Security.Ticket
		settings.ExpiryTime, settings.MaxExpiryTime, settings.AuthMethods = time.Hour, 2*time.Hour, []string{"password", "trust", "anonymous"}
		settings.AllowNotFound, settings.PersistClientLocal = false, false
	})
	owner := r.ingrid()
	for want, options := range map[string]wamp.Dict{"3600": nil, "600": {"expiry_time_secs": 600}, "7200": {"expiry_time_secs": int64(1) << 62}} {
		issued := value(owner.issue(options))
		equal(t, issued["expires_at"].(int64)-issued["issued_at"].(int64), want)
		r.expect("ok", r.login(depot, ingrids(issued["ticket"].(string))))
	}
	for _, options := range []wamp.Dict{
		{"expiry_time_secs": 0}, {"expiry_time_secs": -1}, {"expiry_time_secs": "soon"}, {"allow_sso": 1}, {"device_id": 7},
		{"client_id": strings.Repeat("x", 255)}, {"client_ticket": mark}, {"client_ticket": owner.ticket(nil)},
	} {
		_, err := owner.issue(options)
		r.expect("invalid_argument", err)
	}
	for _, login := range []wampclient.Login{{}, trust("kiosk"), wampclient.CRA("ingrid", password)} {
		r.expect("not_authorized", r.join(depot, login).try("bondy.ticket.issue"))
	}
	application := r.join(depot, wampclient.Password("olaf", password)).ticket(nil)
	issued := value(owner.issue(wamp.Dict{"client_ticket": application}))
	equal(t, issued["scope"], "map[client_id:olaf device_id:all realm:org.depot]")
	r.expect("authentication_failed", r.login(depot, ingrids(issued["ticket"].(string))))
}

func TestKeysFromTheFileServeSeveralRouters(t *testing.T) {
	t.Parallel()
	withNewKey := func() string {
		der := value(x509.MarshalPKCS8PrivateKey(value(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))))
		return edited(t, depotFile, `"groups":`, fmt.Sprintf(`"private_keys":[%q],"groups":`, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})))
	}
	file := withNewKey()
	first, second := start(t, file), start(t, file)
	login := ingrids(first.ingrid().ticket(nil))
	onFirst, onSecond := first.join(depot, login), second.join(depot, login)
	second.expect("ok", second.ingrid().try("bondy.ticket.revoke_all", "ingrid"))
	second.expect("access_revoked", onSecond.ended())
	first.reload(withNewKey())
	first.expect("access_revoked", onFirst.ended())
	first.expect("authentication_failed", first.login(depot, login))
}

func TestSecondRouterIsToldTheStoreIsHeld(t *testing.T) {
	t.Parallel()
	first := start(t, depotFile)
	first.ingrid().ticket(nil)
	second := start(t, depotFile, func(c *config.Config) { c.Operations.DataDir = first.dataDir })
	second.expect("internal", second.ingrid().try("bondy.ticket.issue"))
	if log := second.seen.String(); !strings.Contains(log, "in use by another process") {
		t.Errorf("the log is %s", log)
	}
}

func TestSingleSignOn(t *testing.T) {
	t.Parallel()
	member := func(uri, user string) string {
		return fmt.Sprintf(`{"uri":%q,"prototype_uri":"org.base","users":[{"username":"ingrid",%s}]}`, uri, user)
	}
	r := start(t, `[{"uri":"org.sso","is_sso_realm":true,"users":[{"username":"ingrid","password":"`+password+`"}]},
	{"uri":"org.base","is_prototype":true,"authmethods":["wampcra","ticket"],"groups":[{"name":"pickers"}],
	 "sources":[{"usernames":"all","authmethod":"wampcra"},{"usernames":"all","authmethod":"ticket"}],
	 "grants":[{"roles":["pickers"],"permissions":["wamp.call","bondy.issue"],"uri":"bondy.","match":"prefix"}]},`+
		member("org.oslo", `"sso_realm_uri":"org.sso","groups":["pickers"]`)+","+member("org.bergen", `"sso_realm_uri":"org.sso"`)+","+
		member("org.namesake", `"password":"own-`+mark+`"`)+`,{"uri":"org.empty","prototype_uri":"org.base"}]`)
	byPassword := wampclient.CRA("ingrid", password)
	oslo := r.join("org.oslo", byPassword)
	r.expect("not_authorized", r.join("org.bergen", byPassword).try("bondy.ping"))
	r.expect("authentication_failed", r.login("org.namesake", byPassword))

	everywhere, local := ingrids(oslo.ticket(nil)), ingrids(oslo.ticket(wamp.Dict{"allow_sso": false}))
	inBergen := r.join("org.bergen", everywhere)
	r.expect("authentication_failed", r.login("org.namesake", everywhere))
	r.expect("no_such_principal", r.login("org.empty", everywhere))
	r.expect("ok", r.login("org.oslo", local))
	r.expect("authentication_failed", r.login("org.bergen", local))

	r.expect("ok", oslo.try("bondy.ticket.revoke_all", "ingrid"))
	r.expect("access_revoked", inBergen.ended())
}
