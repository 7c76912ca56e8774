package config

import (
	"path"
	"slices"
	"strings"
	"time"

	"github.com/patchbay-router/patchbay/config/internal/schema"
	"github.com/patchbay-router/patchbay/protocol/auth"
)

// JSONRPC holds the JSON-RPC faces. They are off while Realm is empty.
type JSONRPC struct {
	Realm              string
	Debug              bool
	DefaultRequestTime time.Duration
	MaxRequestTime     time.Duration
	MaxParallelTasks   int
	EnablePermissions  bool
	RequestLogs        bool
	ResponseLogs       bool
	BlacklistRoutes    []string
	BlacklistScope     int
	// MaxPendingNotifications bounds those that were acknowledged and have yet to end.
	MaxPendingNotifications int
	// App and Env name the session cookie.
	App, Env        string
	SessionIdleTime time.Duration
	MaxSessions     int
	JWT             JWT
	Internal        InternalAPI
}

// JWT says which outside bearer tokens are accepted: none, unless Secret or JWKSURL is set.
type JWT struct {
	Secret                                Secret
	JWKSURL, Issuer, Audience, RolesClaim string
}

// InternalAPI is the listener of the internal JSON-RPC API.
type InternalAPI struct {
	HTTPListener
	// AuthID is the user it acts as; empty means anonymous.
	AuthID string
}

func (j *JSONRPC) declare(s schema.Scope) {
	j.Internal.declare(s, listenerDefaults{"jsonrpc.internal", "off", "127.0.0.1", "8091", "10000", "off", false})
	s = s.Under("jsonrpc")
	s.Name("internal.authid", &j.Internal.AuthID, "", "The user that the internal API acts as. Unset, it is anonymous.")
	s.URI("realm", &j.Realm, "", "Serve this realm at `/public/rpc` and `/rpc/` on the public listeners.")
	s.Flag("debug", &j.Debug, "off", "Put causes and stacks in errors.")
	s.Timeout("default_request_time", &j.DefaultRequestTime, "90s", "Deadline of a request whose headers set none.")
	s.Timeout("max_request_time", &j.MaxRequestTime, "600s", "Longest deadline a header may set.")
	s.Int("max_parallel_tasks", &j.MaxParallelTasks, 1, "4096", "Requests run at once. Others wait, within their deadline.")
	s.Flag("enable_permissions", &j.EnablePermissions, "on", "Check a route's permissions. The realm's grants always apply.")
	s.Flag("request_logs", &j.RequestLogs, "off", "Log each call's params.")
	s.Flag("response_logs", &j.ResponseLogs, "off", "Log each call's result too.")
	s.List("blacklist_routes", &j.BlacklistRoutes, "", "Globs, such as `audit.*`, of methods nobody may call.")
	s.Int("blacklist_scope", &j.BlacklistScope, -1, "-1", "Also hide methods whose scope value is at most this.")
	s.Int("max_pending_notifications", &j.MaxPendingNotifications, 1, "4096", "Requests that were acknowledged and have yet to end. Together they may also hold 64 MB.")
	s.Name("app", &j.App, "patchbay", "The application's name in `rpc.status`, `rpc.discover` and the session cookie `<env>-<app>-sid`.").Require()
	s.Name("env", &j.Env, "prod", "The environment's name in `rpc.status` and the session cookie.").Require()
	s.Timeout("session_idle_time", &j.SessionIdleTime, "24h", "A stored session expires after going unused for this long.")
	s.Int("max_sessions", &j.MaxSessions, 1, "100000", "Stored sessions. Past this, a call that would start one fails.")
	s.Secret("jwt.secret", &j.JWT.Secret, "HMAC key of outside bearer tokens.")
	s.URL("jwt.jwks_url", &j.JWT.JWKSURL, "", "Where their public keys are, in place of `jsonrpc.jwt.secret`.")
	s.Template("jwt.issuer", &j.JWT.Issuer, "", "The issuer they must name.")
	s.Template("jwt.audience", &j.JWT.Audience, "", "The audience they must name.")
	s.Template("jwt.roles_claim", &j.JWT.RolesClaim, "", "The claim that lists the caller's groups.")
}

func (j *JSONRPC) check(k *checker) {
	realm := k.realm("jsonrpc.realm", j.Realm)
	if j.Internal.Enabled {
		k.need("jsonrpc.realm", j.Realm, "jsonrpc.internal.enabled")
		isUser := func(u auth.User) bool { return u.Username == auth.FoldName(j.Internal.AuthID) }
		if realm != nil && !realm.Open && j.Internal.AuthID != "" && !slices.ContainsFunc(realm.Users, isUser) {
			k.invalid("jsonrpc.internal.authid", "the realm %q has no user %q", j.Realm, j.Internal.AuthID)
		}
	}
	if j.JWT.Secret != "" && j.JWT.JWKSURL != "" {
		k.invalid("jsonrpc.jwt.jwks_url", "expected either this or jsonrpc.jwt.secret, not both")
	}
	for key, name := range map[string]string{"jsonrpc.app": j.App, "jsonrpc.env": j.Env} {
		if strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`"(),/:;<=>?@[\]{}`, r) }) {
			k.invalid(key, "%q cannot be part of a cookie's name", name)
		}
	}
	for _, glob := range j.BlacklistRoutes {
		if _, err := path.Match(glob, ""); err != nil {
			k.invalid("jsonrpc.blacklist_routes", "%q is not a valid glob", glob)
		}
	}
}
