package patchbay

import "runtime/debug"

const modulePath = "github.com/patchbay-router/patchbay"

// Version is the module's version as the Go toolchain recorded it, or "(devel)".
func Version() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, module := range append(info.Deps, &info.Main) {
			if module.Path == modulePath && module.Version != "" {
				return module.Version
			}
		}
	}
	return "(devel)"
}
