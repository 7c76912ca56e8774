package config

import (
	"slices"
	"strings"
	"time"

	"github.com/patchbay-router/patchbay/config/internal/schema"
	"github.com/patchbay-router/patchbay/config/internal/textfile"
	"github.com/patchbay-router/patchbay/protocol/auth"
)

const apiSpecKey = "api_gateway.config_file"

// OIDC says where and how browsers log in with the realms' OpenID Connect providers.
type OIDC struct {
	// APISpecFile is the file that Mounts came from, if any.
	APISpecFile string
	Mounts      []auth.OIDCMount
	// LoginTimeout is how long a user may stay at the provider.
	LoginTimeout    time.Duration
	RefreshInterval time.Duration
}

func (o *OIDC) declare(s schema.Scope) {
	s.Path(apiSpecKey, &o.APISpecFile, "", "JSON API specifications that mount the OIDC routes.")
	s.Timeout("security.oidc.login_timeout", &o.LoginTimeout, "5m", "Time from the login route to the callback.")
	s.Timeout("security.oidc.refresh_interval", &o.RefreshInterval, "30s", "How often open sessions are checked for provider tokens that are about to expire.")
}

// check is for mounts made in Go: a file's are checked as it is read.
func (o *OIDC) check(k *checker) {
	if o.APISpecFile != "" && k.config.env == nil {
		k.invalid(apiSpecKey, "only Load reads the file; set OIDC.Mounts instead")
	}
	for i, mount := range o.Mounts {
		switch k.realm(apiSpecKey, mount.Realm); {
		case !auth.FitsCookieName(mount.Realm):
			k.invalid(apiSpecKey, "the realm %q cannot be part of a cookie's name", mount.Realm)
		case !strings.HasPrefix(mount.Base+"/", "/") || strings.HasSuffix(mount.Base, "/"):
			k.invalid(apiSpecKey, "the base %q must start with a slash and not end with one", mount.Base)
		case !mount.HTTP && !mount.HTTPS:
			k.invalid(apiSpecKey, "%s/oidc/ is served over neither HTTP nor HTTPS", mount.Base)
		case slices.ContainsFunc(o.Mounts[:i], mount.Overlaps):
			k.invalid(apiSpecKey, "%s/oidc/ is mounted twice", mount.Base)
		}
	}
}

// readOIDCMounts lets the file be missing, as Bondy does: its stock configuration names one.
func (l *loader) readOIDCMounts(c *Config, b *binding) []auth.OIDCMount {
	if c.OIDC.APISpecFile == "" || b.failed[apiSpecKey] || c.Realms == nil {
		return nil
	}
	path, exists := textfile.Locate(c.OIDC.APISpecFile)
	if !exists {
		l.warn(b.locate(apiSpecKey), apiSpecKey, "%s does not exist, so no OIDC routes are mounted", path)
		return nil
	}
	text, ok := l.readNamed(path, apiSpecKey, b)
	if !ok {
		return nil
	}
	mounts, problems := auth.ParseAPISpecs([]byte(text), c.Realms, l.env.get)
	l.addRealmProblems(path, problems)
	return mounts
}
