package config

import (
	"reflect"
	"slices"

	"github.com/patchbay-router/patchbay/config/internal/schema"
)

// ChangedKeys returns, sorted, the keys whose values differ between two
// configurations or that only one has, such as those of a new service. A change
// in the realms is listed as "security.config_file", and one in the order of
// permitted event-bus addresses as "eventbus.inbound" or "eventbus.outbound".
// One in the OIDC mounts is "api_gateway.config_file". It does not look inside
// other files, such as certificates.
func ChangedKeys(before, after *Config) []string {
	values := map[string]string{}
	for _, key := range schema.Bind(before.declare).Keys {
		values[key.Name()] = key.Get()
	}
	var changed []string
	for _, key := range schema.Bind(after.declare).Keys {
		name := key.Name()
		if value, had := values[name]; !had || value != key.Get() {
			changed = append(changed, name)
		}
		delete(values, name)
	}
	for name := range values {
		changed = append(changed, name)
	}
	if !reflect.DeepEqual(before.Realms, after.Realms) {
		changed = append(changed, "security.config_file")
	}
	if !slices.Equal(before.OIDC.Mounts, after.OIDC.Mounts) {
		changed = append(changed, apiSpecKey)
	}
	sameName := func(a, b Permitted) bool { return a.Name == b.Name }
	if !slices.EqualFunc(before.EventBus.Inbound, after.EventBus.Inbound, sameName) {
		changed = append(changed, "eventbus.inbound")
	}
	if !slices.EqualFunc(before.EventBus.Outbound, after.EventBus.Outbound, sameName) {
		changed = append(changed, "eventbus.outbound")
	}
	slices.Sort(changed)
	return slices.Compact(changed)
}
