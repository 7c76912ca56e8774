package auth

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func TestAdmit(t *testing.T) {
	realms, problems := ParseRealms([]byte(`[
	{"uri":"org.base","is_prototype":true,"authmethods":["anonymous","password","trust","cookie"],
	 "groups":[{"name":"staff"}],"grants":[{"roles":["staff"],"permissions":["wamp.call"],"uri":"staff"}]},
	{"uri":"org.sso","is_sso_realm":true,"users":[{"username":"gone","enabled":false}]},
	{"uri":"org.depot","prototype_uri":"org.base",
	 "groups":[{"name":"pickers","groups":["staff"]},{"name":"drivers"},{"name":"bosses"}],
	 "users":[{"username":"ingrid","groups":["pickers","drivers"]},{"username":"olaf"},{"username":"gone","sso_realm_uri":"org.sso"}],
	 "sources":[{"usernames":"all","authmethod":"password"},{"usernames":"all","authmethod":"wampcra"},
	  {"usernames":["ingrid"],"authmethod":"trust","cidr":"10.0.0.0/8"},{"usernames":["ingrid"],"authmethod":"cookie"},
	  {"usernames":["anonymous"],"authmethod":"anonymous","cidr":"127.0.0.0/8"}],
	 "grants":[{"roles":"all","permissions":["wamp.call"],"uri":"everyone"},{"roles":["anonymous"],"permissions":["wamp.call"],"uri":"guest"},
	  {"roles":["ingrid"],"permissions":["wamp.call"],"uri":"own"},{"roles":["drivers"],"permissions":["wamp.call"],"uri":"drive"}]}]`), SpecRules{})
	if realms == nil {
		t.Fatal(problems)
	}
	policies, ip := value(Compile(realms)), netip.MustParseAddr
	for _, c := range []struct {
		applicant Applicant
		want      string
	}{
		{Applicant{AuthID: "ingrid", Method: "password", Peer: ip("2001:db8::1")}, "pickers,drivers: everyone own staff drive"},
		{Applicant{AuthID: "ingrid", Method: "password", Narrow: []string{"Drivers"}}, "drivers: everyone own drive"},
		{Applicant{AuthID: "ingrid", Method: "password", Narrow: []string{"staff"}}, "staff: everyone own staff"},
		{Applicant{AuthID: "ingrid", Method: "password", Narrow: []string{"bosses"}}, ErrNoSuchRole},
		{Applicant{AuthID: "ingrid", Method: "trust", Peer: ip("::ffff:10.1.2.3")}, "pickers,drivers: everyone own staff drive"},
		{Applicant{AuthID: "ingrid", Method: "trust", Peer: ip("11.1.2.3")}, ErrNoAuthMethod},
		{Applicant{AuthID: "ingrid", Method: "trust"}, ErrNoAuthMethod},
		{Applicant{AuthID: "ingrid", Method: "wampcra"}, ErrNoAuthMethod},
		{Applicant{AuthID: "olaf", Method: "trust", Peer: ip("10.1.2.3")}, ErrNoAuthMethod},
		{Applicant{AuthID: "olaf"}, ": everyone"},
		{Applicant{AuthID: "gone", Method: "password"}, ErrNoSuchPrincipal},
		{Applicant{AuthID: "drivers", Method: "password"}, ErrNoSuchPrincipal},
		{Applicant{AuthID: "ingrid", Method: "anonymous"}, "anonymous: everyone guest"},
		{Applicant{Method: "anonymous", Peer: ip("10.1.2.3")}, ErrNoAuthMethod},
		{Applicant{Method: "anonymous", Narrow: []string{"drivers"}}, ErrNoSuchRole},
		{Applicant{AuthID: "stranger", Method: "cookie", Claims: &Claims{Roles: []string{"Drivers", "anonymous", "pilots"}}}, "drivers: everyone drive"},
		{Applicant{AuthID: "ingrid", Method: "cookie", Claims: &Claims{Roles: []string{"drivers"}}}, "drivers: everyone own drive"},
		{Applicant{AuthID: "ingrid", Method: "cookie", Claims: &Claims{Roles: []string{"bosses"}}}, ErrNoSuchRole},
		{Applicant{AuthID: "olaf", Method: "cookie", Claims: &Claims{}}, ErrNoAuthMethod},
		{Applicant{AuthID: "gone", Claims: &Claims{}}, ErrNoSuchPrincipal},
	} {
		var got string
		if who, refusal := policies["org.depot"].Admit(c.applicant); refusal != nil {
			got = refusal.Reason
		} else {
			got = strings.Join(who.Roles, ",") + ":"
			for _, uri := range []string{"everyone", "guest", "own", "staff", "drive"} {
				if who.Allows("wamp.call", uri, wamp.MatchExact) {
					got += " " + uri
				}
			}
		}
		if got != c.want {
			t.Errorf("%+v: got %q, want %q", c.applicant, got, c.want)
		}
	}
	if _, refusal := policies["org.base"].Admit(Applicant{Method: "anonymous"}); refusal == nil || refusal.Reason != wamp.ErrNotAuthorized {
		t.Errorf("joining a prototype: %v", refusal)
	}
}
