package auth

import (
	"encoding/json"
	"net/netip"
	"time"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// MasterRealmURI names the realm that always exists and may administer the others.
const MasterRealmURI = "com.leapsight.bondy"

// Names with a fixed meaning in sources and grants.
const (
	// RoleAll stands for everyone, anonymous sessions included, in Source.Usernames and Grant.Roles.
	RoleAll = "all"
	// RoleAnonymous stands for sessions that gave no authid.
	RoleAnonymous = "anonymous"
)

// Realm declares one realm. With only a URI it is closed: nobody can join.
// The field comments describe a realm after ResolveRealms.
type Realm struct {
	URI         string
	Description string
	// Open turns security off: anyone may join and do anything.
	Open bool
	// RefuseConnections admits no session. It is always set on a prototype.
	RefuseConnections bool
	// AuthMethods lists the methods the realm accepts; nil takes the
	// prototype's or else the defaults.
	AuthMethods []string

	IsPrototype  bool
	IsSSORealm   bool
	PrototypeURI string
	SSORealmURI  string

	Users []User
	// Groups, Sources and Grants include those inherited from the prototype.
	Groups  []Group
	Sources []Source
	Grants  []Grant

	// PrivateKeys are PEM P-256 keys that sign tickets. None means the router makes its own.
	PrivateKeys []Secret
	// EncryptionKeys are PEM private keys, accepted for Bondy's sake and not used.
	EncryptionKeys []Secret
	OIDCProviders  map[string]OIDCProvider
}

// User is one account of a realm.
type User struct {
	// Username is case-folded; see FoldName.
	Username string
	// At most one of Password (clear text) and PasswordHash is set.
	Password     Secret
	PasswordHash Secret
	// PasswordOptions overrides the router's password settings where not zero.
	PasswordOptions PasswordOptions
	// AuthorizedKeys are Ed25519 public keys in lower-case hex.
	AuthorizedKeys []string
	Groups         []string
	Disabled       bool
	// SSORealmURI names the realm that holds this user's credentials. They
	// are moved there if written here, so the user always exists in it.
	SSORealmURI string
	// Meta is a JSON object, "{}" when there is none.
	Meta json.RawMessage
}

// PasswordOptions says how one user's password is derived.
type PasswordOptions struct {
	// Protocol is "cra", "scram" or empty. It has no effect: a password serves both.
	Protocol string
	// Iterations is the PBKDF2 count, or 0.
	Iterations int
}

// Group is a named set of users.
type Group struct {
	Name string
	// Groups are the parents, whose grants this group inherits. They form no cycle.
	Groups []string
	// Meta is a JSON object, "{}" when there is none.
	Meta json.RawMessage
}

// Source lets users log in by one method from one network.
type Source struct {
	// Usernames holds user names, RoleAnonymous or RoleAll.
	Usernames  []string
	AuthMethod string
	// CIDR is the network; the zero value becomes 0.0.0.0/0.
	CIDR netip.Prefix
	// Meta is a JSON object, "{}" when there is none.
	Meta json.RawMessage
}

// Grant gives permissions on resources to roles.
type Grant struct {
	// Roles holds RoleAll, RoleAnonymous, "user/<name>" or "group/<name>".
	// A bare name is given its prefix by ResolveRealms.
	Roles       []string
	Permissions []string
	Resources   []Resource
}

// Resource is a URI or a pattern of URIs. The empty prefix covers everything.
type Resource struct {
	URI   string
	Match wamp.Match
}

// OIDCProvider is an OpenID Connect provider that a realm's users log in with.
type OIDCProvider struct {
	Issuer       string
	ClientID     string
	ClientSecret Secret
	// RedirectURI is the router's callback URL.
	RedirectURI       string
	Scopes            []string
	AuthIDClaim       string
	RoleClaim         string
	RoleClaimFallback string
	// RoleMapping maps the provider's roles to group names.
	RoleMapping   map[string]string
	AutoProvision bool
	// TicketExpiry of 0 means security.ticket.expiry_time.
	TicketExpiry    time.Duration
	AllowUnsafeHTTP bool
	CookieDomain    string
	// CookieSameSite is "lax", "strict" or "none".
	CookieSameSite string
}
