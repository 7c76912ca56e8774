package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/patchbay-router/patchbay/config/internal/conf"
	"github.com/patchbay-router/patchbay/config/internal/schema"
	"github.com/patchbay-router/patchbay/config/internal/textfile"
)

// binding pairs the entries that were read with the keys of one Config.
type binding struct {
	*report
	env    environment
	main   string
	schema *schema.Schema
	// byFoldedName narrows a search; the names that users pick still differ by case.
	byFoldedName map[string][]*schema.Key
	winners      map[*schema.Key]*entry
	// firstUnder is the first entry under each key prefix.
	firstUnder map[string]origin
	values     map[*schema.Key]*expansion
	// failed names the keys that already have an error.
	failed map[string]bool
}

// expansion is a key's text with its references filled in.
type expansion struct {
	text string
	errs []error
	done bool
}

func (l *loader) bind(c *Config, r *report) *binding {
	all := slices.Concat(l.entries, l.overrides)
	b := &binding{
		report: r, env: l.env, main: l.main, schema: schema.Fill(c.declare, pickedNames(all)),
		byFoldedName: map[string][]*schema.Key{}, winners: map[*schema.Key]*entry{}, firstUnder: map[string]origin{},
		values: map[*schema.Key]*expansion{}, failed: map[string]bool{},
	}
	for _, key := range b.schema.Keys {
		for _, name := range append([]string{key.Name()}, key.Synonyms...) {
			folded := strings.ToLower(name)
			b.byFoldedName[folded] = append(b.byFoldedName[folded], key)
		}
	}
	var strays []*entry
	for _, e := range slices.Concat(l.entries, b.environmentEntries(), l.overrides) {
		key := b.find(e.Path)
		if key == nil {
			strays = append(strays, e)
			continue
		}
		if earlier := b.winners[key]; earlier != nil && !e.literal {
			b.warn(e.origin, key.Name(), "also set at %s; this later line wins", earlier.origin)
		}
		b.winners[key] = e
		for n := 1; n < len(key.Path); n++ {
			if prefix := schema.Join(key.Path[:n]); b.firstUnder[prefix] == (origin{}) {
				b.firstUnder[prefix] = e.origin
			}
		}
	}
	b.reportStrays(strays)
	return b
}

func pickedNames(entries []*entry) schema.Names {
	return func(under schema.Scope, _ string, last bool) []string {
		var names []string
		seen := map[string]bool{}
		for _, e := range entries {
			if name, isLast, ok := under.Child(e.Path); ok && isLast == last && !seen[name] {
				names, seen[name] = append(names, name), true
			}
		}
		return names
	}
}

func (b *binding) find(path []string) *schema.Key {
	for _, key := range b.byFoldedName[strings.ToLower(schema.Join(path))] {
		if key.Matches(path) {
			return key
		}
	}
	return nil
}

func variableFor(path []string) string {
	return "PATCHBAY_" + strings.ToUpper(strings.NewReplacer(".", "_", "-", "_").Replace(strings.Join(path, "_")))
}

// environmentEntries treats an empty variable as unset, which is how compose files pass one on.
func (b *binding) environmentEntries() []*entry {
	var entries []*entry
	add := func(path []string) {
		variable := variableFor(path)
		if value, _ := b.env.get(variable); conf.Trim(value) != "" {
			line := conf.Line{Path: path, Value: conf.Trim(value)}
			entries = append(entries, &entry{Line: line, origin: origin{file: "$" + variable}, dir: b.env.workDir, literal: true})
		}
	}
	for _, key := range b.schema.Keys {
		for _, synonym := range key.Synonyms {
			add(strings.Split(synonym, "."))
		}
		add(key.Path)
	}
	for _, rule := range b.schema.Rules {
		if !slices.Contains(rule.Pattern, "*") {
			add(rule.Pattern)
		}
	}
	return entries
}

