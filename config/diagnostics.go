package config

import (
	"errors"
	"fmt"
	"strings"
)

// Diagnostic is one error or warning. It never holds the value of a secret or of free text.
type Diagnostic struct {
	// Warning is set when the configuration can still be used.
	Warning bool
	// File is a path, or says which flag or environment variable is meant. It may be empty.
	File string
	// Line is 0 when there is none.
	Line int
	// Key may be empty.
	Key     string
	Message string
}

// String reads "file:line: error: key: message", less the parts that are unknown.
func (d Diagnostic) String() string {
	parts := make([]string, 0, 4)
	if d.File != "" {
		parts = append(parts, origin{file: d.File, line: d.Line}.String())
	}
	if d.Warning {
		parts = append(parts, "warning")
	} else {
		parts = append(parts, "error")
	}
	if d.Key != "" {
		parts = append(parts, d.Key)
	}
	return strings.Join(append(parts, d.Message), ": ")
}

// Diagnostics lists everything found, by file and line.
type Diagnostics []Diagnostic

// Err joins the errors, one to a line. It is nil if there are only warnings.
func (ds Diagnostics) Err() error {
	var errs []error
	for _, d := range ds {
		if !d.Warning {
			errs = append(errs, errors.New(d.String()))
		}
	}
	return errors.Join(errs...)
}

// origin is where a value was written.
type origin struct {
	file string
	line int
}

func (o origin) String() string {
	if o.line == 0 {
		return o.file
	}
	return fmt.Sprintf("%s:%d", o.file, o.line)
}

// report collects diagnostics.
type report struct {
	list Diagnostics
}

func (r *report) fail(at origin, key, format string, args ...any) {
	r.list = append(r.list, Diagnostic{File: at.file, Line: at.line, Key: key, Message: fmt.Sprintf(format, args...)})
}

func (r *report) warn(at origin, key, format string, args ...any) {
	r.fail(at, key, format, args...)
	r.list[len(r.list)-1].Warning = true
}
