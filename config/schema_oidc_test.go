package config_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/protocol/auth"
)

func TestAPISpecFile(t *testing.T) {
	const spec = "{\"realm_uri\":\"${REALM}\",\n\"defaults\":{\"security\":{\"type\":\"oidc\",\"provider\":\"corp\"}},\"versions\":{\"1\":{\"base_path\":\"/a\"}}}"
	files := withDepot("api_gateway.config_file = api.json")
	without, found := mustLoad(t, options(t, files, nil))
	equal(t, strings.Contains(fmt.Sprint(found), "api.json does not exist, so no OIDC routes"), true)

	files["api.json.template"] = spec
	c, found := mustLoad(t, options(t, files, table{"REALM": "org.depot"}))
	equal(t, c.OIDC.Mounts, []auth.OIDCMount{{Base: "/a", HTTP: true, HTTPS: true, Realm: "org.depot", Provider: "corp"}})
	equal(t, strings.Contains(fmt.Sprint(found), "api.json.template:2: warning: defaults.security.provider"), true)
	*without = *c
	without.OIDC.Mounts = nil
	equal(t, config.ChangedKeys(without, c), []string{"api_gateway.config_file"})

	_, found = config.Load(options(t, files, table{"REALM": "org.other"}))
	equal(t, strings.Contains(fmt.Sprint(found.Err()), `api.json.template:1: error: realm_uri: there is no realm "org.other"`), true)

	c.OIDC.Mounts = append(c.OIDC.Mounts, c.OIDC.Mounts[0])
	equal(t, fmt.Sprint(c.Validate()), "error: api_gateway.config_file: /a/oidc/ is mounted twice")
}

func TestBondyAPISpecSample(t *testing.T) {
	samples := filepath.Join(os.Getenv("PATCHBAY_SHARED"), "samples")
	if samples == "samples" {
		t.Skip("PATCHBAY_SHARED does not name the folder with Bondy's samples")
	}
	c, _ := mustLoad(t, options(t, nil, table{"OIDC_PROVIDER_ID": "corp"},
		"security.config_file="+filepath.Join(samples, "security_config.json"), "api_gateway.config_file="+filepath.Join(samples, "oidc_api_spec.json")))
	equal(t, fmt.Sprint(c.OIDC.Mounts), "[{ /api-oicd false true com.leapsight.test corp} { /api-oicd/v1.0 false true com.leapsight.test corp}]")
}
