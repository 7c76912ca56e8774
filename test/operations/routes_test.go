package operations_test

import (
	"encoding/json"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/auth"
)

func TestActorsListsTheTreeAndPagesSessions(t *testing.T) {
	n, _ := start(t, configure(t, ""))
	var want, got []string
	for range 7 {
		want = append(want, sessionPath(n.script().ID))
	}
	n.expect("GET", "/actors", "", 200, `[{"path":"node","restarts":0,"mailbox":0,"last_failure":""},{"path":"realm/com.leapsight.bondy",`)
	if _, text, _ := n.request("GET", "/actors", ""); strings.Contains(text, "session/") {
		t.Errorf("sessions were listed unasked: %s", text)
	}
	pages := 0
	for next := []string{"", "/actors?sessions=true&limit=3"}; next != nil; pages++ {
		_, text, header := n.request("GET", next[1], "")
		var page []tree.Status
		routertest.Must(t, json.Unmarshal([]byte(text), &page))
		for _, status := range page {
			got = append(got, status.Path)
		}
		next = regexp.MustCompile(`<(.*)>; rel="next"`).FindStringSubmatch(header.Get("Link"))
	}
	slices.Sort(got)
	if slices.Sort(want); !slices.Equal(got, want) || pages != 3 {
		t.Errorf("got %v in %d pages, want %v in 3", got, pages, want)
	}
}

func TestChaosRoutesExistOnlyWhenEnabled(t *testing.T) {
	n, _ := start(t, configure(t, ""))
	for _, route := range []string{"crash", "stall", "cut", "fault", "clear"} {
		n.expect("POST", "/chaos/"+route, `{"actor":"realm/realm1"}`, 404, "chaos.enabled")
	}
	n.expect("GET", "/status", "", 200, `"chaos":null`)
	n.expect("POST", "/reload", "", 422, "not started from a configuration file")
}

func TestBadRequestsNameTheirCause(t *testing.T) {
	n := startChaos(t, newUpstream(t).service("stock"))
	for _, c := range []struct {
		route, body string
		status      int
		text        string
	}{
		{"GET /chaos/crash", ``, 405, "POST"},
		{"POST /actors", ``, 405, "GET"},
		{"GET /actors?sessions=maybe", ``, 400, "true or false"},
		{"GET /sessions?limit=1001", ``, 400, "1 to 1000"},
		{"GET /sessions?after=x", ``, 400, "session id"},
		{"POST /chaos/crash", ``, 400, "JSON object"},
		{"POST /chaos/crash", `[]`, 400, "JSON object"},
		{"POST /chaos/crash", `{"actor":`, 400, "not valid"},
		{"POST /chaos/crash", `{}`, 400, "name an actor"},
		{"POST /chaos/crash", `{"actor":1}`, 400, "actor cannot be a JSON number"},
		{"POST /chaos/crash", `{"acter":"sessions"}`, 400, "acter"},
		{"POST /chaos/crash", `{"actor":"sessions"}{}`, 400, "nothing more"},
		{"POST /chaos/crash", `{"actor":"realm/none"}`, 404, "no actor"},
		{"POST /chaos/crash", `{"actor":"node"}`, 409, "root"},
		{"POST /chaos/stall", `{"actor":"sessions"}`, 400, "duration"},
		{"POST /chaos/stall", `{"actor":"sessions","duration":"6m"}`, 400, "at most 5m"},
		{"POST /chaos/stall", `{"actor":"sessions","duration":"soon"}`, 400, "not a duration"},
		{"POST /chaos/cut", `{}`, 400, "either"},
		{"POST /chaos/cut", `{"session":1}`, 404, "no session"},
		{"POST /chaos/cut", `{"count":1,"realm":"none"}`, 404, "no realm"},
		{"POST /chaos/fault", `{"service":"none","fail":true,"duration":"1s"}`, 404, "no gateway service"},
		{"POST /chaos/fault", `{"service":"stock","duration":"1s"}`, 400, "give a delay"},
		{"POST /chaos/fault", `{"service":"stock","fail":true}`, 400, "duration"},
		{"POST /chaos/fault", `{"service":"stock","status":42,"duration":"1s"}`, 400, "status"},
		{"POST /chaos/fault", `{"service":"stock","fail":true,"requests":"dns","duration":"1s"}`, 400, "upstream, token or secret"},
		{"POST /call", `{"realm":"none","procedure":"a.b"}`, 404, "no realm"},
		{"POST /call", `{"realm":"realm1","procedure":"a b"}`, 400, "URI"},
		{"POST /call", `{"realm":"realm1","procedure":"a.b","args":{}}`, 400, "array"},
	} {
		method, path, _ := strings.Cut(c.route, " ")
		n.expect(method, path, c.body, c.status, c.text)
	}
	if status := n.actor("sessions"); status.Restarts != 0 {
		t.Errorf("a refused request had an effect: %+v", status)
	}
}

