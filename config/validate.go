package config

import (
	"reflect"

	"github.com/patchbay-router/patchbay/config/internal/schema"
	"github.com/patchbay-router/patchbay/protocol/auth"
)

// Validate applies Load's checks to a value made or edited in Go, and returns
// all the errors joined. It also resolves c.Realms, so call it before use. It
// writes nothing to a value that Load or Validate has already passed.
func (c *Config) Validate() error {
	check := &checker{report: &report{}, config: c, locate: func(string) origin { return origin{} }, failed: map[string]bool{}}
	keys := schema.Bind(c.declare)
	for _, key := range keys.Keys {
		if err := key.Check(); err != nil {
			check.invalid(key.Name(), "%v", err)
		}
	}
	realms, problems := auth.ResolveRealms(c.Realms, c.Security.specRules())
	check.addRealmProblems("", problems)
	if realms != nil && !reflect.DeepEqual(realms, c.Realms) {
		c.Realms = realms
	}
	check.run(keys)
	return check.list.Err()
}

// checker applies the rules that span several keys. Each area's are in its own file.
type checker struct {
	*report
	config *Config
	locate func(key string) origin
	failed map[string]bool
}

func (k *checker) run(keys *schema.Schema) {
	seen := map[string]bool{}
	for _, key := range keys.Keys {
		name := key.Name()
		if key.Required && key.Get() == "" {
			k.invalid(name, "is required")
		}
		if key.Required && seen[name] {
			k.invalid(name, "is declared twice; give each its own Name")
		}
		seen[name] = true
	}
	c := k.config
	c.Listeners.check(k)
	c.WAMP.check(k)
	c.Security.check(k)
	c.Gateway.check(k)
	c.HTTPTransports.check(k)
	c.OIDC.check(k)
	c.JSONRPC.check(k)
	c.EventBus.check(k)
	c.Cluster.check(k)
}

// invalid reports a key once: what follows from its first error is noise.
func (k *checker) invalid(key, format string, args ...any) {
	if !k.failed[key] {
		k.failed[key] = true
		k.fail(k.locate(key), key, format, args...)
	}
}

func (k *checker) doubtful(key, format string, args ...any) {
	k.warn(k.locate(key), key, format, args...)
}

// need reports key as missing if its value is empty.
func (k *checker) need(key, value, because string) {
	if value == "" {
		k.invalid(key, "is required with %s", because)
	}
}

// realm checks a key that names a realm, and returns the realm if it can be used.
func (k *checker) realm(key, uri string) *auth.Realm {
	switch realm := k.config.Realm(uri); {
	case uri == "" || k.config.Realms == nil: // Without realms, the security file has an error of its own.
	case realm == nil:
		k.invalid(key, "there is no realm %q in the security file", uri)
	case realm.IsPrototype:
		k.invalid(key, "the realm %q is a prototype, which has no sessions", uri)
	default:
		return realm
	}
	return nil
}

// under spells the prefix of the keys of one named element, with its final dot.
func under(prefix, name string) string { return prefix + "." + schema.Join([]string{name}) + "." }
