// Package contain keeps a panic on a timer or a housekeeping goroutine from ending the process.
package contain

import (
	"fmt"
	"log/slog"
	"runtime/debug"
)

// Panic logs a panic and stops it. It must be deferred directly.
func Panic(log *slog.Logger, work string) {
	if reason := recover(); reason != nil {
		log.Error(work+" failed", "reason", fmt.Sprint(reason), "stack", string(debug.Stack()))
	}
}
