package config

import (
	"time"

	"github.com/patchbay-router/patchbay/config/internal/schema"
	"github.com/patchbay-router/patchbay/protocol/auth"
)

// Security holds the authentication settings common to all realms.
type Security struct {
	// ConfigFile is the security file that Config.Realms came from, if any.
	ConfigFile       string
	AllowAnonymous   bool
	AutoCreateRealms bool
	Password         Password
	Ticket           Ticket
}

// Password says how passwords are checked and derived.
type Password struct {
	MinLength, MaxLength int
	// CRAKDF and SCRAMKDF can only be "pbkdf2".
	CRAKDF, SCRAMKDF string
	Iterations       int
}

// Ticket governs the tickets that the router issues.
type Ticket struct {
	ExpiryTime    time.Duration
	MaxExpiryTime time.Duration
	AllowNotFound bool
	// AuthMethods lists the methods whose sessions may issue tickets, or "all".
	AuthMethods []string
	// The Persist fields say, by scope, whether an issued ticket is stored.
	PersistLocal, PersistSSO, PersistClientLocal, PersistClientSSO bool
}

func (c *Security) declare(s schema.Scope) {
	s = s.Under("security")
	s.Path("config_file", &c.ConfigFile, "", "The JSON file of realms. Unset, it is `security_config.json` in `platform_etc_dir` if that exists.")
	s.Flag("allow_anonymous_user", &c.AllowAnonymous, "on", "Let realms accept anonymous logins.")
	s.Flag("automatically_create_realms", &c.AutoCreateRealms, "off", "Create a realm, with security off, when a client names one that does not exist.")
	c.Password.declare(s.Under("password"))
	c.Ticket.declare(s.Under("ticket"))
	s.NoEffect("OIDC providers are declared per realm, in the security file.", "oidc.providers.*")
	s.Refuse("these rate limits are not implemented; see limits.failed_logins", "rate_limit.*")
}

func (p *Password) declare(s schema.Scope) {
	s.Range("min_length", &p.MinLength, 1, 254, "6", "Shortest password, in characters.")
	s.Int("max_length", &p.MaxLength, 1, "254", "Longest password, in characters.")
	s.Choice("cra.kdf", &p.CRAKDF, "pbkdf2", "pbkdf2", "Key derivation for WAMP-CRA.")
	s.Choice("scram.kdf", &p.SCRAMKDF, "pbkdf2", "pbkdf2", "Key derivation for WAMP-SCRAM.")
	s.Range("pbkdf2.iterations", &p.Iterations, 4096, 65536, "10000", "PBKDF2 rounds.")
	s.NoEffect("Passwords are derived for both protocols, with PBKDF2.", "protocol", "protocol.upgrade.enabled", "argon2id13.*")
}

func (t *Ticket) declare(s schema.Scope) {
	s.Timeout("expiry_time", &t.ExpiryTime, "30d", "Life of a ticket that asks for none.")
	s.Timeout("max_expiry_time", &t.MaxExpiryTime, "30d", "Longest life of a ticket.")
	s.Flag("allow_not_found", &t.AllowNotFound, "on", "Accept a valid ticket that the router has not stored.")
	s.Choices("authmethods", &t.AuthMethods, "all|anonymous|trust|password|wampcra|wamp-scram|cryptosign|ticket|cookie|oauth2|oidcrp|oidc|tls", "all", "Login methods whose sessions may issue tickets.")
	s.Flag("scope.local.persistence", &t.PersistLocal, "on", "Store tickets of local scope.")
	s.Flag("scope.sso.persistence", &t.PersistSSO, "on", "Store tickets of SSO scope.")
	s.Flag("scope.client_local.persistence", &t.PersistClientLocal, "on", "Store tickets of client-local scope.")
	s.Flag("scope.client_sso.persistence", &t.PersistClientSSO, "on", "Store tickets of client-SSO scope.")
}

func (c *Security) check(k *checker) {
	if c.Password.MinLength > c.Password.MaxLength {
		k.invalid("security.password.min_length", "expected at most security.password.max_length, which is %d", c.Password.MaxLength)
	}
	if t := &c.Ticket; !t.AllowNotFound && (!t.PersistLocal || !t.PersistSSO || !t.PersistClientLocal || !t.PersistClientSSO) {
		k.doubtful("security.ticket.allow_not_found", "is off, so every ticket of a scope whose persistence is off will be refused")
	}
}

func (c *Security) specRules() auth.SpecRules {
	return auth.SpecRules{MinPasswordLength: c.Password.MinLength, MaxPasswordLength: c.Password.MaxLength}
}
