package config

import (
	"maps"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/patchbay-router/patchbay/config/internal/schema"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// singleBraces finds a placeholder written as in OpenAPI.
var singleBraces = regexp.MustCompile(`(?:^|[^{])\{([\w-]+)\}`)

// procedureOwners maps a realm and a URI to the key that declared it.
type procedureOwners map[[2]string]string

func (g *Gateway) check(k *checker) {
	owners := procedureOwners{}
	for _, service := range g.Services {
		service.check(k, under("rpc_gateway.services", service.Name), owners)
	}
}

func (v *Service) check(k *checker, at string, owners procedureOwners) {
	if v.Name == "" {
		k.invalid("rpc_gateway.services", "a service needs a Name")
	}
	if v.Protocol == "ports" {
		k.need(at+"subject", v.Subject, "protocol = ports")
		k.need(at+"realm", v.Realm, "protocol = ports")
		k.realm(at+"realm", v.Realm)
		owners.claim(k, at+"subject", v.Realm, v.Subject, ".")
	} else if v.Subject != "" || v.Realm != "" {
		k.doubtful(at+"protocol", "subject and realm have no effect unless this is ports")
	}
	if v.OpenAPI.File != "" {
		k.need(at+"openapi.realm", v.OpenAPI.Realm, "openapi")
		k.realm(at+"openapi.realm", v.OpenAPI.Realm)
		if prefix := v.OpenAPI.Prefix; prefix != "" {
			checkProcedureURI(k, at+"openapi.prefix", strings.TrimSuffix(prefix, ".")+".operation")
		}
	} else if v.OpenAPI != (OpenAPI{}) {
		k.need(at+"openapi", "", "openapi.realm or openapi.prefix")
	} else if len(v.Procedures) == 0 && v.Protocol != "ports" {
		k.doubtful(at+"procedures", "the service has no procedures")
	}
	for _, p := range v.Procedures {
		at := under(at+"procedures", p.Name)
		k.realm(at+"realm", p.Realm)
		owners.claim(k, at+"uri", p.Realm, p.URI, "")
		if _, ok := placeholders(p.Path); !ok {
			k.invalid(at+"path", "expected a name and }} after each {{")
		} else if found := singleBraces.FindStringSubmatch(p.Path); found != nil {
			k.doubtful(at+"path", "{%s} is sent as it is; write {{%[1]s}} to fill it from a kwarg", found[1])
		}
	}
	v.Auth.check(k, at+"auth.")
	names, ok := placeholders(v.BaseURL)
	if !ok {
		k.invalid(at+"base_url", "expected a name and }} after each {{")
	}
	for _, name := range names {
		if !v.Auth.hasVariable(name) {
			k.invalid(at+"base_url", "uses {{%s}}, which is in neither auth.vars nor auth.secrets.vars", name)
		}
	}
}

// claim takes uri+suffix in the realm; the suffix sets prefixes apart from exact URIs.
func (o procedureOwners) claim(k *checker, key, realm, uri, suffix string) {
	if realm == "" || uri == "" {
		return
	}
	if suffix != "" {
		checkProcedureURI(k, key, uri+suffix+"operation")
	} else {
		checkProcedureURI(k, key, uri)
	}
	id := [2]string{realm, uri + suffix}
	if owner, taken := o[id]; taken {
		k.invalid(key, "%q is already declared in the realm %q, by %s", uri, realm, owner)
		return
	}
	o[id] = key
}

func checkProcedureURI(k *checker, key, uri string) {
	for _, reserved := range []string{"wamp.", "bondy.", "com.bondy.", "com.leapsight.bondy."} {
		if strings.HasPrefix(uri, reserved) {
			k.invalid(key, "URIs under %s belong to the router", reserved)
		}
	}
	if !wamp.ValidURI(uri, wamp.MatchExact, k.config.WAMP.StrictURIs) {
		k.invalid(key, "expected a WAMP URI that wamp.uri.strictness allows")
	}
}

func (a *ServiceAuth) check(k *checker, at string) {
	fetch := a.Fetch
	if fetch.URL != "" {
		k.need(at+"fetch.token_path", fetch.TokenPath, "auth.fetch.url")
	} else if len(fetch.Body) > 0 || len(fetch.Headers) > 0 || fetch.BasicUsername != "" {
		k.doubtful(at+"fetch.url", "not set, so the other auth.fetch keys have no effect")
	}
	if (fetch.BasicUsername == "") != (fetch.BasicPassword == "") {
		k.doubtful(at+"fetch.basic_auth", "needs both username and password, so it is not sent")
	}
	if len(fetch.Body) > 0 && fetch.BodyEncoding == "none" {
		k.doubtful(at+"fetch.body_encoding", "is none, so auth.fetch.body is not sent; expected form or json")
	}
	for _, name := range slices.Sorted(maps.Keys(fetch.Headers)) {
		if !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(fetch.Headers[name].Reveal()) {
			k.invalid(at+"fetch.headers."+schema.Join([]string{name}), "expected an HTTP header without control characters")
		}
	}
	a.checkVariables(k, at+"fetch.")
	if a.Apply.Placement == "header" && !httpguts.ValidHeaderFieldName(a.Apply.Name) {
		k.invalid(at+"apply.name", "expected the name of an HTTP header")
	}
	if names, _ := placeholders(a.Apply.Format); !slices.Contains(names, "token") && a.Apply.Format != "" {
		k.doubtful(at+"apply.format", "has no {{token}}, so the token is not sent")
	}
	if secrets := a.Secrets; secrets.Provider != "" {
		k.need(at+"secrets.secret_id", secrets.SecretID, "auth.secrets.provider")
		k.need(at+"secrets.region", secrets.Region, "auth.secrets.provider")
	} else if secrets.SecretID != "" || len(secrets.Vars) > 0 {
		k.need(at+"secrets.provider", "", "the other auth.secrets keys")
	}
}

// checkVariables leaves the unknown name out of its warning, as it may be part of a secret.
func (a *ServiceAuth) checkVariables(k *checker, at string) {
	templates := map[string]Secret{
		"url": Secret(a.Fetch.URL), "basic_auth.username": a.Fetch.BasicUsername, "basic_auth.password": a.Fetch.BasicPassword,
	}
	for name, template := range a.Fetch.Body {
		templates[schema.Join([]string{"body", name})] = template
	}
	for name, template := range a.Fetch.Headers {
		templates[schema.Join([]string{"headers", name})] = template
	}
	for _, key := range slices.Sorted(maps.Keys(templates)) {
		names, _ := placeholders(templates[key].Reveal())
		if slices.ContainsFunc(names, func(name string) bool { return !a.hasVariable(name) }) {
			k.doubtful(at+key, "has a {{name}} that is in neither auth.vars nor auth.secrets.vars, and so is sent as it is")
		}
	}
}

func (a *ServiceAuth) hasVariable(name string) bool {
	_, ok := a.Vars[name]
	return ok || slices.ContainsFunc(a.Secrets.Vars, func(v SecretVar) bool { return v.Name == name })
}

// placeholders returns the names in a template's {{name}}s, and whether all are well formed.
func placeholders(template string) (names []string, ok bool) {
	for _, part := range strings.Split(template, "{{")[1:] {
		name, _, closed := strings.Cut(part, "}}")
		if name = strings.TrimSpace(name); !closed || name == "" {
			return names, false
		}
		names = append(names, name)
	}
	return names, true
}
