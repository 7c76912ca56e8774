package auth

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"encoding/hex"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// FoldName gives the form in which user and group names are stored and
// compared: case-folded, with accents composed.
func FoldName(name string) string {
	if !strings.ContainsFunc(name, func(r rune) bool { return r >= utf8.RuneSelf }) {
		return strings.ToLower(name)
	}
	// Fold swaps the cases of Cherokee each time it runs; lowering first gives it one answer.
	return norm.NFC.String(cases.Fold().String(strings.ToLower(norm.NFD.String(name))))
}

// normalize checks what needs no other realm. It replaces every slice and map
// it changes, because they may be the caller's.
func (d *realmDraft) normalize(rules SpecRules) {
	if d.URI == "" {
		d.fail("uri", "is required")
	} else if !wamp.ValidURI(d.URI, wamp.MatchExact, false) {
		d.fail("uri", "expected a WAMP URI such as org.example")
	}
	if len(d.Description) > 512 {
		d.fail("description", "expected at most 512 bytes")
	}
	d.AuthMethods = specMap("authmethods", d.AuthMethods, d.method)
	d.Users = specMap("users", d.Users, func(at string, u User) User { return d.user(at, u, rules) })
	d.Groups = specMap("groups", d.Groups, func(at string, g Group) Group {
		return Group{Name: d.name(at+".name", g.Name, 1), Groups: foldNames(g.Groups), Meta: d.meta(at, g.Meta)}
	})
	d.Sources = specMap("sources", d.Sources, d.source)
	d.Grants = specMap("grants", d.Grants, d.grant)
	for i, key := range d.PrivateKeys {
		if _, err := ParseSigningKey(key); err != nil {
			d.fail(specIndex("private_keys", i), "expected a P-256 private key as PEM")
		}
	}
	for i, key := range d.EncryptionKeys {
		if block, _ := pem.Decode([]byte(key)); block == nil {
			d.fail(specIndex("encryption_keys", i), "expected a private key as PEM")
		}
	}
	if len(d.EncryptionKeys) > 0 {
		d.warn("encryption_keys", "has no effect: Patchbay encrypts nothing with them")
	}
	d.OIDCProviders = maps.Clone(d.OIDCProviders)
	for _, name := range slices.Sorted(maps.Keys(d.OIDCProviders)) {
		if !plainPath.MatchString("/"+name) || strings.Contains(name, "/") {
			d.fail("info.oidc_providers."+name, "expected a name of letters, digits and ._~- since it is part of the callback's path")
		}
		d.OIDCProviders[name] = d.provider("info.oidc_providers."+name, d.OIDCProviders[name])
	}
}

func specMap[T any](field string, values []T, change func(at string, value T) T) []T {
	values = slices.Clone(values)
	for i := range values {
		values[i] = change(specIndex(field, i), values[i])
	}
	return values
}

func foldNames(names []string) []string {
	return specMap("", names, func(_, name string) string { return FoldName(name) })
}

func (d *realmDraft) method(at, method string) string {
	const methods = "anonymous, trust, password, wampcra, wamp-scram, cryptosign, ticket, cookie, oauth2, oidcrp, oidc, tls"
	method = strings.ToLower(strings.TrimSpace(method))
	if !slices.Contains(strings.Split(methods, ", "), method) {
		d.fail(at, "expected one of %s", methods)
	}
	return method
}

func (d *realmDraft) name(at, name string, shortest int) string {
	name = FoldName(name)
	if err := checkName(name, shortest); err != nil {
		d.fail(at, "%v", err)
	}
	return name
}

const shortestUsername = 3

// CheckUsername says what keeps a folded name from being a user's.
func CheckUsername(name string) error { return checkName(name, shortestUsername) }

func checkName(name string, shortest int) error {
	switch {
	case name == "":
		return errors.New("is required")
	case slices.Contains([]string{RoleAll, RoleAnonymous, "any", "from", "on", "to"}, name):
		return fmt.Errorf("%q is a reserved name", name)
	case len(name) < shortest || len(name) > 254:
		return fmt.Errorf("expected %d to 254 bytes", shortest)
	case strings.ContainsAny(name, "<=>") || strings.ContainsFunc(name, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) }):
		return fmt.Errorf("%q holds a blank, a control character or one of <=>", name)
	}
	return nil
}

func (d *realmDraft) meta(at string, meta json.RawMessage) json.RawMessage {
	if len(meta) == 0 {
		return json.RawMessage("{}")
	}
	var compact bytes.Buffer
	if json.Compact(&compact, meta) != nil || compact.Bytes()[0] != '{' {
		d.fail(at+".meta", "expected an object")
	}
	return compact.Bytes()
}

