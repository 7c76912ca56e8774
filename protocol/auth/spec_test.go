package auth

import (
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const specExample = `[
{"uri":"org.depot","prototype_uri":"base","comment":"x","groups":[{"name":"Pickers"}],
 "users":[{"username":"A\u030aSE","password":"fjord-42","groups":["PICKERS"],"sso_realm_uri":"sso","enabled":false}],
 "grants":[{"roles":["åse","staff"],"permissions":["wamp.call"],"resources":[{"uri":"a.b"},{"uri":"a..b"},{"uri":"*"},{"uri":"a.","match":"prefix"}]}],
 "info":{"oidc_providers":{"corp":{"issuer":"https://id.test","client_id":"c","ticket_expiry_secs":"60","client_secret":"s","redirect_uri":"https://r.test/cb"}}}},
{"uri":"base","is_prototype":true,"security_enabled":false,"authmethods":[" WampCRA"],"sso_realm_uri":"sso",
 "groups":[{"name":"staff"},{"name":"pickers","groups":["staff"]}],
 "sources":[{"usernames":"all","authmethod":"wampcra","cidr":"10.1.2.3/8"}],
 "grants":[{"roles":"all","permissions":["wamp.subscribe"],"uri":"any"},
  {"roles":["pickers","staff","anonymous"],"permissions":["wamp.publish"],"match":"prefix","resources":["b"]},
  {"roles":["pickers"],"permissions":["wamp.register"],"uri":"c"}]},
{"uri":"sso","is_sso_realm":true},
{"uri":"strict","prototype_uri":"base","security_enabled":true}]`

func TestParseRealmsResolves(t *testing.T) {
	realms, problems := ParseRealms([]byte(specExample), SpecRules{})
	if problems != nil {
		t.Fatal(problems)
	}
	depot, base, sso, strict, master := realms[0], realms[1], realms[2], realms[3], realms[4]
	everything := Resource{Match: wamp.MatchPrefix}
	for i, pair := range [][2]any{
		{[]bool{depot.Open, strict.Open, master.Open, depot.RefuseConnections, base.RefuseConnections}, []bool{true, false, false, false, true}},
		{depot.AuthMethods, []string{"wampcra"}},
		{depot.Users, []User{{Username: "åse", Groups: []string{"pickers"}, Disabled: true, SSORealmURI: "sso", Meta: []byte("{}")}}},
		{sso.Users, []User{{Username: "åse", Password: "fjord-42", Meta: []byte("{}")}}},
		{depot.Groups, []Group{{Name: "pickers", Meta: []byte("{}")}, {Name: "staff", Meta: []byte("{}")}}},
		{depot.Sources[0].CIDR.String(), "10.0.0.0/8"},
		{depot.Grants, []Grant{
			{[]string{"user/åse", "group/staff"}, []string{"wamp.call"}, []Resource{{"a.b", wamp.MatchExact}, {"a..b", wamp.MatchWildcard}, everything, {"a.", wamp.MatchPrefix}}},
			{[]string{"all"}, []string{"wamp.subscribe"}, []Resource{everything}},
			// The realm's own pickers get nothing that the prototype grants to its.
			{[]string{"group/staff", "anonymous"}, []string{"wamp.publish"}, []Resource{{"b", wamp.MatchPrefix}}},
		}},
		{strict.Grants, base.Grants},
		{depot.OIDCProviders["corp"].AuthIDClaim, "preferred_username"},
		{depot.OIDCProviders["corp"].TicketExpiry.Seconds(), 60.0},
		{master, Realm{URI: MasterRealmURI, AuthMethods: []string{"anonymous", "password", "oauth2", "wampcra", "ticket"}}},
	} {
		if !reflect.DeepEqual(pair[0], pair[1]) {
			t.Errorf("check %d: got %v, want %v", i, pair[0], pair[1])
		}
	}
}

func TestParseRealmsNamesMistakes(t *testing.T) {
	for fields, want := range map[string]string{
		`"security_enabled":"false"`:                          `2 error realm "a": security_enabled: expected true or false`,
		`"users":[{"username":"abc","groups":["x"]}]`:         `2 error realm "a": users[0].groups[0]: there is no group "x"`,
		`"users":[{"username":"abc"},{"username":"ABC"}]`:     `users[1].username: the user "abc" is declared twice`,
		`"users":[{"username":"All"}]`:                        `reserved`,
		`"users":[{"username":"abc","password":123456}]`:      `users[0].password: expected a string`,
		`"users":[{"username":"abc","authorized_keys":"ab"}]`: `64 hex digits`,
		`"users":[{"username":"abc","Enabled":false}]`:        `2 warning realm "a": users[0].Enabled: unknown field, ignored; did you mean "enabled"?`,
		`"groups":[{"name":"g","groups":["g"]}]`:              `inherits from itself`,
		`"sources":[{"usernames":"all","authmethod":"cra"}]`:  `sources[0].authmethod: expected one of`,
		`"grants":[{"roles":"all","permissions":["p"]}]`:      `grants[0].resources: expected either uri`,
		`"prototype_uri":"a"`:                                 `does not have is_prototype`,
		`"sso_realm_uri":"b"`:                                 `sso_realm_uri: there is no realm "b"`,
		`"private_keys":["x"]`:                                `P-256`,
		`"users":[],`:                                         `2 error invalid JSON at column 12: a comma follows`,

		`"grants":[{"roles":["gone"],"permissions":["p"],"uri":"a"}]`: `warning realm "a": grants[0].roles[0]: there is no user or group`,
		`"info":{"oidc_providers":{"p":{"issuer":"http://id.test"}}}`: `http needs allow_unsafe_http`,
		`"info":{"oidc_providers":{"a/b":{}}}`:                        `part of the callback's path`,
		`"users":[{"username":"abc","password_hash":"fjord-42"}]`:     `error realm "a": users[0].password_hash: is not a hash`,

		`"users":[{"username":"abc","password_hash":"pbkdf2-sha256:v1:4096:AA"}]`: `error realm "a": users[0].password_hash: is cut short`,
		`"users":[{"username":"abc","password_opts":{"protocol":"scram"}}]`:       `warning realm "a": users[0].password_opts.protocol: has no effect`,

		`"grants":[{"roles":"all","permissions":["p"],"match":"prefix","resources":[{"uri":"a"}]}]`: `warning realm "a": grants[0].resources[0]: the grant's match does not apply`,
	} {
		realms, problems := ParseRealms([]byte("[{\"uri\":\"a\",\n"+fields+"}]"), SpecRules{})
		got := ""
		for _, p := range problems {
			got += fmt.Sprintln(p.Line, map[bool]string{false: "error", true: "warning"}[p.Warning], p)
		}
		if !strings.Contains(got, want) || (realms == nil) != strings.Contains(got, " error ") {
			t.Errorf("%s:\n got %swant %s", fields, got, want)
		}
	}
}

func FuzzParseRealms(f *testing.F) {
	f.Add([]byte(specExample))
	f.Add([]byte(`[null,1,{"uri":"a","users":[null],"grants":[[]],"info":{"oidc_providers":{"p":null}}}]`))
	f.Fuzz(func(t *testing.T, data []byte) {
		realms, problems := ParseRealms(data, SpecRules{})
		if realms == nil {
			if len(problems) == 0 {
				t.Fatal("refused without a reason")
			}
			return
		}
		if again, problems := ResolveRealms(realms, SpecRules{}); !reflect.DeepEqual(realms, again) {
			t.Errorf("resolving twice gave %v, then %v (%v)", realms, again, problems)
		}
	})
}

func TestAStarInAGrantDrawsAWarning(t *testing.T) {
	for uri, want := range map[string]int{"*": 0, "org.depot": 0, "org.depot.*": 1} {
		realms, problems := ParseRealms([]byte(`[{"uri":"r","grants":[{"roles":"all","permissions":["wamp.call"],"uri":"`+uri+`"}]}]`), SpecRules{})
		if realms == nil || len(problems) != want {
			t.Errorf("%s: got %v, want %d warnings", uri, problems, want)
		}
	}
}
