package credentials

import (
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay/config"
)

func FuzzExpand(f *testing.F) {
	f.Add(`{"a":{"b":`, "{{v}}")
	f.Fuzz(func(t *testing.T, text, value string) {
		if got := (Vars{}).Expand(text); got != text {
			t.Fatalf("without variables %q became %q", text, got)
		}
		if got := (Vars{"v": value}).Expand(text + "{{v}}"); !strings.HasSuffix(got, value) {
			t.Fatalf("%q was not filled with %q: %q", text, value, got)
		}
	})
}

func FuzzGrant(f *testing.F) {
	for _, life := range []string{`60`, `" 1.5"`, `-1`, `1e300`, `"NaN"`, `"Inf"`, `{}`} {
		f.Add([]byte(`{"a":{"t":"x"},"expires_in":` + life + `}`))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		grant, err := parseGrant(config.TokenFetch{TokenPath: "a.t", ErrorPath: "e"}, 200, body)
		if err == nil && (grant.Token == "" || grant.Lifetime < 0 || grant.Lifetime > longestLife) {
			t.Fatalf("%q gave %+v", body, grant)
		}
	})
}

func FuzzSecret(f *testing.F) {
	f.Add([]byte(`{"f":"Basic dTpwOnE="}`))
	f.Add([]byte(`{"f":"MARK"}`))
	wanted := []config.SecretVar{{Name: "user", Field: "f", Transform: "basic_username"}}
	f.Fuzz(func(t *testing.T, text []byte) {
		vars, err := parseSecret(text, wanted)
		if strings.Contains(vars["user"], ":") || err != nil && strings.Contains(err.Error(), "MARK") {
			t.Fatalf("%q gave %v, %v", text, vars, err)
		}
	})
}