func (d *realmDraft) user(at string, u User, rules SpecRules) User {
	u.Username = d.name(at+".username", u.Username, shortestUsername)
	u.Groups = foldNames(u.Groups)
	u.Meta = d.meta(at, u.Meta)
	switch length := utf8.RuneCountInString(u.Password.Reveal()); {
	case length == 0:
	case u.PasswordHash != "":
		d.fail(at+".password_hash", "expected either password or password_hash, not both")
	case length < rules.MinPasswordLength:
		d.fail(at+".password", "expected at least %d characters (security.password.min_length)", rules.MinPasswordLength)
	case length > rules.MaxPasswordLength && rules.MaxPasswordLength > 0:
		d.fail(at+".password", "expected at most %d characters (security.password.max_length)", rules.MaxPasswordLength)
	}
	if u.PasswordHash != "" {
		if _, err := ParsePasswordHash(u.PasswordHash); err != nil {
			d.fail(at+".password_hash", "%v", err)
		}
	}
	options := &u.PasswordOptions
	if options.Protocol = strings.ToLower(options.Protocol); !slices.Contains([]string{"", "cra", "scram"}, options.Protocol) {
		d.fail(at+".password_opts.protocol", "expected cra or scram")
	} else if options.Protocol != "" {
		d.warn(at+".password_opts.protocol", "has no effect: every password serves both protocols")
	}
	if n := options.Iterations; n != 0 && (n < 4096 || n > 65536) {
		d.fail(at+".password_opts.params.iterations", "expected a whole number from 4096 to 65536")
	} else if n != 0 && u.PasswordHash != "" {
		d.warn(at+".password_opts.params.iterations", "has no effect: password_hash holds its own count")
	}
	u.AuthorizedKeys = specMap(at+".authorized_keys", u.AuthorizedKeys, func(at, key string) string {
		key = strings.ToLower(strings.TrimSpace(key))
		if raw, err := hex.DecodeString(key); err != nil || len(raw) != ed25519.PublicKeySize {
			d.fail(at, "expected an Ed25519 public key as 64 hex digits")
		}
		return key
	})
	return u
}

func (d *realmDraft) source(at string, s Source) Source {
	if len(s.Usernames) == 0 {
		d.fail(at+".usernames", `expected "all" or a list of user names`)
	}
	if !s.CIDR.IsValid() {
		if s.CIDR != (netip.Prefix{}) {
			d.fail(at+".cidr", "expected a valid network")
		}
		s.CIDR = netip.PrefixFrom(netip.IPv4Unspecified(), 0)
	}
	return Source{
		Usernames: foldNames(s.Usernames), AuthMethod: d.method(at+".authmethod", s.AuthMethod),
		CIDR: s.CIDR.Masked(), Meta: d.meta(at, s.Meta),
	}
}

func (d *realmDraft) grant(at string, g Grant) Grant {
	if len(g.Roles) == 0 {
		d.fail(at+".roles", `expected "all" or a list of users and groups`)
	}
	if len(g.Permissions) == 0 {
		d.fail(at+".permissions", "expected a list of permissions such as wamp.call")
	}
	for i, permission := range g.Permissions {
		if !wamp.ValidURI(permission, wamp.MatchExact, false) {
			d.fail(specIndex(at+".permissions", i), "expected a URI such as wamp.call")
		}
	}
	if len(g.Resources) == 0 {
		d.fail(at+".resources", "expected either uri or a list of resources")
	}
	for i, resource := range g.Resources {
		if resource != (Resource{Match: wamp.MatchPrefix}) && !wamp.ValidURI(resource.URI, resource.Match, false) {
			d.fail(specIndex(at+".resources", i), "%q is not a valid URI for its match policy", resource.URI)
		}
	}
	g.Roles = foldNames(g.Roles)
	return g
}

func (d *realmDraft) provider(at string, p OIDCProvider) OIDCProvider {
	switch specURLScheme(p.Issuer) {
	case "":
		d.fail(at+".issuer", "expected an https URL")
	case "http":
		if !p.AllowUnsafeHTTP {
			d.fail(at+".issuer", "expected an https URL; http needs allow_unsafe_http")
		}
	}
	if specURLScheme(p.RedirectURI) == "" {
		d.fail(at+".redirect_uri", "expected the router's callback as an http or https URL")
	}
	if p.ClientID == "" {
		d.fail(at+".client_id", "is required")
	}
	if p.ClientSecret == "" {
		d.fail(at+".client_secret", "is required")
	}
	if p.TicketExpiry < 0 {
		d.fail(at+".ticket_expiry_secs", "expected a positive time")
	}
	if strings.ContainsFunc(p.CookieDomain, func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`;,"/:\`, r) }) {
		d.fail(at+".cookie_domain", "expected a domain such as example.org")
	}
	p.CookieSameSite = cmp.Or(strings.ToLower(p.CookieSameSite), "lax")
	if !slices.Contains([]string{"lax", "strict", "none"}, p.CookieSameSite) {
		d.fail(at+".cookie_same_site", "expected lax, strict or none")
	}
	if len(p.Scopes) == 0 {
		p.Scopes = []string{"openid", "profile", "email"}
	}
	if !slices.Contains(p.Scopes, "openid") {
		p.Scopes = append([]string{"openid"}, p.Scopes...) // without it there is no ID token
	}
	p.AuthIDClaim = cmp.Or(p.AuthIDClaim, "preferred_username")
	p.RoleClaim = cmp.Or(p.RoleClaim, "roles")
	p.RoleClaimFallback = cmp.Or(p.RoleClaimFallback, "role")
	return p
}

// specURLScheme returns "http" or "https" for such a URL, and "" for anything else.
func specURLScheme(text string) string {
	u, err := url.Parse(text)
	if err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" {
		return ""
	}
	return u.Scheme
}
