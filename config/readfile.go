package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/patchbay-router/patchbay/config/internal/textfile"
)

// ReadFile reads a text or JSON file that the configuration names, and returns
// it as UTF-8 with "\n" line ends, however it was saved. If path does not
// exist, path.template stands in for it. In a *.template file each ${NAME} is
// filled in from lookupEnv, escaped when it is inside a JSON string.
//
// Pass Config.LookupEnv as lookupEnv; nil means the process's environment.
func ReadFile(path string, lookupEnv func(name string) (string, bool)) ([]byte, error) {
	if lookupEnv == nil {
		lookupEnv = environment{home: absolute("", filepath.Dir(path))}.get
	}
	path, _ = textfile.Locate(path)
	text, failures, err := readExpanded(path, lookupEnv)
	for _, failure := range failures {
		err = errors.Join(err, fmt.Errorf("%s:%d: %w", path, failure.Line, failure.Err))
	}
	if err != nil {
		return nil, err
	}
	return []byte(text), nil
}

func readExpanded(path string, lookupEnv func(string) (string, bool)) (string, []textfile.Error, error) {
	text, err := textfile.Read(path)
	if err != nil || !strings.HasSuffix(strings.ToLower(path), textfile.TemplateSuffix) {
		return text, nil, err
	}
	start := strings.TrimSpace(text)
	isJSON := strings.HasPrefix(start, "{") || strings.HasPrefix(start, "[")
	text, failures := textfile.Expander{Env: lookupEnv, JSON: isJSON}.Expand(text)
	return text, failures, nil
}

// LookupEnv looks in the environment that the configuration was loaded with,
// in which BONDY_ETC_DIR and its like have defaults.
func (c *Config) LookupEnv(name string) (string, bool) {
	if c.env == nil {
		return environment{home: absolute("", ".")}.get(name)
	}
	return c.env.get(name)
}

// environment adds the variables that Bondy's start script would have set.
type environment struct {
	// lookup is nil for the process's own.
	lookup func(string) (string, bool)
	// workDir anchors relative directories in variables; home, the defaults.
	workDir, home string
}

// platformVariable pairs such a variable with the key whose default it replaces.
type platformVariable struct{ name, key, fallback string }

func platformVariables() []platformVariable {
	return []platformVariable{
		{"BONDY_ETC_DIR", "platform_etc_dir", defaultEtcDir},
		{"BONDY_DATA_DIR", "platform_data_dir", defaultDataDir},
		{"BONDY_LOG_DIR", "platform_log_dir", defaultLogDir},
		{"BONDY_TMP_DIR", "platform_tmp_dir", defaultTmpDir},
		{"BONDY_ERL_NODENAME", "nodename", defaultNodeName},
	}
}

func (e environment) get(name string) (string, bool) {
	lookup := e.lookup
	if lookup == nil {
		lookup = os.LookupEnv
	}
	value, set := lookup(name)
	for _, variable := range platformVariables() {
		if variable.name != name {
			continue
		}
		base := e.workDir
		if value == "" {
			value, base = variable.fallback, e.home
		}
		if strings.HasSuffix(name, "_DIR") {
			value = absolute(base, value)
		}
		return value, true
	}
	return value, set
}

// absolute resolves path against dir, or against the working directory if dir is empty.
func absolute(dir, path string) string {
	if !filepath.IsAbs(path) {
		path = filepath.Join(dir, path)
	}
	if abs, err := filepath.Abs(path); err == nil {
		return abs
	}
	return path
}
