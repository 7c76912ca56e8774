package config

import (
	"cmp"
	"path/filepath"
	"slices"

	"github.com/patchbay-router/patchbay/config/internal/schema"
	"github.com/patchbay-router/patchbay/config/internal/textfile"
	"github.com/patchbay-router/patchbay/protocol/auth"
)

// Options says where a configuration comes from. Overrides beat the
// environment, which beats the file.
type Options struct {
	// Path is the file. If it is empty, Load tries patchbay.conf in Dir and then
	// bondy.conf in $BONDY_ETC_DIR; with neither, see Config.NoFile.
	Path string
	// Dir replaces the working directory, if set.
	Dir string
	// LookupEnv replaces os.LookupEnv, if set.
	LookupEnv func(name string) (string, bool)
	// Overrides are settings written "key=value".
	Overrides []string
}

// Load reads and checks a configuration and its security file. It contacts
// nothing. The Config is nil if any diagnostic is an error.
func Load(options Options) (*Config, Diagnostics) {
	l := newLoader(options, cmp.Or(options.Path, discover(options)))
	if l.main == "" {
		return l.finish(true)
	}
	if !l.readFile(l.main, origin{}) {
		return nil, l.list
	}
	return l.finish(false)
}

// LoadText is Load for a file's contents. Options.Path, if set, names the text
// in diagnostics and anchors its relative paths, and is not read.
func LoadText(data []byte, options Options) (*Config, Diagnostics) {
	l := newLoader(options, options.Path)
	name := cmp.Or(l.main, "configuration")
	text, err := textfile.Decode(data)
	if err != nil {
		l.fail(origin{file: name}, "", "%v", err)
		return nil, l.list
	}
	l.readText(text, name, l.env.home)
	return l.finish(false)
}

func discover(options Options) string {
	workDir := absolute("", options.Dir)
	etcDir, _ := environment{lookup: options.LookupEnv, workDir: workDir, home: workDir}.get("BONDY_ETC_DIR")
	for _, candidate := range []string{filepath.Join(workDir, "patchbay.conf"), filepath.Join(etcDir, "bondy.conf")} {
		if path, exists := textfile.Locate(candidate); exists {
			return path
		}
	}
	return ""
}

// loader holds what has been read so far.
type loader struct {
	report
	env environment
	// main is the first file, as the user spelled it.
	main      string
	entries   []*entry
	overrides []*entry
	// including holds the files now being read; filesRead counts all of them.
	including []string
	filesRead int
}

func newLoader(options Options, path string) *loader {
	workDir := absolute("", options.Dir)
	l := &loader{env: environment{lookup: options.LookupEnv, workDir: workDir, home: workDir}}
	if path != "" {
		if options.Dir != "" {
			path = absolute(workDir, path)
		}
		l.main, _ = textfile.Locate(path)
		l.env.home = absolute("", filepath.Dir(path))
	}
	l.readOverrides(options.Overrides)
	return l
}

func (l *loader) finish(noFile bool) (*Config, Diagnostics) {
	c := &Config{File: l.main, env: &l.env}
	b := l.bind(c, &l.report)
	for _, key := range b.schema.Keys {
		b.apply(key)
	}
	c.NoFile = noFile && c.Security.ConfigFile == ""
	b.deriveDefaults(c)

	check := &checker{report: &l.report, config: c, locate: b.locate, failed: b.failed}
	if c.NoFile {
		c.Realms, _ = auth.ResolveRealms([]auth.Realm{{URI: "realm1", Open: true}}, auth.SpecRules{})
		if path, exists := textfile.Locate(usualSecurityFile(c)); exists {
			l.warn(origin{file: path}, "", "not read, since there is no configuration file: write patchbay.conf, even an empty one, or set security.config_file")
		}
	} else {
		c.Realms = l.readRealms(c, b)
	}
	c.OIDC.Mounts = l.readOIDCMounts(c, b)
	check.run(b.schema)

	l.sort()
	if l.list.Err() != nil {
		return nil, l.list
	}
	return c, l.list
}