// expand returns the text of a key, set or not.
func (b *binding) expand(key *schema.Key) *expansion {
	if value := b.values[key]; value != nil {
		return value
	}
	value := &expansion{}
	b.values[key] = value
	e := b.winners[key]
	if e == nil {
		e = &entry{Line: conf.Line{Value: defaultText(key)}, dir: b.env.home}
	}
	text := e.Value
	if !key.FreeText {
		text, _ = conf.Unquote(text)
	}
	if !e.literal || key.IsPath {
		var failures []textfile.Error
		text, failures = textfile.Expander{Env: b.env.get, Key: b.lookup}.Expand(text)
		for _, failure := range failures {
			value.errs = append(value.errs, failure.Err)
		}
	}
	// A variable read from a file often ends in that file's line break.
	if text = strings.TrimRight(text, "\r\n"); !key.FreeText {
		text, _ = conf.Unquote(conf.Trim(text))
	}
	if key.IsPath && text != "" {
		text = absolute(e.dir, text)
	}
	value.text, value.done = text, true
	return value
}

func defaultText(key *schema.Key) string {
	if len(key.Path) == 1 {
		for _, variable := range platformVariables() {
			if variable.key == key.Path[0] {
				return "${" + variable.name + "}"
			}
		}
	}
	return key.Default
}

var errBrokenReference = errors.New("refers to a key that has an error")

// lookup resolves $(name). Its errors leave the name out, as it may be part of a secret.
func (b *binding) lookup(name string) (string, error) {
	path, _ := conf.ParseKey(name)
	key := b.find(path)
	if key == nil {
		return "", errors.New("$(...) names no known key; write $$( for the characters themselves")
	}
	switch value := b.expand(key); {
	case !value.done:
		return "", errors.New("$(...) leads back to this key")
	case len(value.errs) > 0:
		return "", errBrokenReference
	default:
		return value.text, nil
	}
}

// apply gives a key's field its value.
func (b *binding) apply(key *schema.Key) {
	e := b.winners[key]
	if e == nil && key.Default == "" {
		return
	}
	name, value := key.Name(), b.expand(key)
	errs := value.errs
	if len(errs) == 0 {
		if err := key.Set(value.text); err != nil {
			if e != nil && !key.Hidden {
				// The text as written, since a reference may lead to a secret.
				err = fmt.Errorf("%w; got %.60q", err, e.Value)
			}
			errs = append(errs, err)
		}
	}
	for _, err := range errs {
		b.failed[name] = true
		if e != nil || !errors.Is(err, errBrokenReference) {
			b.fail(b.locate(name), name, "%v", err)
		}
	}
	if e != nil {
		b.warnOfSpelling(key, e)
	}
}

func (b *binding) warnOfSpelling(key *schema.Key, e *entry) {
	_, quoted := conf.Unquote(e.Value)
	switch {
	case key.FreeText && quoted:
		b.warn(e.origin, key.Name(), "the quotes are part of the value; remove them if that is not meant")
	case e.Commented && key.Hidden && (e.Value == "" || strings.Count(e.Value, `"`)%2 == 1):
		b.warn(e.origin, key.Name(), "a # after a blank starts a comment, which may have cut this value; give such a value as ${NAME}")
	}
	if e.InnerHash {
		b.warn(e.origin, key.Name(), "the # is part of the value, where Bondy would cut it; a comment needs a blank before it")
	}
}

func (b *binding) winner(name string) *entry {
	path, _ := conf.ParseKey(name)
	return b.winners[b.find(path)]
}

func (b *binding) isSet(name string) bool { return b.winner(name) != nil }

// locate returns where a key was set or, failing that, where its nearest relative was.
func (b *binding) locate(name string) origin {
	if e := b.winner(name); e != nil {
		return e.origin
	}
	path, _ := conf.ParseKey(name)
	for n := len(path); n > 0; n-- {
		if at, ok := b.firstUnder[schema.Join(path[:n])]; ok {
			return at
		}
	}
	return origin{file: b.main}
}

func (b *binding) lowerTo(key string, value *time.Duration, limitKey string, limit time.Duration) {
	if *value > limit && b.isSet(key) {
		b.warn(b.locate(key), key, "lowered to %s, the value of %s", limit, limitKey)
	}
	*value = min(*value, limit)
}
