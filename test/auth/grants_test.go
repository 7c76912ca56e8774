package auth_test

import (
	"context"
	"encoding/hex"
	"strings"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func answerNothing(context.Context, *wamp.Invocation) (wamp.Payload, error) {
	return wamp.Payload{}, nil
}

func (c client) register(procedure, match string) error {
	_, err := c.Register(c.r.ctx, procedure, wamp.Dict{"match": match}, answerNothing)
	return err
}

func (c client) subscribe(topic, match string) error {
	_, err := c.Subscribe(c.r.ctx, topic, wamp.Dict{"match": match}, func(*wamp.Event) {})
	return err
}

func (c client) publish(topic string, args ...wamp.Value) error {
	_, err := c.Publish(c.r.ctx, topic, nil, wamp.NewPayload(args, nil))
	return err
}

func receive[T any](t *testing.T, from <-chan T) (v T) {
	t.Helper()
	select {
	case v = <-from:
	case <-time.After(patience):
		t.Fatal("nothing came")
	}
	return v
}

func TestGrants(t *testing.T) {
	t.Parallel()
	r := start(t, depotFile)
	ingrid, boss := r.join(depot, wampclient.Password("ingrid", password)), r.join(depot, wampclient.Password("olaf", password))
	driver := r.join(depot, with(wampclient.Password("ingrid", password), wamp.Dict{"authrole": "drivers"}))
	r.expect("ok", boss.register("depot.", "prefix"))

	r.expect("ok", ingrid.try("depot.bin.get"))
	r.expect("not_authorized", ingrid.try("depot.wages.get"))
	r.expect("not_authorized", driver.try("depot.bin.get"))
	r.expect("not_authorized", r.join(depot, wampclient.Login{}).try("depot.bin.get"))
	r.expect("not_authorized", ingrid.publish("depot.bin.moved"))
	r.expect("not_authorized", ingrid.try("wamp.session.count"))

	r.expect("ok", ingrid.subscribe("depot.bin.", "prefix"))
	r.expect("ok", ingrid.subscribe("depot.bin..moved", "wildcard"))
	r.expect("ok", ingrid.subscribe("depot..route", "wildcard"))
	r.expect("not_authorized", ingrid.subscribe("depot.bin", "prefix"))
	r.expect("not_authorized", ingrid.subscribe("depot..moved", "wildcard"))
	r.expect("not_authorized", ingrid.subscribe("..route", "wildcard"))
	r.expect("ok", driver.register("depot.oslo.route", "exact"))
	r.expect("not_authorized", driver.register("depot.oslo.route", "prefix"))
}

func TestReloadRevokesWhatAGrantNoLongerCovers(t *testing.T) {
	t.Parallel()
	r := start(t, depotFile)
	ingrid, boss := r.join(depot, wampclient.Password("ingrid", password)), r.join(depot, wampclient.Password("olaf", password))
	events := make(chan string, 2)
	note := func(e *wamp.Event) { events <- e.Args.String() }
	lost := value(ingrid.Subscribe(r.ctx, "depot.oslo.route", nil, note))
	value(ingrid.Subscribe(r.ctx, "depot.bin.moved", nil, note))
	registration := value(ingrid.Register(r.ctx, "depot.oslo.route", nil, answerNothing))

	r.reload(edited(t, depotFile, "depot..route", "depot..load"))
	r.expect("not_authorized", ingrid.subscribe("depot.bergen.route", "exact"))
	r.expect("ok", ingrid.subscribe("depot.bergen.load", "exact"))
	receive(t, lost.Ended)
	receive(t, registration.Ended)
	r.expect("no_such_procedure", boss.try("depot.oslo.route"))
	r.expect("ok", boss.publish("depot.oslo.route", "hidden"))
	r.expect("ok", boss.publish("depot.bin.moved", "shown"))
	equal(t, receive(t, events), `["shown"]`)
}

func TestReloadEndsOnlySessionsThatLoseTheirLogin(t *testing.T) {
	t.Parallel()
	ingrid := wampclient.CRA("ingrid", password)
	for name, c := range map[string]struct {
		login            wampclient.Login
		old, replacement string
	}{
		"user removed":     {ingrid, `"username":"ingrid"`, `"username":"astrid"`},
		"user disabled":    {ingrid, `"username":"ingrid"`, `"username":"ingrid","enabled":false`},
		"password changed": {ingrid, password, "another-" + mark},
		"group left":       {ingrid, `["pickers","drivers"]`, `["pickers"]`},
		"source narrowed":  {ingrid, `"authmethod":"wampcra"`, `"authmethod":"wampcra","cidr":"10.0.0.0/8"`},
		"method dropped":   {ingrid, `"wampcra",`, ``},
		"key removed":      {wampclient.Cryptosign("scanner", deviceKey), hex.EncodeToString(deviceKey[32:]), strings.Repeat("ab", 32)},
		"anonymous closed": {wampclient.Login{}, `["anonymous"],"authmethod"`, `["kiosk"],"authmethod"`},
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t, depotFile)
			loser, bystander := r.join(depot, c.login), r.join(depot, trust("kiosk"))
			r.reload(depotFile)
			r.expect("ok", loser.try("bondy.ping"))
			r.reload(edited(t, depotFile, c.old, c.replacement))
			r.expect("access_revoked", loser.ended())
			r.expect("ok", bystander.try("bondy.ping"))
		})
	}
}

