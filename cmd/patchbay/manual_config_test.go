package main

import (
	"cmp"
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay/config"
)

// manualFiles are what the examples take for granted.
var manualFiles = map[string]string{
	"security_config.json": manualRealms,
	"realms.json":          manualRealms,
	"petstore.yaml":        "openapi: 3.0.0\npaths: {/pets: {get: {operationId: listPets}}}\n",
}

const manualRealms = `[{"uri": "realm1", "security_enabled": false}, {"uri": "com.example.shop", "users": [{"username": "services"}]}]`

// checkExample does what `patchbay check` does in a folder with these files, and takes a warning for an error.
func checkExample(t *testing.T, at string, files map[string]string) {
	t.Helper()
	dir := t.TempDir()
	for _, set := range []map[string]string{manualFiles, files} {
		for name, text := range set {
			if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
				t.Fatal(err)
			}
		}
	}
	cfg, diagnostics := config.Load(config.Options{Dir: dir, LookupEnv: func(name string) (string, bool) {
		if !strings.Contains(files["patchbay.conf"], "${"+name+"}") {
			return "", false
		}
		return "a-value-from-the-environment", true
	}})
	for _, diagnostic := range diagnostics {
		t.Errorf("%s: %s", at, strings.ReplaceAll(diagnostic.String(), dir+string(filepath.Separator), ""))
	}
	if cfg != nil {
		if err := printProcedures(&strings.Builder{}, cfg); err != nil {
			t.Errorf("%s: %v", at, err)
		}
	}
}

// A page's blocks add up to one file, in which a key that is set again takes its new value.
func TestManualSettingsLoad(t *testing.T) {
	t.Parallel()
	blocks := 0
	for _, p := range readManual(t) {
		var lines []string
		for _, block := range p.blocks {
			if block.language != "ini" {
				continue
			}
			blocks++
			for line := range strings.Lines(block.text) {
				key, _, _ := strings.Cut(line, "=")
				lines = append(slices.DeleteFunc(lines, func(old string) bool { return strings.HasPrefix(old, key+"=") }), line)
			}
			checkExample(t, block.at, map[string]string{"patchbay.conf": strings.Join(lines, "")})
		}
	}
	wantSome(t, "ini blocks", blocks)
}

func TestManualJSONLoads(t *testing.T) {
	t.Parallel()
	securityFiles, specifications := 0, 0
	for _, p := range readManual(t) {
		var realms string
		for _, block := range p.blocks {
			switch text := strings.TrimSpace(block.text); {
			case block.language != "json":
			case !json.Valid([]byte(text)):
				t.Errorf("%s: not JSON", block.at)
			case strings.HasPrefix(text, "[") && strings.Contains(text, `"uri"`):
				securityFiles++
				realms = text
				checkExample(t, block.at, map[string]string{"patchbay.conf": "", "security_config.json": realms})
			case strings.Contains(text, `"realm_uri"`):
				specifications++
				checkExample(t, block.at, map[string]string{
					"patchbay.conf": "api_gateway.config_file = api.json", "api.json": text, "security_config.json": cmp.Or(realms, manualRealms),
				})
			}
		}
	}
	wantSome(t, "security files", securityFiles)
	wantSome(t, "API specifications", specifications)
}

var (
	dottedName = regexp.MustCompile(`^\.?([a-z_]+(?:\.[\w$*<>]+)+)\.?(?: = .*)?$`)
	// otherName matches the dotted names that are not keys.
	otherName = regexp.MustCompile(`^(` + strings.Join([]string{
		`.*\.(conf|json|db|go|md|js|log|yaml|pem|template)`,                         // files
		`(bondy|patchbay|com|rpc|bus|port|login|shop|stock|a)\..*`,                  // procedures, topics and errors
		`(wamp|eventbus)\.(error|close|session|registration|subscription|2)(\..*)?`, // the same, and subprotocols
		`wamp\.(call|cancel|(un)?register|(un)?subscribe|publish|disclose_\*)`,      // permissions
		`wamp\.(realm|transport)|error\.type`,                                       // attributes of a span
		`(rpc_gateway\.services\.billing\.)?auth\.vars\.\w+`,                        // keys with a name that the user picks
		`(authextra|data|defaults|info|meta|password_opts|versions|x_meta)\..*`,     // members of JSON objects
		`(config|json|router|sync)\.[A-Z]\w*`,                                       // Go
	}, "|") + `)$`)
)

// A page may leave out the start or the end of a key, and write * for any part.
func TestManualNamesRealKeys(t *testing.T) {
	t.Parallel()
	var keys []string
	for _, line := range readPage(t, filepath.Join(repository, "docs", "keys.md")).prose {
		if cells := strings.Split(line.text, "|"); len(cells) > 2 {
			_, aliases, _ := strings.Cut(line.text, "Also written")
			for _, key := range codeSpan.FindAllString(cells[1]+aliases, -1) {
				keys = append(keys, strings.Trim(key, "`"))
			}
		}
	}
	anyPart, names := regexp.MustCompile(`\\\*|\\\$\w+|<\w+>`), 0
	for _, p := range readManual(t) {
		for _, span := range p.spans() {
			match := dottedName.FindStringSubmatch(span.text)
			if match == nil || otherName.MatchString(match[1]) || filepath.Base(p.path) == "keys.md" {
				continue
			}
			names++
			pattern := regexp.MustCompile(`(^|\.)` + anyPart.ReplaceAllString(regexp.QuoteMeta(match[1]), `[^.]+`) + `(\.|$)`)
			if !slices.ContainsFunc(keys, pattern.MatchString) {
				t.Errorf("%s: keys.md has no %s; if it is not meant as a key, add it to otherName", span.at, match[1])
			}
		}
	}
	wantSome(t, "keys in prose", names)
}
