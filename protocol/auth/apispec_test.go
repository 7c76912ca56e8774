package auth

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

const apiSpec = `{"host":"_","realm_uri":"org.depot",
"variables":{"login":{"type":"oidc","provider":"corp"}},
"defaults":{"security":"{{variables.login}}"},
"versions":{"1":{"base_path":"/auth/[v1]","paths":{}}}}`

func parseAPISpecs(text string) ([]OIDCMount, []SpecProblem) {
	providers, methods := map[string]OIDCProvider{"corp": {}, "maker": {AutoProvision: true}}, []string{MethodCookie, MethodOIDC}
	realms := []Realm{
		{URI: "org.depot", AuthMethods: methods, OIDCProviders: providers}, {URI: "org.plain", OIDCProviders: providers},
		{URI: "org.base", IsPrototype: true}, {URI: "org.dépôt"},
	}
	return ParseAPISpecs([]byte(text), realms, func(name string) (string, bool) { return map[string]string{"ID": "corp"}[name], name == "ID" })
}

func TestAPISpecs(t *testing.T) {
	const both = "[{ /auth true true org.depot corp} { /auth/v1 true true org.depot corp}]"
	for _, c := range []struct{ old, new, mounts, problem string }{
		{"", "", both, ""},
		{apiSpec, "[" + apiSpec + "," + apiSpec + "]", both, ""},
		{`"corp"`, `"${ID}"`, both, ""},
		{"/auth/[v1]", "/[a[/b]]/", "[{  true true org.depot corp} { /a true true org.depot corp} { /a/b true true org.depot corp}]", ""},
		{`/[v1]",`, `","defaults":{"schemes":"{{ variables.s }}"},"variables":{"s":["HTTPS"]},`, "[{ /auth false true org.depot corp}]", ""},
		{`"_"`, `"ID.test"`, strings.ReplaceAll(both, "{", "{id.test"), ""},
		{`"paths"`, `"is_active":false,"paths"`, "[]", ""},
		{`{}}}}`, `{"/bins":{}}}}}`, both, "4 warning versions.1.paths: REST paths are not served"},
		{`"oidc"`, `"oauth2"`, "[]", "4 warning versions.1: mounts nothing"},
		{`"corp"`, `"${OTHER}"`, strings.ReplaceAll(both, "corp", "${OTHER}"), "2 warning variables.login.provider: the realm"},
		{`"corp"`, `"maker"`, strings.ReplaceAll(both, "corp", "maker"), `1 warning realm_uri: "org.depot" needs a source`},
		{"depot", "plain", strings.ReplaceAll(both, "depot", "plain"), "1 warning realm_uri: the authmethods"},
		{"depot", "other", "[]", `1 error realm_uri: there is no realm "org.other"`},
		{"depot", "base", "[]", "1 error realm_uri: the realm \"org.base\" is a prototype"},
		{"depot", "dépôt", "[]", "1 error realm_uri: the realm \"org.dépôt\" cannot be part of a cookie's name"},
		{"variables.login", "variables.logon", "[]", `3 error defaults.security: there is no variable "logon"`},
		{`,"provider":"corp"`, "", "[]", "2 error variables.login.provider: is required"},
		{`"_"`, `"id.test:80"`, "[]", "1 error host: expected"},
		{`"security"`, `"schemes":["ftp"],"security"`, "[]", "3 error defaults.schemes: expected"},
		{"[v1]", "[v1", "[]", "4 error versions.1.base_path: expected"},
		{"[v1]", ":id", "[]", "4 error versions.1.base_path: expected"},
		{"[v1]", "..", "[]", "4 error versions.1.base_path: expected"},
		{`"base_path"`, `"basepath"`, "[]", "4 error versions.1.base_path: is required"},
		{`"versions"`, `"other"`, "[]", "1 error versions: expected at least one"},
		{apiSpec, "[" + apiSpec + "," + strings.Replace(apiSpec, "corp", "maker", 1) + "]", "[]", "7 error [1].versions.1.base_path: /auth/oidc/ is already mounted"},
		{apiSpec, "[null]", "[]", "1 error [0]: expected an object"},
		{apiSpec, " ", "[]", "0 error the file is empty; expected an API"},
		{`{}}}}`, `{},}}}`, "[]", "4 error invalid JSON"},
	} {
		mounts, problems := parseAPISpecs(strings.Replace(apiSpec, c.old, c.new, 1))
		found := slices.ContainsFunc(problems, func(p SpecProblem) bool {
			return strings.HasPrefix(fmt.Sprint(p.Line, map[bool]string{true: " warning ", false: " error "}[p.Warning], p), c.problem)
		})
		if fmt.Sprint(mounts) != c.mounts || found != (c.problem != "") {
			t.Errorf("with %s: got %v and %+v\nwant %s and %s", c.new, mounts, problems, c.mounts, c.problem)
		}
	}
}

func FuzzParseAPISpecs(f *testing.F) {
	f.Add(apiSpec)
	f.Fuzz(func(t *testing.T, text string) {
		mounts, _ := parseAPISpecs(text)
		for i, m := range mounts {
			if !plainPath.MatchString(m.Base) || !FitsCookieName(m.Realm) || m.Provider == "" || !m.HTTP && !m.HTTPS || slices.ContainsFunc(mounts[:i], m.Overlaps) {
				t.Fatalf("unusable: %+v", m)
			}
		}
	})
}