func TestReloadAddsAndRemovesRealmsOrChangesNothing(t *testing.T) {
	t.Parallel()
	r := start(t, depotFile)
	stays := r.join(depot, trust("kiosk"))
	r.reload(withRealms(depotFile, twin("org.annex")))
	goes := r.join("org.annex", trust("kiosk"))

	err := r.SetRealms([]auth.Realm{{URI: depot, Users: []auth.User{{Username: "ingrid", PasswordHash: password}}}})
	if err == nil || !strings.Contains(err.Error(), `realm "org.depot": users[0].password_hash`) || strings.Contains(err.Error(), mark) {
		t.Errorf("a password in place of a hash: %v", err)
	}
	r.expect("ok", goes.try("bondy.ping"))

	r.reload(depotFile)
	r.expect("close_realm", goes.ended())
	r.expect("no_such_realm", r.login("org.annex", trust("kiosk")))
	r.expect("ok", stays.try("bondy.ping"))
}

func TestNothingCrossesRealms(t *testing.T) {
	t.Parallel()
	const annex = "org.annex"
	r := start(t, withRealms(depotFile, twin(annex)))
	here, there := r.join(depot, wampclient.Password("olaf", password)), r.join(annex, wampclient.Password("olaf", password))

	r.expect("ok", here.register("depot.bin.get", "exact"))
	r.expect("no_such_procedure", there.try("depot.bin.get"))
	events := make(chan string, 2)
	value(there.Subscribe(r.ctx, "news", nil, func(e *wamp.Event) { events <- e.Args.String() }))
	r.expect("ok", here.publish("news", "from the depot"))
	r.expect("ok", r.join(annex, wampclient.Password("olaf", password)).publish("news", "from the annex"))
	equal(t, receive(t, events), `["from the annex"]`)

	ticket := here.ticket(nil)
	r.expect("authentication_failed", r.login(annex, wampclient.Ticket("olaf", ticket)))
	r.expect("invalid_argument", there.try("bondy.ticket.revoke", ticket))
	r.expect("not_authorized", there.try("bondy.ticket.revoke_all", depot, "olaf"))
	r.expect("ok", there.try("bondy.ticket.revoke_all", "olaf"))
	_, err := r.join(annex, wampclient.Password("ingrid", password)).issue(wamp.Dict{"client_ticket": ticket})
	r.expect("invalid_argument", err)
	r.expect("ok", r.login(depot, wampclient.Ticket("olaf", ticket)))

	for _, procedure := range []string{"bondy.user.list", "bondy.group.list", "bondy.source.list", "bondy.realm.list", "bondy.realm.get"} {
		r.expect("not_authorized", there.try(procedure, depot))
	}
	r.expect("not_authorized", there.try("bondy.user.get", depot, "olaf"))
	r.expect("not_authorized", there.try("bondy.rbac.authorize", depot, "olaf", "wamp.call", "a.b"))
}

func TestBuiltinProcedures(t *testing.T) {
	t.Parallel()
	r := start(t, withRealms(depotFile, twin(auth.MasterRealmURI)))
	c, master := r.join(depot, wampclient.Password("ingrid", password)), r.join(auth.MasterRealmURI, wampclient.Password("olaf", password))
	equal(t, master.call("com.leapsight.bondy.ping"), `"pong"`)
	equal(t, c.call("bondy.cluster.members"), `["patchbay@127.0.0.1"]`)
	equal(t, c.call("bondy.cluster.info").Get("nodes"), `["patchbay@127.0.0.1"]`)
	self := c.call("bondy.session.self")
	equal(t, []any{self.Get("session").Decode() == int64(c.ID()), self.Get("x_authroles"), self.Get("x_meta")}, `[true ["pickers","drivers"] {"shift":"night"}]`)

	equal(t, c.call("bondy.rbac.authorize", "Scanner", "wamp.call", "depot.bin.get"), "true")
	equal(t, c.call("bondy.rbac.authorize", "scanner", "wamp.publish", "depot.bin.get"), "false")
	equal(t, c.call("bondy.rbac.authorize", "ingrid", "bondy.issue", "bondy.ticket.scope.sso"), "true")
	equal(t, c.call("bondy.rbac.authorize", "retired", "wamp.call", "bondy.ping"), "false")

	equal(t, c.call("bondy.user.get", "olaf"),
		`{"enabled":true,"groups":["bosses"],"has_authorized_keys":false,"has_password":true,"meta":{},"sso_realm_uri":null,"type":"user","username":"olaf"}`)
	equal(t, master.call("bondy.group.get", depot, "pickers"), `{"groups":["staff"],"meta":{},"name":"pickers","type":"group"}`)
	equal(t, master.call("bondy.realm.get", depot).Get("security_enabled"), "true")
	for want, listing := range map[int]wamp.Raw{
		2: master.call("bondy.realm.list"), 6: master.call("bondy.user.list", depot), 4: c.call("bondy.group.list"),
		8: c.call("bondy.source.list", depot), 5: c.call("bondy.source.get", "ingrid"),
	} {
		if assertNoSecret(t, listing.String()); len(listing.Decode().(wamp.List)) != want {
			t.Errorf("want %d entries in %s", want, listing)
		}
	}

	r.expect("not_found", c.try("bondy.user.get", "nobody"))
	r.expect("not_found", c.try("bondy.group.get", "nobody"))
	r.expect("no_such_realm", master.try("bondy.realm.get", "org.nowhere"))
	for _, procedure := range []string{"realm.get", "user.get", "group.get", "source.get", "rbac.authorize", "ticket.issue", "ticket.revoke", "ticket.revoke_all"} {
		r.expect("invalid_argument", master.try("bondy."+procedure, 7))
	}
}
