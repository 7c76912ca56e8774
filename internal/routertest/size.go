package routertest

import (
	"runtime/debug"
	"slices"
)

// FullOr gives the race detector, which is ten times slower, less work. `make test` runs
// the tests that use this both with and without it.
func FullOr(full, raced int) int {
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		return raced
	}
	return full
}
