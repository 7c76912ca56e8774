package config

import (
	"path/filepath"
	"slices"
	"strings"

	"github.com/patchbay-router/patchbay/config/internal/conf"
	"github.com/patchbay-router/patchbay/config/internal/schema"
	"github.com/patchbay-router/patchbay/config/internal/textfile"
)

// maxIncludedFiles stops includes that multiply each other.
const maxIncludedFiles = 10000

// entry is one setting as it was written.
type entry struct {
	conf.Line
	origin origin
	// dir anchors a relative path.
	dir string
	// literal is set for flags and variables, which a shell has already expanded.
	literal bool
}

func (e *entry) name() string { return schema.Join(e.Path) }

func (l *loader) readOverrides(overrides []string) {
	at := origin{file: "command line"}
	for i, override := range overrides {
		line := conf.ParseSetting(override)
		if line.Err != nil {
			l.fail(at, "", "setting %d: expected key=value", i+1)
			continue
		}
		l.overrides = append(l.overrides, &entry{Line: line, origin: at, dir: l.env.workDir, literal: true})
	}
}

// readFile reports a file that cannot be read at from, the line that names it.
func (l *loader) readFile(path string, from origin) bool {
	text, err := textfile.Read(path)
	if err != nil {
		l.fail(from, "", "%v", err)
		return false
	}
	identity := absolute("", path)
	if target, err := filepath.EvalSymlinks(identity); err == nil {
		identity = target
	}
	if slices.Contains(l.including, identity) {
		l.fail(from, "", "%s includes itself", path)
		return false
	}
	l.including = append(l.including, identity)
	l.readText(text, path, absolute("", filepath.Dir(path)))
	l.including = l.including[:len(l.including)-1]
	return true
}

func (l *loader) readText(text, file, dir string) {
	for _, line := range conf.Parse(text) {
		e := &entry{Line: line, origin: origin{file, line.Number}, dir: dir}
		switch {
		case line.Err != nil:
			l.fail(e.origin, "", "%v", line.Err)
		case line.Path == nil:
			l.include(e)
		default:
			l.entries = append(l.entries, e)
		}
	}
}

func (l *loader) include(e *entry) {
	// $(key) sees the lines above. Their own mistakes are reported later, once.
	lookupKey := func(name string) (string, error) { return l.bind(&Config{}, &report{}).lookup(name) }
	pattern, _ := conf.Unquote(e.Value)
	globbed := strings.Contains(pattern, "*")
	pattern, failures := textfile.Expander{Env: l.env.get, Key: lookupKey}.Expand(pattern)
	for _, failure := range failures {
		l.fail(e.origin, "include", "%v", failure.Err)
	}
	if len(failures) > 0 {
		return
	}
	path, _ := textfile.Locate(absolute(e.dir, pattern))
	paths := []string{path}
	if globbed {
		paths = glob(path)
	}
	for _, path := range paths {
		if l.filesRead++; l.filesRead > maxIncludedFiles {
			l.fail(e.origin, "include", "more than %d files are included", maxIncludedFiles)
			return
		}
		l.readFile(path, e.origin)
	}
}

// glob returns, by name, the files that match and the templates that stand in
// for such files. Only '*' is special, and as in a shell it skips hidden files,
// which editors and archivers leave behind.
func glob(pattern string) []string {
	wantsHidden := strings.HasPrefix(filepath.Base(pattern), ".")
	pattern = strings.NewReplacer("[", "[[]", "?", "[?]").Replace(pattern)
	paths, _ := filepath.Glob(pattern)
	templates, _ := filepath.Glob(pattern + textfile.TemplateSuffix)
	paths = append(paths, templates...)
	for i, path := range paths {
		if plain, isTemplate := strings.CutSuffix(path, textfile.TemplateSuffix); isTemplate && slices.Contains(paths, plain) {
			paths[i] = plain
		}
	}
	slices.Sort(paths)
	return slices.DeleteFunc(slices.Compact(paths), func(path string) bool {
		return !wantsHidden && strings.HasPrefix(filepath.Base(path), ".")
	})
}
