package promises_test

import (
	"runtime/debug"
	"slices"
)

// fullOr gives the race detector, which is ten times slower, less work. `make test` runs
// this package both with and without it.
func fullOr(full, raced int) int {
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		return raced
	}
	return full
}
