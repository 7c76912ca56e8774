package credentials

import (
	"encoding/json"
	"fmt"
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

// FuzzRedact requires that a JSON body stays JSON, and that no spelling of the secret is left in it.
func FuzzRedact(f *testing.F) {
	f.Add(`a "quoted" \ text`, "\n", uint16(0b101))
	f.Add(`\"`, `"`, uint16(0))
	f.Fuzz(func(t *testing.T, before, after string, escapes uint16) {
		const secret = `k3y+/="\z`
		var spelled strings.Builder
		for i, c := range secret {
			if escapes>>i&1 == 1 {
				fmt.Fprintf(&spelled, `\u%04X`, c)
			} else {
				spelled.WriteString(strings.NewReplacer(`"`, `\"`, `\`, `\\`).Replace(string(c)))
			}
		}
		Redact(before+spelled.String()+after, secret) // any text at all must be safe to scan
		opening, _ := json.Marshal(before)
		closing, _ := json.Marshal(after)
		body := fmt.Sprintf(`[%s,"%s",%s]`, opening, &spelled, closing)
		var got []string
		if redacted := Redact(body, secret); json.Unmarshal([]byte(redacted), &got) != nil || got[1] != "[redacted]" {
			t.Fatalf("%s became %s", body, redacted)
		}
	})
}
