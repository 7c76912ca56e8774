package config

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay/config/internal/schema"
)

var update = flag.Bool("update", false, "rewrite docs/keys.md")

func TestKeyReferenceIsCurrent(t *testing.T) {
	const path = "../docs/keys.md"
	want := renderReference()
	if *update {
		if err := os.WriteFile(path, []byte(want), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	got, err := ReadFile(path, nil)
	if err != nil || string(got) != want {
		t.Fatalf("docs/keys.md is stale (%v); run go generate ./config", err)
	}
}

func TestEveryKeyHasHelpAndAVariableOfItsOwn(t *testing.T) {
	owners := map[string]string{}
	for _, key := range reference().Keys {
		if key.Help == "" {
			t.Errorf("%s has no help", key.Name())
		}
		variable := variableFor(key.Path)
		if owner, taken := owners[variable]; taken {
			t.Errorf("%s and %s share %s", owner, key.Name(), variable)
		}
		owners[variable] = key.Name()
	}
}

func renderReference() string {
	var out strings.Builder
	out.WriteString("# Configuration keys\n\n<!-- Generated from config/schema_*.go by `go generate ./config`. -->\n\n" +
		"The syntax is in [configuration.md](configuration.md). `$name` marks a name that you pick.\n")
	all, section := reference(), ""
	for _, key := range all.Keys {
		if key.Section != section {
			section = key.Section
			fmt.Fprintf(&out, "\n## %s\n\n| Key | Type | Default | Meaning |\n|---|---|---|---|\n", section)
		}
		def, help := "", key.Help
		if key.Default != "" {
			def = "`" + key.Default + "`"
		} else if key.Required {
			def = "required"
		}
		for _, synonym := range key.Synonyms {
			help += " Also written `" + synonym + "`."
		}
		fmt.Fprintf(&out, "| `%s` | %s | %s | %s |\n", key.Name(), key.Type, def, help)
	}
	renderRules(&out, all.Rules, "Keys with no effect", "These are accepted and named in a warning.", schema.NoEffect, schema.Noticed, schema.ErlangOnly)
	renderRules(&out, all.Rules, "Keys that are refused", "Ignoring these would be unsafe, so any value but `off` is an error.", schema.Refused)
	return out.String()
}

func renderRules(out *strings.Builder, rules []schema.Rule, title, intro string, fates ...schema.Fate) {
	var reasons []string
	keys := map[string][]string{}
	for _, rule := range rules {
		if !slices.Contains(fates, rule.Fate) {
			continue
		}
		reason := "They tune the Erlang runtime or Bondy's store."
		if rule.Fate != schema.ErlangOnly {
			reason = strings.ToUpper(rule.Reason[:1]) + strings.TrimSuffix(rule.Reason[1:], ".") + "."
		}
		if keys[reason] == nil {
			reasons = append(reasons, reason)
		}
		keys[reason] = append(keys[reason], "`"+schema.Join(rule.Pattern)+"`")
	}
	fmt.Fprintf(out, "\n## %s\n\n%s\n\n| Keys | Why |\n|---|---|\n", title, intro)
	for _, reason := range reasons {
		fmt.Fprintf(out, "| %s | %s |\n", strings.Join(keys[reason], ", "), reason)
	}
}
