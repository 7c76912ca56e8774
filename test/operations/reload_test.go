package operations_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const (
	ingrid = `{"username":"ingrid","password":"` + secret + `"}`
	olaf   = `{"username":"olaf","password":"` + secret + `"}`
)

// depot is a security file with the open realm and the secured org.depot.
func depot(users string, permissions ...string) string {
	return fmt.Sprintf(`[{"uri":"realm1","security_enabled":false},{"uri":"org.depot","authmethods":["password"],"users":[%s],
		"sources":[{"usernames":"all","authmethod":"password"}],
		"grants":[{"roles":"all","permissions":["%s"],"uri":"org.depot.","match":"prefix"}]}]`, users, strings.Join(permissions, `","`))
}

func TestReloadChangesWhatItMayAndABrokenFileChangesNothing(t *testing.T) {
	served, second, third := routertest.NewCertificate(t), routertest.NewCertificate(t), routertest.NewCertificate(t)
	settings := fmt.Sprintf("api_gateway.https.enabled = on\napi_gateway.https.certfile = %s\napi_gateway.https.keyfile = %s\n", served.CertFile, served.KeyFile)
	p := launch(t, settings, depot(ingrid, "wamp.call"), "")
	secureURL := "wss://" + p.address(t, "api_gateway.https") + "/ws"
	install := func(c *routertest.Certificate) {
		routertest.Must(t, os.Rename(c.CertFile, served.CertFile))
		routertest.Must(t, os.Rename(c.KeyFile, served.KeyFile))
	}
	flow := p.startTraffic()
	overTLS := routertest.Dial(t, secureURL, wampclient.Options{TLS: served.Trust()}).Join(realm)
	user, err := p.joinAs("org.depot", wampclient.Password("ingrid", secret))
	routertest.Must(t, err)
	if _, err := p.joinAs("org.depot", wampclient.Password("olaf", secret)); err == nil {
		t.Fatal("an unknown user logged in")
	}

	settings = baseSettings + settings + "log.level = debug\nchaos.enabled = on\n" + newUpstream(t).service("stock")
	write(t, p.folder, "patchbay.conf", settings)
	write(t, p.folder, "security_config.json", depot(ingrid+","+olaf, "wamp.call"))
	install(second)
	p.signal(syscall.SIGHUP, `"reloaded"`)
	expectReloadedState := func() {
		t.Helper()
		_, err := p.joinAs("org.depot", wampclient.Password("olaf", secret))
		routertest.Must(t, err)
		routertest.Must(t, user.Err())
		overTLS.Sync()
		awaitSuccess(t, flow.caller, "stock.items")
		closures := strings.Count(p.logged(), "session closed")
		routertest.Dial(t, secureURL, wampclient.Options{TLS: second.Trust()}).Join(realm).Drop()
		routertest.Eventually(t, "a debug line is logged", func() bool { return strings.Count(p.logged(), "session closed") > closures })
	}
	expectReloadedState()
	p.cli("reload", 0, "needs a restart: chaos.enabled")
	p.expect("GET", "/chaos", "", 404, "")

	// Each broken reload comes with good changes, none of which may take effect.
	install(third)
	quieter, fewer := settings+"log.level = error\n", depot(ingrid, "wamp.call")
	for _, broken := range []struct{ settings, realms, cause string }{
		{quieter, fewer[:len(fewer)-9], "security_config.json"},
		{quieter + "shutdown.grace_period = soon", fewer, "shutdown.grace_period"},
		{quieter + "api_gateway.https.keyfile = missing.pem", fewer, "missing.pem"},
		{quieter + "rpc_gateway.services.stock.procedures.items.schema = missing.json", fewer, "missing.json"},
	} {
		write(t, p.folder, "patchbay.conf", broken.settings)
		write(t, p.folder, "security_config.json", broken.realms)
		p.cli("reload", 1, "changed nothing", broken.cause)
		expectReloadedState()
	}
	routertest.Must(t, os.Remove(filepath.Join(p.folder, "patchbay.conf")))
	p.signal(syscall.SIGHUP, "changed nothing")
	expectReloadedState()
	if flow.finish(); strings.Contains(p.logged(), secret) {
		t.Error("a secret was logged")
	}
}

func TestWithdrawnAccessReachesLiveSessions(t *testing.T) {
	folder, ctx := t.TempDir(), routertest.Context(t)
	withRealms := func(realms string) string { return "security.config_file = " + write(t, folder, "realms.json", realms) }
	n, router := start(t, configure(t, withRealms(depot(ingrid+","+olaf, "wamp.subscribe", "wamp.publish"))))
	reload := func(realms string) {
		t.Helper()
		reloaded, err := router.Reload(configure(t, withRealms(realms)))
		if routertest.Must(t, err); !slices.Equal(reloaded.Applied, []string{"security.config_file"}) {
			t.Errorf("got %+v, want only the realms applied", reloaded)
		}
	}
	await := func(what string, done <-chan struct{}) {
		t.Helper()
		select {
		case <-done:
		case <-ctx.Done():
			t.Fatalf("%s has not ended", what)
		}
	}
	kept, err := n.joinAs("org.depot", wampclient.Password("ingrid", secret))
	routertest.Must(t, err)
	removed, err := n.joinAs("org.depot", wampclient.Password("olaf", secret))
	routertest.Must(t, err)
	subscription, err := kept.Subscribe(ctx, "org.depot.news", nil, func(*wamp.Event) {})
	routertest.Must(t, err)
	bystander := n.script()

	reload(depot(ingrid, "wamp.call"))
	await("the removed user's session", removed.Done())
	await("the subscription", subscription.Ended)
	if _, err := kept.Publish(ctx, "org.depot.news", nil, wamp.Payload{}); errorURI(err) != wamp.ErrNotAuthorized {
		t.Errorf("publishing without the grant: %v", err)
	}
	reload(openRealm)
	await("the removed realm's session", kept.Done())
	routertest.Eventually(t, "the realm's actor is gone", func() bool { return n.actor("realm/org.depot").Path == "" })
	bystander.Sync()
}

func TestAMissingSecurityFileChangesNothing(t *testing.T) {
	p := launch(t, "", depot(ingrid, "wamp.call"), "")
	bystander := p.script()
	routertest.Must(t, os.Remove(filepath.Join(p.folder, "security_config.json")))
	p.cli("reload", 1, "changed nothing", "security_config.json")
	bystander.Sync()
	write(t, p.folder, "security_config.json", "[]")
	p.cli("reload", 0, "applied: security.config_file")
}

func TestReloadNamesWhatChangedInTheGateway(t *testing.T) {
	p := launch(t, "", openRealm, "")
	authorities := "cert_manager.cacertfile = " + routertest.NewCertificate(t).CertFile + "\n"
	stock := authorities + newUpstream(t).service("stock")
	for _, step := range []struct {
		settings string
		applied  []string
	}{
		{stock, []string{"cert_manager.cacertfile", "rpc_gateway.services.stock"}},
		{stock + "rpc_gateway.services.stock.pool.size = 7", []string{"rpc_gateway.services.stock.pool.size"}},
		{authorities, []string{"rpc_gateway.services.stock"}},
	} {
		write(t, p.folder, "patchbay.conf", baseSettings+step.settings)
		reloaded, err := p.admin.Reload(routertest.Context(t))
		if routertest.Must(t, err); !slices.Equal(reloaded.Applied, step.applied) || len(reloaded.NeedsRestart) > 0 {
			t.Errorf("got %+v, want only %q applied", reloaded, step.applied)
		}
	}
}
