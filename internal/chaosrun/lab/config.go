package lab

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// What every node is configured with.
const (
	Realm = "chaos"
	// TokenService takes a token, fetched with a stored secret. KeyService takes a stored key.
	TokenService, KeyService = "orders", "vault"
)

// Procedure is the URI that calls a gateway service.
func Procedure(service string) string { return "chaos.gateway." + service }

// Queues and socket buffers are small, so that a slow reader is found out soon. Timeouts
// are long, so that they cannot pass a lost call off as an answered one.
const nodeSettings = `log.format = json
chaos.enabled = on
platform_data_dir = data
security.config_file = security.json
shutdown.grace_period = 5s
wamp.call_timeout = 10m
limits.outbound_queue = 1MB
limits.slow_reader_hold = 1s
limits.hello_timeout = 1m
wamp.transport_queue.max_bytes = 1MB
api_gateway.http.sndbuf = 64KB
wamp.tcp.sndbuf = 64KB
api_gateway.http.idle_timeout = 10m
api_gateway.http.request_timeout = 1m
jsonrpc.realm = ` + Realm + `
jsonrpc.default_request_time = 10m
jsonrpc.internal.enabled = on
jsonrpc.internal.idle_timeout = 10m
jsonrpc.internal.request_timeout = 1m
eventbus.realm = ` + Realm + `
eventbus.reply_timeout = 10m
eventbus.inbound.all.address_regex = .*
eventbus.outbound.all.address_regex = .*
eventbus.tcp.enabled = on
eventbus.tcp.sndbuf = 64KB
`

// Settings of the services, under their prefixes.
const (
	serviceSettings = `base_url = $URL
retries = 1
timeout = 10m
pool.size = 8
pool.idle_timeout = 500ms
pool.checkout_timeout = 10m
procedures.post.uri = $PROCEDURE
procedures.post.realm = ` + Realm + `
procedures.post.method = POST
procedures.post.path = /$SERVICE
auth.secrets.provider = aws_sm
auth.secrets.secret_id = chaos
auth.secrets.region = us-east-1
`
	tokenSettings = `auth.secrets.vars.secret.field = client_secret
auth.fetch.url = $URL/token
auth.fetch.basic_auth.username = chaos
auth.fetch.basic_auth.password = {{secret}}
auth.fetch.token_path = access_token
`
	keySettings = "auth.secrets.vars.token.field = key\n"
)

// securityFile takes a number that changes a grant.
const securityFile = `[{
  "uri": "` + Realm + `",
  "authmethods": ["anonymous"],
  "sources": [{"usernames": ["anonymous"], "authmethod": "anonymous", "cidr": "127.0.0.0/8"}],
  "grants": [
    {"roles": ["anonymous"], "uri": "chaos.", "match": "prefix", "permissions":
      ["wamp.call", "wamp.cancel", "wamp.register", "wamp.unregister", "wamp.publish", "wamp.subscribe", "wamp.unsubscribe"]},
    {"roles": ["anonymous"], "uri": "revision.r%d", "match": "exact", "permissions": ["wamp.call"]}
  ]
}]
`

var listeners = []string{publicListener, adminListener, rawSocketListener, eventBusListener, internalListener}

const (
	publicListener    = "api_gateway.http"
	adminListener     = "admin_api.http"
	rawSocketListener = "wamp.tcp"
	eventBusListener  = "eventbus.tcp"
	internalListener  = "jsonrpc.internal"
)

// Revise writes a configuration in which a grant and TokenService differ from the last.
func (n *Node) Revise() error {
	n.revision++
	var text strings.Builder
	fmt.Fprintf(&text, "nodename = %s\nadmin_api.token = %s\n%s%s", n.Name, n.adminToken, nodeSettings, n.clusterSettings)
	for _, listener := range listeners {
		fmt.Fprintf(&text, "%s.ip = 127.0.0.1\n%[1]s.port = 0\n", listener)
	}
	service := func(name, settings string) {
		fill := strings.NewReplacer("$URL", n.Mocks.url, "$SERVICE", name, "$PROCEDURE", Procedure(name))
		for line := range strings.Lines(serviceSettings + settings) {
			fmt.Fprintf(&text, "rpc_gateway.services.%s.%s", name, fill.Replace(line))
		}
	}
	service(TokenService, fmt.Sprintf("%spool.max_pending = %d\n", tokenSettings, 10_000+n.revision))
	service(KeyService, keySettings)
	return errors.Join(n.write("patchbay.conf", text.String()), n.write("security.json", fmt.Sprintf(securityFile, n.revision)))
}

// Spoil leaves half a security file, until the next Revise.
func (n *Node) Spoil() error { return n.write("security.json", securityFile[:len(securityFile)/2]) }

func (n *Node) write(name, text string) error {
	return os.WriteFile(filepath.Join(n.dir, name), []byte(text), 0o600)
}

// environment inherits no setting, proxy or credential, so a node reaches only its mocks.
func (n *Node) environment() []string {
	return []string{
		"SYSTEMROOT=" + os.Getenv("SYSTEMROOT"), // Windows has no sockets without it
		"AWS_ACCESS_KEY_ID=dummy", "AWS_SECRET_ACCESS_KEY=dummy", "AWS_EC2_METADATA_DISABLED=true",
		"AWS_CONFIG_FILE=" + os.DevNull, "AWS_SHARED_CREDENTIALS_FILE=" + os.DevNull,
		"AWS_ENDPOINT_URL_SECRETS_MANAGER=" + n.Mocks.url + "/secrets/",
	}
}