// deriveDefaults sets the defaults that depend on other keys.
func (b *binding) deriveDefaults(c *Config) {
	for _, listener := range c.TCPListeners() {
		key := listener.Name + ".ip"
		switch {
		case b.isSet(key):
			if c.NoFile && listener.Enabled && !listener.IsLoopback() {
				b.warn(b.locate(key), key, "anyone who can reach this address can use the open realm realm1")
			}
		case listener == &c.EventBus.TCP || listener == &c.EventBus.TLS:
			listener.IP = c.Listeners.HTTP.IP
			if !b.isSet(listener.Name + ".ip_version") {
				listener.IPVersion = c.Listeners.HTTP.IPVersion
			}
		case c.NoFile || listener.IsLoopback():
			listener.IP = "127.0.0.1"
			if listener.IPVersion == 6 {
				listener.IP = "::1"
			}
		}
	}
	ticket, rpc := &c.Security.Ticket, &c.JSONRPC
	b.lowerTo("security.ticket.expiry_time", &ticket.ExpiryTime, "security.ticket.max_expiry_time", ticket.MaxExpiryTime)
	b.lowerTo("jsonrpc.default_request_time", &rpc.DefaultRequestTime, "jsonrpc.max_request_time", rpc.MaxRequestTime)
}

func usualSecurityFile(c *Config) string {
	return filepath.Join(c.Operations.EtcDir, "security_config.json")
}

// readRealms returns nil if the security file is unusable.
func (l *loader) readRealms(c *Config, b *binding) []auth.Realm {
	const key = "security.config_file"
	if b.failed[key] {
		return nil
	}
	usual := usualSecurityFile(c)
	path, exists := textfile.Locate(cmp.Or(c.Security.ConfigFile, usual))
	if !exists && c.Security.ConfigFile == "" {
		l.warn(origin{file: l.main}, key, `not set, so only the closed master realm exists. To add a realm, write %s, `+
			`for instance [{"uri": "realm1", "security_enabled": false}] for one that is open to all`, usual)
		realms, _ := auth.ResolveRealms(nil, auth.SpecRules{})
		return realms
	}
	c.Security.ConfigFile = path
	text, ok := l.readNamed(path, key, b)
	if !ok {
		return nil
	}
	realms, problems := auth.ParseRealms([]byte(text), c.Security.specRules())
	l.addRealmProblems(path, problems)
	return realms
}

// readNamed reads the JSON file that a key names, or reports why it cannot.
func (l *loader) readNamed(path, key string, b *binding) (text string, ok bool) {
	text, failures, err := readExpanded(path, l.env.get)
	if err != nil {
		l.fail(b.locate(key), key, "%v", err)
	}
	for _, failure := range failures {
		l.fail(origin{path, failure.Line}, "", "%v", failure.Err)
	}
	return text, err == nil && len(failures) == 0
}

func (r *report) addRealmProblems(file string, problems []auth.SpecProblem) {
	for _, p := range problems {
		r.list = append(r.list, Diagnostic{Warning: p.Warning, File: file, Line: p.Line, Message: p.String()})
	}
}

// sort orders diagnostics by line within each file, the main file first.
func (l *loader) sort() {
	rank := map[string]int{l.main: 0}
	for _, d := range l.list {
		if _, seen := rank[d.File]; !seen {
			rank[d.File] = len(rank)
		}
	}
	slices.SortStableFunc(l.list, func(a, b Diagnostic) int { return cmp.Or(rank[a.File]-rank[b.File], a.Line-b.Line) })
}

// reference returns every key, with a placeholder for each name that users pick.
func reference() *schema.Schema {
	return schema.Fill(new(Config).declare, func(_ schema.Scope, variable string, _ bool) []string { return []string{variable} })
}
