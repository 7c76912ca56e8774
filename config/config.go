// Package config turns files, environment variables and flags into one typed,
// validated value. Each area has a schema_*.go file that holds its structs and
// declares each key's type, default and help.
package config

//go:generate go test -run TestKeyReferenceIsCurrent -update

import (
	"github.com/patchbay-router/patchbay/config/internal/schema"
	"github.com/patchbay-router/patchbay/protocol/auth"
)

// Secret is text that prints redacted. Reveal returns the text itself.
type Secret = auth.Secret

// Infinity is the duration written "infinity". Compare with it before doing
// arithmetic, since adding to it overflows.
const Infinity = schema.Infinity

// Config is the whole configuration of a router. Start from Load or Default:
// the zero value is not valid.
type Config struct {
	// File is the configuration file that was read, if any.
	File string
	// NoFile reports that Load found no file and so opened the realm "realm1"
	// on loopback. The caller should log that.
	NoFile bool

	// Realms always includes the master realm. Load and Validate resolve them
	// as auth.ResolveRealms describes.
	Realms []auth.Realm

	Listeners      Listeners
	WebSocket      WebSocket
	WAMP           WAMP
	Limits         Limits
	Security       Security
	Gateway        Gateway
	HTTPTransports HTTPTransports
	OIDC           OIDC
	JSONRPC        JSONRPC
	EventBus       EventBus
	Cluster        Cluster
	Operations     Operations

	// env is nil unless the value was loaded.
	env *environment
}

func (c *Config) declare(s schema.Scope) {
	c.Operations.declare(s.Section("Operations"))
	c.Listeners.declare(s.Section("Listeners"))
	c.WebSocket.declare(s.Section("WebSocket"))
	c.WAMP.declare(s.Section("WAMP"))
	c.Limits.declare(s.Section("Limits"))
	c.Security.declare(s.Section("Security"))
	c.Gateway.declare(s.Section("RPC gateway"))
	c.HTTPTransports.declare(s.Section("Long-poll and SSE"))
	c.OIDC.declare(s.Section("OIDC"))
	c.JSONRPC.declare(s.Section("JSON-RPC"))
	c.EventBus.declare(s.Section("Event bus"))
	c.Cluster.declare(s.Section("Cluster"))
	declareBondyOnly(s)
}

// Default returns every key at its default and only the closed master realm.
// Public listeners are on all interfaces; see BindLoopback and UseFreePorts.
func Default() *Config {
	c := &Config{Realms: []auth.Realm{{URI: auth.MasterRealmURI}}}
	schema.Fill(c.declare, nil)
	return c
}

// Realm returns the realm with that URI, or nil.
func (c *Config) Realm(uri string) *auth.Realm {
	for i := range c.Realms {
		if c.Realms[i].URI == uri {
			return &c.Realms[i]
		}
	}
	return nil
}

// BindLoopback puts every TCP listener on 127.0.0.1.
func (c *Config) BindLoopback() {
	for _, l := range c.TCPListeners() {
		l.IP = "127.0.0.1"
	}
}

// UseFreePorts lets the system pick the port of every TCP listener.
func (c *Config) UseFreePorts() {
	for _, l := range c.TCPListeners() {
		l.Port = 0
	}
}

// TCPListeners returns the socket settings of every TCP listener, enabled or not.
func (c *Config) TCPListeners() []*Listener {
	l := &c.Listeners
	return []*Listener{
		&l.HTTP.Listener, &l.HTTPS.Listener, &l.AdminHTTP.Listener, &l.AdminHTTPS.Listener,
		&l.RawTCP.Listener, &l.RawTLS.Listener, &c.JSONRPC.Internal.Listener, &c.EventBus.TCP, &c.EventBus.TLS,
	}
}

// withDefaults returns a T whose keys are all at their defaults.
func withDefaults[T any](declare func(*T, schema.Scope)) T {
	var value T
	schema.Fill(func(s schema.Scope) { declare(&value, s) }, nil)
	return value
}
