package auth

import (
	"fmt"
	"strings"
)

// SpecProblem is a mistake in a realm's declaration. It never holds a secret.
type SpecProblem struct {
	// Warning is set when the realm can still be used.
	Warning bool
	// Realm is the realm's URI, or "#3" for the third realm if it has none.
	Realm string
	// Field is a path such as "users[0].groups".
	Field string
	// Line is 0 when it is not known.
	Line    int
	Message string
}

// String leaves out the line, which belongs beside the file's name.
func (p SpecProblem) String() string {
	text := p.Message
	if p.Field != "" {
		text = p.Field + ": " + text
	}
	if p.Realm != "" {
		text = fmt.Sprintf("realm %q: %s", p.Realm, text)
	}
	return text
}

// specReport collects the problems of one realm.
type specReport struct {
	realm    string
	lines    map[string]int
	failed   map[string]bool
	problems []SpecProblem
}

func newSpecReport(index int, uri string) *specReport {
	if uri == "" {
		uri = fmt.Sprintf("#%d", index+1)
	}
	return &specReport{realm: uri, lines: map[string]int{}, failed: map[string]bool{}}
}

// fail reports a field once: what follows from its first error is noise.
func (r *specReport) fail(field, format string, args ...any) {
	for at := field; ; at = specParent(at) {
		if r.failed[at] {
			return
		}
		if at == "" {
			break
		}
	}
	r.failed[field] = true
	r.add(false, field, fmt.Sprintf(format, args...))
}

func (r *specReport) warn(field, format string, args ...any) {
	r.add(true, field, fmt.Sprintf(format, args...))
}

func (r *specReport) add(warning bool, field, message string) {
	at := field
	for r.lines[at] == 0 && at != "" {
		at = specParent(at)
	}
	r.problems = append(r.problems, SpecProblem{Warning: warning, Realm: r.realm, Field: field, Line: r.lines[at], Message: message})
}

func specParent(field string) string { return field[:max(strings.LastIndexAny(field, ".["), 0)] }
