package auth

import (
	"net/netip"
	"strings"
	"time"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// ParseRealms reads a security file, given as UTF-8, and resolves it as
// ResolveRealms does. The realms are nil if any problem is an error.
func ParseRealms(data []byte, rules SpecRules) ([]Realm, []SpecProblem) {
	root, problem := parseSpecJSON(data)
	if problem != nil {
		return nil, []SpecProblem{*problem}
	}
	nodes := root.items
	switch root.raw[0] {
	case '[':
	case '{':
		nodes = []*specNode{root}
	default:
		return nil, []SpecProblem{{Line: root.line, Message: "expected a JSON array of realms"}}
	}

	drafts := make([]*realmDraft, len(nodes))
	values := make([]specValue, len(nodes))
	prototypes := map[string]specValue{}
	for i, node := range nodes {
		uri := ""
		if field := node.fields["uri"]; field != nil {
			uri, _ = field.scalar.(string)
		}
		report := newSpecReport(i, uri)
		values[i] = specValue{report: report}.child("", node)
		drafts[i] = &realmDraft{Realm: readRealm(values[i]), specReport: report}
		if drafts[i].IsPrototype {
			prototypes[uri] = values[i]
		}
	}
	// Only a file can tell an unset flag from a false one, so flags are inherited here.
	for i, d := range drafts {
		prototype, ok := prototypes[d.PrototypeURI]
		if !ok {
			prototype = specValue{report: d.specReport}
		}
		flag := func(name string) bool { return values[i].field(name).flag(prototype.field(name).flag(true)) }
		d.Open, d.RefuseConnections = !flag("security_enabled"), !flag("allow_connections")
	}
	return resolveDrafts(drafts, rules)
}

func readRealm(v specValue) Realm {
	v.object("uri", "description", "security_enabled", "allow_connections", "authmethods", "is_prototype", "is_sso_realm",
		"prototype_uri", "sso_realm_uri", "users", "groups", "sources", "grants", "private_keys", "encryption_keys", "info")
	secret := func(v specValue) Secret { return Secret(v.text()) }
	realm := Realm{
		URI:            v.field("uri").text(),
		Description:    v.field("description").text(),
		AuthMethods:    v.field("authmethods").texts(),
		IsPrototype:    v.field("is_prototype").flag(false),
		IsSSORealm:     v.field("is_sso_realm").flag(false),
		PrototypeURI:   v.field("prototype_uri").text(),
		SSORealmURI:    v.field("sso_realm_uri").text(),
		Users:          readEach(v.field("users"), readUser),
		Groups:         readEach(v.field("groups"), readGroup),
		Sources:        readEach(v.field("sources"), readSource),
		Grants:         readEach(v.field("grants"), readGrant),
		PrivateKeys:    readEach(v.field("private_keys"), secret),
		EncryptionKeys: readEach(v.field("encryption_keys"), secret),
	}
	v.field("info").object("oidc_providers")
	if providers := v.field("info").field("oidc_providers"); providers.object() {
		realm.OIDCProviders = map[string]OIDCProvider{}
		for _, name := range providers.names() {
			realm.OIDCProviders[name] = readProvider(providers.field(name))
		}
	}
	return realm
}

func readEach[T any](v specValue, read func(specValue) T) []T {
	var values []T
	for _, item := range v.list() {
		values = append(values, read(item))
	}
	return values
}

func readUser(v specValue) User {
	v.object("username", "password", "password_hash", "password_opts", "authorized_keys", "groups", "enabled", "sso_realm_uri", "meta")
	options := v.field("password_opts")
	options.object("protocol", "params")
	params := options.field("params")
	params.object("kdf", "iterations")
	if kdf := params.field("kdf"); kdf.present() && !strings.EqualFold(kdf.text(), "pbkdf2") {
		v.report.fail(kdf.path, "expected pbkdf2, the only key derivation implemented")
	}
	if password := v.field("password"); password.isText() && password.text() == "" {
		v.report.fail(password.path, "is empty; leave it out for a user without a password")
	}
	return User{
		Username:        v.field("username").text(),
		Password:        Secret(v.field("password").text()),
		PasswordHash:    Secret(v.field("password_hash").text()),
		PasswordOptions: PasswordOptions{Protocol: options.field("protocol").text(), Iterations: params.field("iterations").positive()},
		AuthorizedKeys:  v.field("authorized_keys").texts(),
		Groups:          v.field("groups").texts(),
		Disabled:        !v.field("enabled").flag(true),
		SSORealmURI:     v.field("sso_realm_uri").text(),
		Meta:            v.field("meta").rawJSON(),
	}
}

func readGroup(v specValue) Group {
	v.object("name", "groups", "meta")
	return Group{Name: v.field("name").text(), Groups: v.field("groups").texts(), Meta: v.field("meta").rawJSON()}
}

func readSource(v specValue) Source {
	v.object("usernames", "authmethod", "cidr", "meta")
	source := Source{Usernames: v.field("usernames").texts(), AuthMethod: v.field("authmethod").text(), Meta: v.field("meta").rawJSON()}
	if cidr := v.field("cidr"); cidr.present() {
		text := strings.TrimSpace(cidr.text())
		var err error
		if ip, notIP := netip.ParseAddr(text); notIP == nil {
			source.CIDR = netip.PrefixFrom(ip, ip.BitLen())
		} else if source.CIDR, err = netip.ParsePrefix(text); err != nil {
			v.report.fail(cidr.path, "expected a network such as 10.0.0.0/8 or ::1/128")
		}
	}
	return source
}

func readGrant(v specValue) Grant {
	v.object("roles", "permissions", "uri", "match", "resources")
	grant := Grant{Roles: v.field("roles").texts(), Permissions: v.field("permissions").texts()}
	switch resources := v.field("resources"); {
	case v.field("uri").present() && resources.present():
		v.report.fail(resources.path, "expected either uri or resources, not both")
	case v.field("uri").present():
		grant.Resources = []Resource{readResource(v.field("uri"), v.field("match"))}
	case resources.isText():
		grant.Resources = []Resource{readResource(resources, v.field("match"))}
	default:
		grant.Resources = readEach(resources, func(item specValue) Resource {
			if item.isText() {
				return readResource(item, v.field("match"))
			}
			if item.object("uri", "match") && v.field("match").present() && !item.field("match").present() {
				v.report.warn(item.path, "the grant's match does not apply to this resource; give it one of its own")
			}
			return readResource(item.field("uri"), item.field("match"))
		})
	}
	return grant
}

// readResource stands in the empty prefix for a resource it has reported, so that it is not reported again.
func readResource(uriValue, matchValue specValue) Resource {
	everything := Resource{Match: wamp.MatchPrefix}
	uri, match, report := uriValue.text(), strings.ToLower(matchValue.text()), uriValue.report
	if !uriValue.present() {
		report.fail(uriValue.path, "is required")
		return everything
	}
	if match != "" && match != "exact" && match != "prefix" && match != "wildcard" {
		report.fail(matchValue.path, "expected exact, prefix or wildcard")
		return everything
	}
	if uri == "" || uri == "*" || uri == "any" {
		if match != "" && match != "prefix" {
			report.warn(uriValue.path, "%q means every resource, whatever match says", uri)
		}
		return everything
	}
	for _, policy := range []wamp.Match{wamp.MatchExact, wamp.MatchWildcard, wamp.MatchPrefix} {
		if (match == "" || match == policy.String()) && wamp.ValidURI(uri, policy, false) {
			if match == "" && policy == wamp.MatchWildcard && strings.HasSuffix(uri, ".") {
				report.warn(uriValue.path, `%q is read as a wildcard, which covers one further part; set match to "prefix" or "wildcard"`, uri)
			}
			if strings.Contains(uri, "*") {
				report.warn(uriValue.path, `the * in %q stands only for itself; leave it out and set match to "prefix" or "wildcard"`, uri)
			}
			return Resource{URI: uri, Match: policy}
		}
	}
	report.fail(uriValue.path, "%q is not a valid URI for its match policy", uri)
	return everything
}

func readProvider(v specValue) OIDCProvider {
	v.object("issuer", "client_id", "client_secret", "redirect_uri", "scopes", "authid_claim", "role_claim", "role_claim_fallback",
		"role_mapping", "auto_provision", "ticket_expiry_secs", "allow_unsafe_http", "cookie_domain", "cookie_same_site")
	provider := OIDCProvider{
		Issuer:            v.field("issuer").text(),
		ClientID:          v.field("client_id").text(),
		ClientSecret:      Secret(v.field("client_secret").text()),
		RedirectURI:       v.field("redirect_uri").text(),
		Scopes:            v.field("scopes").texts(),
		AuthIDClaim:       v.field("authid_claim").text(),
		RoleClaim:         v.field("role_claim").text(),
		RoleClaimFallback: v.field("role_claim_fallback").text(),
		AutoProvision:     v.field("auto_provision").flag(false),
		TicketExpiry:      time.Duration(v.field("ticket_expiry_secs").positive()) * time.Second,
		AllowUnsafeHTTP:   v.field("allow_unsafe_http").flag(false),
		CookieDomain:      v.field("cookie_domain").text(),
		CookieSameSite:    v.field("cookie_same_site").text(),
	}
	if mapping := v.field("role_mapping"); mapping.object() {
		provider.RoleMapping = map[string]string{}
		for _, role := range mapping.names() {
			provider.RoleMapping[role] = mapping.field(role).text()
		}
	}
	return provider
}
