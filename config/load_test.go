package config_test

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/protocol/auth"
)

type table = map[string]string

const (
	openDepot = `[{"uri":"org.depot","security_enabled":false}]`
	stock     = "rpc_gateway.services.Stock."
	service   = stock + "base_url = https://stock.test\n" + stock + "procedures.bin.uri = org.bin\n" + stock + "procedures.bin.realm = org.depot\n"
)

// options writes files to a new directory and points at it.
func options(t testing.TB, files, env table, overrides ...string) config.Options {
	t.Helper()
	dir := t.TempDir()
	for name, text := range files {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	lookup := func(name string) (string, bool) { value, ok := env[name]; return value, ok }
	return config.Options{Dir: dir, LookupEnv: lookup, Overrides: overrides}
}

func withDepot(text string) table {
	return table{"patchbay.conf": text, "security_config.json": openDepot}
}

func mustLoad(t *testing.T, o config.Options) (*config.Config, config.Diagnostics) {
	t.Helper()
	c, found := config.Load(o)
	if c == nil {
		t.Fatal(found.Err())
	}
	return c, found
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestValues(t *testing.T) {
	o := options(t, withDepot(service+`
API_Gateway.HTTP.Port = "0"   # any port
wamp.tcp.enabled=No
wamp.tls.versions = 1.2, 1.3
admin_api.http.ip_version = 6
wamp.websocket.idle_timeout = 0
wamp_longpoll.idle_timeout = 1m1.5s
limits.slow_reader_hold = Infinity
limits.outbound_queue = 1.5 mb
admin_api.token = a b=c $${x} ${KEY}
platform_etc_dir = .
platform_data_dir = $(platform_tmp_dir)/state
security.ticket.max_expiry_time = 1d
eventbus.inbound.z.address = first
eventbus.inbound.a.address = second
`+stock+"procedures.bin.method = Patch\n"+stock+"auth.vars.My\\.Var = v\n"+stock+"auth.cache.default_ttl = 1100ms"), table{"KEY": "${not.again}\n"})
	c, found := mustLoad(t, o)
	equal(t, found, nil)
	equal(t, c.Listeners.HTTP.Address(), "0.0.0.0:0")
	equal(t, c.Listeners.AdminHTTP.Address(), "[::1]:18081")
	equal(t, c.Listeners.RawTCP.Enabled, false)
	equal(t, c.Listeners.RawTLS.TLS.Versions, []string{"1.2", "1.3"})
	equal(t, c.Listeners.RawTLS.TLS.KeyFile, filepath.Join(o.Dir, "key.pem"))
	equal(t, c.WebSocket.IdleTimeout, config.Infinity)
	equal(t, c.HTTPTransports.LongPoll.PollTimeout, 61500*time.Millisecond)
	equal(t, c.Limits.SlowReaderHold, config.Infinity)
	equal(t, c.Limits.OutboundQueue, 3<<19)
	equal(t, c.Operations.AdminToken.Reveal(), "a b=c ${x} ${not.again}")
	equal(t, c.Operations.DataDir, filepath.Join(o.Dir, "tmp", "state"))
	equal(t, c.Security.Ticket.ExpiryTime, 24*time.Hour)
	equal(t, c.EventBus.Inbound, []config.Permitted{{Name: "z", Address: "first"}, {Name: "a", Address: "second"}})

	want := config.NewService("Stock", "https://stock.test")
	want.Procedures = []config.Procedure{{Name: "bin", URI: "org.bin", Realm: "org.depot", Method: "PATCH", Path: "/"}}
	want.Auth.Vars = map[string]config.Secret{"My.Var": "v"}
	want.Auth.Cache.DefaultTTL = 2 * time.Second
	equal(t, c.Gateway.Services, []config.Service{want})
	equal(t, c.Validate(), nil)
}

func TestDiagnostics(t *testing.T) {
	for text, want := range (table{
		"\nwamp.call_timeout = 30":                 ":2: error: wamp.call_timeout: expected a unit",
		"wamp.call_timeout = infinity":             "expected a finite duration",
		"wamp.tcp.port = 70000":                    `from 0 to 65535; got "70000"`,
		"wamp.tcp.port = 18080":                    ":1: error: wamp.tcp.port: port 18080 is also that of api_gateway.http",
		"wamp.tcp.port: 1":                         ":1: error: expected key = value",
		"wamp.tcp.prot = 1":                        "warning: wamp.tcp.prot: unknown key, ignored; the nearest known key is wamp.tcp.port",
		"nodename = a\nNodeName = b":               ":2: warning: nodename: also set at",
		"nodename = ${NOPE}":                       "error: nodename: the environment variable NOPE is not set",
		"nodename = $(nodename)":                   "leads back to this key",
		"admin_api.token = \"x\"":                  "warning: admin_api.token: the quotes are part",
		"admin_api.token = x#y":                    "warning: admin_api.token: the # is part",
		"vm.a = 1\nerlang.b = 2":                   "warning: ignored 2 Erlang-only",
		"wamp.tcp.buffer = 1":                      "warning: these keys have no effect: wamp.tcp.buffer",
		"wamp.transport_queue.overflow_strategy=":  "instead of dropping",
		"cluster.peers = nats://a:1":               `cluster.peers: expected host:port, not the URL "nats://a:1"`,
		"cluster.peers = a:1, b:port":              `cluster.peers: expected host:port, not "b:port"`,
		"cluster.nats.url = nats://me:pw@far:4222": "cluster.nats.url: signing keys cross this link",
		"cluster.peer_discovery.enabled = on":      "cluster.secret: is required with",
		"security.password.scram.kdf = argon2id":   "error: security.password.scram.kdf: expected one of pbkdf2",
		"wamp.tls.ciphers = x":                     "error: wamp.tls.ciphers",
		"security.config_file = nope.json":         ":1: error: security.config_file: open ",
		"include patchbay.conf":                    "includes itself",
		"include nope.conf":                        ":1: error: open ",
		"eventbus.inbound.a.adress = x":            "error: eventbus.inbound.a.address: expected an address",
		"jsonrpc.realm = nope":                     `error: jsonrpc.realm: there is no realm "nope"`,

		"wamp.tls.enabled = on\nwamp.tls.fail_if_no_peer_cert = on": ":2: error: wamp.tls.fail_if_no_peer_cert: needs verify",
		"\n" + stock + "retries = 1":                                ":2: error: " + stock + "base_url: is required",
		service + stock + "procedures.bin.realm = gone":             `:4: error: ` + stock + `procedures.bin.realm: there is no realm "gone"`,
		service + strings.ReplaceAll(service, "Stock", "stock"):     `:5: error: rpc_gateway.services.stock.procedures.bin.uri: "org.bin" is already declared`,
		service + stock + "auth.fetch.url = https://a.test":         ":4: error: " + stock + "auth.fetch.token_path: is required",
		service + stock + "auth.secrets.provider = aws_sm":          "auth.secrets.region: is required",
		service + stock + "timout = 1s":                             "nearest known key is " + stock + "timeout",
	}) {
		c, found := config.Load(options(t, withDepot(text), nil))
		if got := fmt.Sprint(found); !strings.Contains(got, want) || (c == nil) != (found.Err() != nil) {
			t.Errorf("%q:\n got %s\nwant %s", text, got, want)
		}
	}
}

func TestEveryErrorIsReportedAndNoSecretIs(t *testing.T) {
	_, found := config.Load(options(t, table{
		"patchbay.conf": "MARK MARK\nadmin_api.token = $(MARK)\nwamp.tcp.port = ${KEY}\njsonrpc.jwt.jwks_url = ftp://u:MARK@h\n" +
			"api_gateway.http.server_header = MARK\x01\nMARK==\n",
		"security_config.json": "[{\"uri\":\"a\",\n\"users\":[{\"username\":\"ingrid\",\"password\":\"MARK\"}]}]",
	}, table{"KEY": "MARK"}, "MARK"))
	var lines []int
	for _, d := range found {
		lines = append(lines, d.Line)
	}
	equal(t, lines, []int{1, 2, 3, 4, 5, 6, 0, 2})
	if strings.Contains(fmt.Sprint(found), "MARK") {
		t.Errorf("a secret is in %v", found)
	}
}

func TestSecretsPrintRedacted(t *testing.T) {
	c, _ := mustLoad(t, options(t, withDepot(service+"admin_api.token = MARK\n"+stock+"auth.vars.k = MARK"), table{"X": "MARK"}))
	var out strings.Builder
	fmt.Fprintf(&out, "%v %+v %#v %d", *c, *c, *c, c.Operations.AdminToken)
	slog.New(slog.NewTextHandler(&out, nil)).Info("", "config", c, "token", c.Operations.AdminToken)
	equal(t, json.NewEncoder(&out).Encode(c), nil)
	if strings.Contains(out.String(), "MARK") || !strings.Contains(out.String(), `"AdminToken":"[redacted]"`) {
		t.Error("a secret is printed")
	}
}

func TestOverridesBeatEnvironmentBeatsFile(t *testing.T) {
	c, found := mustLoad(t, options(t, withDepot("limits.max_calls = 1\nlimits.max_batch = 1\nlimits.max_depth = 10"),
		table{"PATCHBAY_LIMITS_MAX_CALLS": "2", "PATCHBAY_LIMITS_MAX_BATCH": "2", "PATCHBAY_LIMITS_MAX_DEPTH": "", "PATCHBAY_SHARED": "x"},
		"limits.max_calls=3"))
	equal(t, found, nil)
	equal(t, []int{c.Limits.MaxCalls, c.Limits.MaxBatch, c.Limits.MaxDepth}, []int{3, 2, 10})
}

func TestNoFileOpensOneRealmOnLoopback(t *testing.T) {
	c, _ := mustLoad(t, options(t, nil, nil))
	equal(t, []bool{c.NoFile, c.Realm("realm1").Open, c.Realm(auth.MasterRealmURI).Open}, []bool{true, true, false})
	for _, l := range c.TCPListeners() {
		equal(t, l.IP, "127.0.0.1")
	}
	c, found := mustLoad(t, options(t, table{"etc/bondy.conf": ""}, table{"BONDY_ETC_DIR": "etc"}))
	if c.NoFile || len(c.Realms) != 1 || !strings.Contains(fmt.Sprint(found), "To add a realm") {
		t.Errorf("an empty file gave %v and %v", c.Realms, found)
	}
	c, found = mustLoad(t, options(t, table{"security_config.json": openDepot}, nil))
	if !c.NoFile || !strings.Contains(fmt.Sprint(found), "security_config.json: warning: not read") {
		t.Errorf("a security file on its own gave %v and %v", c.Realms, found)
	}
}

func TestIncludesAndTemplates(t *testing.T) {
	o := options(t, table{
		"patchbay.conf.template":        "include $(platform_etc_dir)/d[1]/*.conf\n",
		"d[1]/a.conf":                   "platform_data_dir = here\nlimits.max_calls = 1",
		"d[1]/b.conf.template":          "limits.max_calls = 2",
		"d[1]/._a.conf":                 "\x00\x05junk",
		"security_config.json.template": `[{"uri":"a","security_enabled":${ON},"users":[{"username":"ingrid","password":"${PW}"}]}]`,
	}, table{"ON": "false", "PW": `a"b\c","x":"`})
	c, _ := mustLoad(t, o)
	equal(t, c.Operations.DataDir, filepath.Join(o.Dir, "d[1]", "here"))
	equal(t, c.Limits.MaxCalls, 2)
	equal(t, c.Realm("a").Open, true)
	equal(t, c.Realm("a").Users[0].Password.Reveal(), `a"b\c","x":"`)

	o = options(t, table{"a.json": "\ufeff\"${A}\"\r\n", "b.json.template": "\n${A}"}, nil)
	text, _ := config.ReadFile(filepath.Join(o.Dir, "a.json"), o.LookupEnv)
	equal(t, string(text), "\"${A}\"\n")
	_, err := config.ReadFile(filepath.Join(o.Dir, "b.json"), o.LookupEnv)
	equal(t, strings.HasSuffix(fmt.Sprint(err), "b.json.template:2: the environment variable A is not set"), true)
}

func TestValidate(t *testing.T) {
	c := config.Default()
	equal(t, c.Validate(), nil)
	s := config.NewService("s", "http://127.0.0.1:1")
	s.Procedures = append(s.Procedures, config.NewProcedure("x", "a.b", "GET", "/"))
	c.Gateway.Services = append(c.Gateway.Services, s)
	c.Limits.MaxCalls = 0
	if got := fmt.Sprint(c.Validate()); !strings.Contains(got, `no realm "x"`) || !strings.Contains(got, "limits.max_calls") {
		t.Errorf("got %s", got)
	}
	c.Realms, c.Limits.MaxCalls = append(c.Realms, auth.Realm{URI: "x", Open: true}), 1
	equal(t, c.Validate(), nil)
	equal(t, new(config.Config).Validate() == nil, false)
}

func TestChangedKeys(t *testing.T) {
	o := options(t, withDepot(service+"admin_api.token = a"), nil)
	before, _ := mustLoad(t, o)
	o.Overrides = []string{"admin_api.token=b", "wamp.call_timeout=0.5m", stock + "auth.vars.k=v"}
	after, _ := mustLoad(t, o)
	after.Realms[0].Open = false
	want := []string{"admin_api.token", stock + "auth.vars.k", "security.config_file"}
	equal(t, config.ChangedKeys(before, after), want)
	equal(t, config.ChangedKeys(after, before), want)
}

func TestBondySamples(t *testing.T) {
	shared := os.Getenv("PATCHBAY_SHARED")
	if shared == "" {
		t.Skip("PATCHBAY_SHARED does not name the folder with Bondy's samples")
	}
	o := options(t, nil, nil)
	o.Path = filepath.Join(shared, "samples", "dev.conf")
	c, found := mustLoad(t, o)
	equal(t, strings.Contains(fmt.Sprint(found), "unknown"), false)
	equal(t, c.Operations.ShutdownGrace, 5*time.Second)
	equal(t, len(c.Realm("com.leapsight.test").Users), 5)
	text, _ := config.ReadFile(filepath.Join(shared, "samples", "oidc_api_spec.json"), c.LookupEnv)
	equal(t, json.Valid(text), true)
}

func FuzzLoadText(f *testing.F) {
	f.Add([]byte(service + "nodename = $(log.format)${A} # c\neventbus.inbound.a\\.b.match = {}\nwamp.call_timeout = '1h2.5s'"))
	o := options(f, table{"security_config.json": openDepot}, table{"A": "a"})
	f.Fuzz(func(t *testing.T, data []byte) {
		// Keep the fuzzer away from the machine's files.
		letters := strings.ToLower(strings.ReplaceAll(string(data), "\x00", ""))
		if slices.ContainsFunc([]string{"include", "config_file", "etc_dir"}, func(s string) bool { return strings.Contains(letters, s) }) {
			t.Skip()
		}
		c, found := config.LoadText(data, o)
		equal(t, c == nil, found.Err() != nil)
		if c != nil {
			equal(t, c.Validate(), nil)
		}
	})
}

func TestValuesThatCanNeverMatchDrawAWarning(t *testing.T) {
	const origins = "api_gateway.http.cors.allowed_origins = "
	fetch := service + stock + "auth.fetch.token_path = t\n" + stock + "auth.vars.id = 7\n" + stock + "auth.fetch.url = https://login.test/{{id}}"
	for text, want := range (table{
		origins + "https://a.test/, http://[::1]:8080, *.b.test, https://*.c.test:8443, capacitor://localhost": "",
		origins + "auto":                          "",
		origins + "a.test":                        `"a.test" matches no origin`,
		origins + "https://a.test/app":            "matches no origin",
		origins + "https://a.test https://b.test": "matches no origin",
		origins + "https://a.test:443":            "matches no origin",
		origins + "http://localhost:*":            "matches no origin",
		"admin_api.allowed_hosts = a.test, ::1":   "",
		"admin_api.allowed_hosts = a.test:18081":  `"a.test:18081" matches no host`,
		"admin_api.allowed_hosts = *.a.test":      "matches no host",

		service + stock + "procedures.bin.path = /bins/{{n}}?q={\"a\":1}": "",
		service + stock + "procedures.bin.path = /bins/{{a}}/{n}":         "write {{n}}",
		fetch:                 "",
		fetch + "/{{tenant}}": "auth.fetch.url: has a {{name}} that is in neither",
		fetch + "\n" + stock + "auth.fetch.headers.X-Key = {{key}}": "auth.fetch.headers.X-Key: has a {{name}}",
	}) {
		_, found := mustLoad(t, options(t, withDepot(text), nil))
		if got := fmt.Sprint(found); !strings.Contains(got, want) || want == "" && found != nil {
			t.Errorf("%q:\n got %s\nwant %s", text, got, want)
		}
	}
}
