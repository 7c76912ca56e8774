package operations_test

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay/internal/nodetest"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/admin"
)

func TestConsoleInChromium(t *testing.T) {
	t.Parallel()
	routertest.Need(t, nodetest.Chromium() != "", "Chromium")
	nodetest.Modules(t)
	const token, markup = "nøkkel-" + secret, `"><img/src=x/onerror=alert(1)>`
	chaotic, router := start(t, configure(t, "chaos.enabled = on\nsecurity.automatically_create_realms = on\nadmin_api.token = "+token+newUpstream(t).service("stock")))
	chaotic.admin.Token = token
	client, victim := chaotic.join(), chaotic.script()
	awaitSuccess(t, client, "stock.items")
	hostile, err := chaotic.joinAs(markup, wampclient.Login{AuthID: markup})
	routertest.Must(t, err)
	_, err = hostile.Register(routertest.Context(t), markup, nil, echo)
	routertest.Must(t, err)
	chaotic.trickle()
	plain, _ := start(t, configure(t, ""))
	for range 53 {
		plain.script()
	}

	scene, err := json.Marshal(struct {
		Chaotic string         `json:"chaotic"`
		Plain   string         `json:"plain"`
		Token   string         `json:"token"`
		Markup  string         `json:"markup"`
		Victim  wamp.ID        `json:"victim"`
		Members []admin.Member `json:"members"`
	}{chaotic.admin.URL, plain.admin.URL, token, markup, victim.ID, []admin.Member{
		{Name: "a", Address: "127.0.0.1:1", State: "up", Self: true, Since: time.Now().Add(-150 * time.Minute), Sessions: 7},
		{Name: "patchbay@node2.example.org:18086", State: "down"},
	}})
	routertest.Must(t, err)
	nodetest.Run(t, "testdata/console.mjs", string(scene))

	_ = victim.ExpectClosed()
	if restarts := chaotic.actor("realm/realm1").Restarts; restarts != 1 {
		t.Errorf("one press of the button restarted the realm %d times", restarts)
	}
	for _, want := range []string{`"chaos: stall" actor=gateway/stock/secrets`, `"chaos: fault" service=stock`} {
		if !strings.Contains(router.Log(), want) {
			t.Errorf("the log lacks %s", want)
		}
	}
	chaotic.expect("GET", "/chaos", "", 200, `"faults":[]`, "Authorization: Bearer "+token)
}

// trickle keeps a few calls and events flowing until the test ends.
func (n *node) trickle() {
	client, ctx, done := n.join(), n.t.Context(), make(chan struct{})
	_, err := client.Register(ctx, "trickle", nil, echo)
	routertest.Must(n.t, err)
	_, err = n.join().Subscribe(ctx, "trickle", nil, func(*wamp.Event) {})
	routertest.Must(n.t, err)
	n.t.Cleanup(func() { <-done })
	go func() {
		defer close(done)
		for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
			// A failure shows as an empty plot.
			_, _ = client.Call(ctx, "trickle", nil, wamp.Payload{})
			_, _ = client.Publish(ctx, "trickle", nil, wamp.Payload{})
		}
	}()
}

func TestConsoleFilesAreGuardedButNeedNoToken(t *testing.T) {
	n, _ := start(t, configure(t, "admin_api.token = "+secret))
	for path, contentType := range map[string]string{"/": "text/html", "/console/main.js": "text/javascript", "/console/page.css": "text/css", "/console/icon.svg": "image/svg+xml"} {
		status, _, header := n.request("GET", path, "")
		policy := header.Get("Content-Security-Policy")
		if status != 200 || !strings.HasPrefix(header.Get("Content-Type"), contentType) || !strings.HasPrefix(policy, "default-src 'none'") || strings.Contains(policy, "unsafe") {
			t.Errorf("%s: got %d with %v", path, status, header)
		}
		n.expect("GET", path, "", 403, "allowed_hosts", "Host: foreign.example", "Sec-Fetch-Dest: document")
		n.expect("GET", path, "", 403, "origins", "Origin: https://foreign.example", "Sec-Fetch-Dest: document")
		n.expect("GET", path, "", 403, "origins", "Sec-Fetch-Site: cross-site", "Sec-Fetch-Dest: iframe")
		n.expect("POST", path, "", 405, "GET")
	}
	n.expect("GET", "/status", "", 403, "origins", "Sec-Fetch-Site: cross-site", "Sec-Fetch-Dest: document")
	n.expect("GET", "/console/../console.go", "", 404, "")
}
