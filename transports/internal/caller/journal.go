package caller

import (
	"context"
	"log/slog"
	"strings"

	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Journal logs calls, as jsonrpc.request_logs and response_logs say, and all failures.
type Journal struct {
	log                 *slog.Logger
	requests, responses bool
}

// Entry is a call that has ended.
type Entry struct {
	Method, CorrelationID string
	Params, Result        wamp.Raw
	// Failure is the type of the error, if any. Its message could quote a secret.
	Failure string
}

// NewJournal returns a journal that writes to log.
func NewJournal(settings config.JSONRPC, log *slog.Logger) *Journal {
	return &Journal{log, settings.RequestLogs, settings.ResponseLogs}
}

// Record logs a call, if it is of a kind that is logged.
func (j *Journal) Record(e Entry) {
	if e.Failure == "" && !j.requests && !j.responses || !j.log.Enabled(context.Background(), slog.LevelInfo) {
		return
	}
	const longestName = 256
	message, fields := "call", []any{"method", e.Method[:min(len(e.Method), longestName)], "correlation_id", e.CorrelationID}
	// These take credentials by position too, where no key marks them.
	discreet := e.Method == "rpc.login" || strings.HasPrefix(realm.Canonical(e.Method), "bondy.ticket.")
	if !discreet {
		fields = append(fields, "params", jsonrpc.ForLog(e.Params))
	}
	if e.Failure != "" {
		message, fields = "call failed", append(fields, "error", e.Failure[:min(len(e.Failure), longestName)])
	} else if j.responses && !discreet {
		fields = append(fields, "result", jsonrpc.ForLog(e.Result))
	}
	j.log.Info(message, fields...)
}
