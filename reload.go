package patchbay

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/patchbay-router/patchbay/actors/gateway"
	"github.com/patchbay-router/patchbay/config"
)

// registrationPatience is how long a reload waits for gateway procedures to register.
const registrationPatience = 10 * time.Second

type reloads struct {
	// mu lets one reload run at a time.
	mu sync.Mutex
	// latest is the configuration last loaded. Router.config remains the truth about
	// the settings that need a restart.
	latest atomic.Pointer[config.Config]
	source *config.Options
	level  *slog.LevelVar
}

// Reloaded says what a reload did.
type Reloaded struct {
	// Applied names the keys whose new values are in force; "security.config_file"
	// stands for any change to the realms, and "rpc_gateway.services.<name>" for a
	// service added or removed. Certificates and the files of gateway services are
	// read again whether or not their keys changed.
	Applied []string
	// NeedsRestart names the keys that keep the values they had at the start.
	NeedsRestart []string
	Warnings     []string
}

// WithConfigSource says how the configuration was loaded, so that ReloadFile and the
// admin route /reload can load it again.
func WithConfigSource(source config.Options) Option {
	return func(r *Router) { r.reloads.source = &source }
}

// WithLogLevel has level follow log.level, at the start and at each reload.
func WithLogLevel(level *slog.LevelVar) Option {
	return func(r *Router) {
		r.reloads.level = level
		level.Set(r.config.Operations.LogLevel)
	}
}

// Reload changes realms, users, grants, certificates, gateway services, the admin
// token and the log level while sessions stay connected, unless their access is
// withdrawn. On an error nothing has changed. The router then owns cfg, which must
// not be a value that it was given before.
func (r *Router) Reload(cfg *config.Config) (Reloaded, error) {
	return r.reload(func() (*config.Config, config.Diagnostics, error) { return cfg, nil, cfg.Validate() })
}

// ReloadFile is Reload from the file that WithConfigSource leads to.
func (r *Router) ReloadFile() (Reloaded, error) {
	return r.reload(func() (*config.Config, config.Diagnostics, error) {
		if r.reloads.source == nil || r.config.File == "" {
			return nil, nil, errors.New("the router was not started from a configuration file")
		}
		// Searching again could fall back on another file, or on the open default realm.
		source := *r.reloads.source
		source.Path = r.config.File
		cfg, diagnostics := config.Load(source)
		// A file that no key names may be absent at the start, but to lose it would end every session.
		if before := r.reloads.latest.Load().Security.ConfigFile; cfg != nil && before != "" && cfg.Security.ConfigFile == "" {
			return nil, nil, fmt.Errorf("no security file was found in place of %s; to remove every realm, write [] in it", before)
		}
		return cfg, diagnostics, diagnostics.Err()
	})
}

func (r *Router) reload(load func() (*config.Config, config.Diagnostics, error)) (Reloaded, error) {
	r.reloads.mu.Lock()
	defer r.reloads.mu.Unlock()
	previous := r.reloads.latest.Load()
	next, diagnostics, err := load()
	var services gateway.Prepared
	if err == nil {
		services, err = r.gateway.Prepare(next.Gateway)
	}
	if err == nil {
		err = r.adopt(next)
	}
	if err != nil {
		r.log.Error("reload failed and changed nothing", "error", err)
		return Reloaded{}, fmt.Errorf("the reload failed and changed nothing: %w", err)
	}
	done := Reloaded{Applied: []string{}, NeedsRestart: []string{}, Warnings: []string{}}
	for _, warning := range diagnostics {
		done.Warnings = append(done.Warnings, warning.String())
	}
	ctx, cancel := context.WithTimeout(context.Background(), registrationPatience)
	defer cancel()
	if err := r.gateway.Install(ctx, services); err != nil {
		done.Warnings = append(done.Warnings, err.Error())
	}
	reloadable := func(key string) bool { return r.reloadable(key, next) }
	done.Applied = append(done.Applied, slices.DeleteFunc(config.ChangedKeys(previous, next), func(key string) bool { return !reloadable(key) })...)
	done.Applied = nameWholeServices(done.Applied, previous.Gateway.Services, next.Gateway.Services)
	done.NeedsRestart = append(done.NeedsRestart, slices.DeleteFunc(config.ChangedKeys(r.config, next), reloadable)...)
	for _, warning := range done.Warnings {
		r.log.Warn("reload", "warning", warning)
	}
	if len(done.NeedsRestart) > 0 {
		r.log.Warn("some changed settings need a restart", "keys", done.NeedsRestart)
	}
	r.log.Info("reloaded", "applied", done.Applied)
	return done, nil
}

// nameWholeServices puts one name in place of the dozens of keys, mostly defaults,
// of each service that was added or removed.
func nameWholeServices(keys []string, before, after []config.Service) []string {
	sides := map[string]int{}
	for _, service := range slices.Concat(before, after) {
		sides[service.Name]++
	}
	for name, count := range sides {
		if whole := "rpc_gateway.services." + strings.ReplaceAll(name, ".", `\.`); count == 1 {
			keys = append(slices.DeleteFunc(keys, func(key string) bool { return strings.HasPrefix(key, whole+".") }), whole)
		}
	}
	slices.Sort(keys)
	return keys
}

// adopt does everything that can fail before anything that has an effect.
func (r *Router) adopt(next *config.Config) error {
	if !r.serving.Load() {
		return errors.New("the router is shutting down")
	}
	if next == r.config || next == r.reloads.latest.Load() {
		return errors.New("this Config is already in use; make a new one")
	}
	var commits []func()
	for _, l := range r.listeners {
		if settings := tlsListener(next, l.Name()); settings != nil {
			commit, err := l.LoadCertificates(*settings)
			if err != nil {
				return err
			}
			commits = append(commits, commit)
		}
	}
	if err := r.security.Load(next.Realms); err != nil {
		return err
	}
	for _, commit := range commits {
		commit()
	}
	if r.reloads.level != nil {
		r.reloads.level.Set(next.Operations.LogLevel)
	}
	r.reloads.latest.Store(next)
	return nil
}

// tlsListener returns the settings of an enabled TLS listener, or nil.
func tlsListener(cfg *config.Config, name string) *config.Listener {
	for _, l := range cfg.TCPListeners() {
		if l.Name == name && l.Enabled && l.TLS != nil {
			return l
		}
	}
	return nil
}

func (r *Router) reloadable(key string, next *config.Config) bool {
	switch key {
	case "security.config_file", "admin_api.token", "admin_api.allowed_hosts", "cert_manager.cacertfile":
		return true
	case "log.level":
		return r.reloads.level != nil
	}
	for _, setting := range []string{".certfile", ".keyfile", ".cacertfile", ".versions", ".verify", ".fail_if_no_peer_cert"} {
		if name, ok := strings.CutSuffix(key, setting); ok && tlsListener(r.config, name) != nil {
			return tlsListener(next, name) != nil
		}
	}
	return strings.HasPrefix(key, "rpc_gateway.services.")
}