func TestWaitingCrashesAreBounded(t *testing.T) {
	n := startChaos(t, "")
	routertest.Must(t, n.admin.Stall(t.Context(), "realm/realm1", time.Minute))
	for range 16 {
		routertest.Must(t, n.admin.Crash(t.Context(), "realm/realm1"))
	}
	n.expect("POST", "/chaos/crash", `{"actor":"realm/realm1"}`, 429, "already waiting")
}

var guardedRoutes = []string{"GET /actors", "GET /sessions", "GET /status", "GET /chaos", "GET /ws", "POST /call", "POST /reload", "POST /chaos/crash", "POST /chaos/clear"}

func TestForeignOriginsAndHostsAreRefused(t *testing.T) {
	n := startChaos(t, "admin_api.allowed_hosts = admin.example\nadmin_api.http.cors.allowed_origins = https://ops.example\n")
	for _, header := range []string{
		"Origin: https://foreign.example", "Origin: null", "Origin: http://127.0.0.1:1", "Sec-Fetch-Site: cross-site", "Sec-Fetch-Site: same-site",
		"Host: foreign.example", "Host: localhost.foreign.example", "Host: 127.0.0.1.foreign.example", "Host: 192.0.2.1",
	} {
		for _, route := range guardedRoutes {
			method, path, _ := strings.Cut(route, " ")
			n.expect(method, path, `{"actor":"realm/realm1"}`, 403, "error", header)
		}
		n.expect("GET", "/ping", "", 204, "", header)
		n.expect("GET", "/ready", "", 204, "", header)
		n.expect("GET", "/metrics", "", 200, "patchbay_", header)
	}
	n.expect("GET", "/actors", "", 403, "allowed_hosts", "Host: foreign.example", "Origin: http://foreign.example")
	for _, header := range []string{"Origin: " + n.admin.URL, "Origin: https://ops.example", "Host: LOCALHOST:9", "Host: [::1]:9", "Host: admin.example"} {
		n.expect("GET", "/actors", "", 200, "node", header)
	}
	if status := n.actor("realm/realm1"); status.Restarts != 0 {
		t.Errorf("a refused request had an effect: %+v", status)
	}
}

func TestTokenIsRequiredOnceSet(t *testing.T) {
	n, router := start(t, configure(t, "chaos.enabled = on\nadmin_api.token = "+secret))
	for _, route := range guardedRoutes {
		method, path, _ := strings.Cut(route, " ")
		for _, offered := range []string{"", "Bearer", "Bearer " + secret[1:], "Bearer " + secret + "x", "Basic " + secret} {
			n.expect(method, path, "", 401, "admin_api.token", "Authorization: "+offered)
		}
	}
	n.expect("GET", "/metrics", "", 200, "patchbay_")
	n.expect("GET", "/actors", "", 200, "node", "Authorization: bearer "+secret)
	routertest.Dial(t, router.URL("ws", "admin_api.http")+"/ws", wampclient.Options{Header: http.Header{"Authorization": {"Bearer " + secret}}}).Join(realm).Sync()

	_, err := router.Reload(configure(t, "chaos.enabled = on\nadmin_api.token = another"))
	routertest.Must(t, err)
	n.expect("GET", "/actors", "", 401, "", "Authorization: Bearer "+secret)
	n.expect("GET", "/actors", "", 200, "node", "Authorization: Bearer another")
	if strings.Contains(router.Log(), secret) {
		t.Error("the token was logged")
	}
}

func TestCallRouteHasOnlyTheCallersOwnRights(t *testing.T) {
	folder := t.TempDir()
	n, _ := start(t, configure(t, "security.config_file = "+write(t, folder, "realms.json", depot(ingrid, "wamp.call", "wamp.register"))))
	callee, err := n.joinAs("org.depot", wampclient.Password("ingrid", secret))
	routertest.Must(t, err)
	_, err = callee.Register(routertest.Context(t), "org.depot.echo", nil, echo)
	routertest.Must(t, err)
	const call, as = `{"realm":"org.depot","procedure":"org.depot.echo","args":[9007199254740993]`, `,"username":"ingrid","password":"`
	n.expect("POST", "/call", call+`}`, 403, "refused the login")
	n.expect("POST", "/call", call+as+`wrong-password"}`, 403, "refused the login")
	n.expect("POST", "/call", call+as+secret+`"}`, 200, `"args":[9007199254740993]`)
	n.expect("POST", "/call", `{"realm":"org.depot","procedure":"org.other.echo"`+as+secret+`"}`, 200, `"error_uri":"wamp.error.not_authorized"`)
	n.expect("POST", "/call", `{"realm":"`+auth.MasterRealmURI+`","procedure":"bondy.realm.list"}`, 403, "refused the login")
	routertest.Eventually(t, "the calls' sessions have ended", func() bool { return n.metrics()[`patchbay_sessions{transport="console"}`] == 0 })
}
