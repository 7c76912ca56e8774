package config

import (
	"log/slog"
	"time"

	"github.com/patchbay-router/patchbay/config/internal/schema"
)

// These are also the defaults of BONDY_ETC_DIR and its like.
const (
	defaultNodeName = "patchbay@127.0.0.1"
	defaultEtcDir   = "."
	defaultDataDir  = "data"
	defaultLogDir   = "log"
	defaultTmpDir   = "tmp"
)

// Operations holds what concerns the process as a whole.
type Operations struct {
	NodeName                        string
	EtcDir, DataDir, LogDir, TmpDir string
	LogLevel                        slog.Level
	// LogFormat is "text" or "json".
	LogFormat     string
	ShutdownGrace time.Duration
	Chaos         bool
	AdminToken    Secret
	// AdminHosts are the names, besides localhost, by which admin routes may be reached.
	AdminHosts  []string
	Supervision Supervision
	Tracing     Tracing
}

// Supervision allows an actor MaxRestarts restarts in any Period.
type Supervision struct {
	MaxRestarts int
	Period      time.Duration
	MaxBackoff  time.Duration
}

// Tracing exports OpenTelemetry traces.
type Tracing struct {
	Enabled     bool
	Endpoint    string
	SampleRatio float64
}

func (o *Operations) declare(s schema.Scope) {
	s.Name("nodename", &o.NodeName, defaultNodeName, "This node's name in WELCOME, in tickets and in a cluster, where the default becomes `patchbay@<host>:<port>`. `BONDY_ERL_NODENAME` replaces the default.").Require()
	s.Path("platform_etc_dir", &o.EtcDir, defaultEtcDir, "Where certificates and the security file are looked for. `BONDY_ETC_DIR` replaces the default.").Require()
	s.Path("platform_data_dir", &o.DataDir, defaultDataDir, "Where state is kept. `BONDY_DATA_DIR` replaces the default.").Require()
	s.Path("platform_log_dir", &o.LogDir, defaultLogDir, "Only for use as `$(platform_log_dir)`: logs go to standard error. `BONDY_LOG_DIR` replaces the default.").Require()
	s.Path("platform_tmp_dir", &o.TmpDir, defaultTmpDir, "Where the Unix socket goes. `BONDY_TMP_DIR` replaces the default.").Require()
	schema.Enum(s, "log.level", &o.LogLevel, "debug|info|notice|warn|warning|error|critical|alert|emergency", []slog.Level{
		slog.LevelDebug, slog.LevelInfo, slog.LevelInfo, slog.LevelWarn, slog.LevelWarn,
		slog.LevelError, slog.LevelError, slog.LevelError, slog.LevelError,
	}, "info", "Least severe level logged. `notice` is `info`, and those above `error` are `error`.")
	s.Choice("log.format", &o.LogFormat, "text|json", "text", "How log lines are written.")
	s.Duration("shutdown.grace_period", &o.ShutdownGrace, "30s", "How long calls in flight may take to finish at shutdown.")
	s.Flag("chaos.enabled", &o.Chaos, "off", "Serve the admin routes that inject faults.")
	s.Secret("admin_api.token", &o.AdminToken, "Bearer token for admin routes. Without one they are closed on a listener that is not on loopback.")
	s.List("admin_api.allowed_hosts", &o.AdminHosts, "", "Host names, without a port, by which admin routes may be reached, besides `localhost` and IP addresses.")
	s.Int("supervision.max_restarts", &o.Supervision.MaxRestarts, 0, "10", "Restarts of one actor in a period before its supervisor escalates.")
	s.Timeout("supervision.period", &o.Supervision.Period, "10s", "That period.")
	s.Timeout("supervision.max_backoff", &o.Supervision.MaxBackoff, "5s", "Longest wait before a restart.")
	s.Flag("tracing.enabled", &o.Tracing.Enabled, "off", "Export OpenTelemetry traces.")
	s.URL("tracing.endpoint", &o.Tracing.Endpoint, "http://127.0.0.1:4318", "The OTLP/HTTP collector.")
	s.Ratio("tracing.sample_ratio", &o.Tracing.SampleRatio, "1", "Share of new traces that are sampled.")
}
