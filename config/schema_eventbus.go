package config

import (
	"encoding/json"
	"regexp"
	"strings"
	"time"

	"github.com/patchbay-router/patchbay/config/internal/schema"
)

// EventBus holds the Vert.x event-bus face. It is off while Realm is empty.
type EventBus struct {
	Realm string
	Path  string
	// TCP and TLS take the public HTTP listener's IP on Load, unless they have their own.
	TCP, TLS Listener
	// Unix has the connection limit of TCP.
	Unix UnixListener
	// Inbound and Outbound are tried in order.
	Inbound, Outbound []Permitted
	ReplyTimeout      time.Duration
	// PingTimeout closes a SockJS session that has sent no ping; it may be Infinity.
	PingTimeout time.Duration
}

// Permitted lets matching messages cross the bridge. An empty field matches anything.
type Permitted struct {
	Name         string
	Address      string
	AddressRegex string
	// Match is a JSON object whose fields the body must have.
	Match             string
	RequiredAuthority string
}

func (e *EventBus) declare(s schema.Scope) {
	e.TCP.declare(s, listenerDefaults{"eventbus.tcp", "off", "", "7000", "100000", "on", false})
	e.TLS.declare(s, listenerDefaults{"eventbus.tls", "off", "", "7001", "100000", "on", true})
	s = s.Under("eventbus")
	s.Flag("unix.enabled", &e.Unix.Enabled, "off", "Serve the TCP bridge on a Unix socket, with the limits of `eventbus.tcp`.")
	s.Path("unix.path", &e.Unix.Path, "$(platform_tmp_dir)/eventbus.sock", "The Unix socket's file.").Require()
	s.URI("realm", &e.Realm, "", "Serve this realm as an event bus.")
	s.Template("path", &e.Path, "/eventbus", "Where the bridge is mounted on the public listeners.").Require()
	s.Timeout("reply_timeout", &e.ReplyTimeout, "30s", "How long a send waits for its reply.")
	s.Idle("ping_timeout", &e.PingTimeout, "10s", "Close a SockJS session that has sent no ping for this long.")
	name := func(p *Permitted) *string { return &p.Name }
	schema.Each(s, "inbound.$name", &e.Inbound, name, (*Permitted).declare)
	schema.Each(s, "outbound.$name", &e.Outbound, name, (*Permitted).declare)
}

func (p *Permitted) declare(s schema.Scope) {
	s.Template("address", &p.Address, "", "Permit this address. Entries are tried in file order.")
	s.Text("address_regex", &p.AddressRegex, "", "Permit the addresses that this expression matches.")
	s.Text("match", &p.Match, "", "A JSON object whose fields the message body must have.")
	s.Template("required_authority", &p.RequiredAuthority, "", "A permission the peer must hold.")
}

func (e *EventBus) check(k *checker) {
	k.realm("eventbus.realm", e.Realm)
	if e.TCP.Enabled {
		k.need("eventbus.realm", e.Realm, "eventbus.tcp.enabled")
	}
	if e.TLS.Enabled {
		k.need("eventbus.realm", e.Realm, "eventbus.tls.enabled")
	}
	if e.Unix.Enabled {
		k.need("eventbus.realm", e.Realm, "eventbus.unix.enabled")
	}
	if !strings.HasPrefix(e.Path, "/") || strings.ContainsAny(e.Path, " ?#") {
		k.invalid("eventbus.path", "expected a URL path such as /eventbus")
	}
	for _, p := range e.Inbound {
		p.check(k, under("eventbus.inbound", p.Name))
	}
	for _, p := range e.Outbound {
		p.check(k, under("eventbus.outbound", p.Name))
	}
}

func (p Permitted) check(k *checker, at string) {
	// A misspelled key would otherwise leave an entry that permits everything.
	if p == (Permitted{Name: p.Name}) {
		k.invalid(at+"address", "expected an address or another condition; to permit everything, set address_regex = .*")
	}
	if _, err := regexp.Compile(p.AddressRegex); err != nil {
		k.invalid(at+"address_regex", "expected a regular expression in RE2 syntax")
	}
	var fields map[string]json.RawMessage
	if p.Match != "" && (json.Unmarshal([]byte(p.Match), &fields) != nil || fields == nil) {
		k.invalid(at+"match", `expected a JSON object such as {"action": "find"}`)
	}
}
