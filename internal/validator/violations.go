package validator

import (
	"cmp"
	"errors"
	"net/url"
	"slices"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/santhosh-tekuri/jsonschema/v6/kind"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const maxViolations = 100

// Violation is one way in which a value fails its schema.
type Violation struct {
	// Path leads from the whole value to the part at fault.
	Path []string
	// Schema leads from the schema's document to the subschema that has Keyword.
	Schema           []string
	Keyword, Message string
}

// Violations is Check with the details: up to a hundred violations, in order of path.
// The error is for a value that could not be validated at all.
func (v *Validator) Violations(value wamp.Raw) ([]Violation, error) {
	var d decoder
	decoded, err := d.decode(value)
	if err == nil {
		err = v.meter.run(d.values, func() error { return v.schema.Validate(decoded) })
	}
	invalid, ok := errors.AsType[*jsonschema.ValidationError](err)
	if !ok {
		return nil, err
	}
	causes := collect(nil, invalid)
	slices.SortStableFunc(causes, func(a, b *jsonschema.ValidationError) int {
		return cmp.Or(slices.Compare(a.InstanceLocation, b.InstanceLocation), cmp.Compare(a.SchemaURL, b.SchemaURL))
	})
	var violations []Violation
	for _, cause := range causes[:min(len(causes), maxViolations)] {
		alone := &jsonschema.ValidationError{ErrorKind: cause.ErrorKind}
		violation := Violation{
			Path: cause.InstanceLocation, Schema: pointerIn(cause.SchemaURL),
			Message: strings.TrimPrefix(explain("", alone).Error(), ": "),
		}
		if keywords := cause.ErrorKind.KeywordPath(); len(keywords) > 0 {
			violation.Keyword = keywords[0]
		}
		violations = append(violations, violation)
	}
	return violations, nil
}

// collect gives one violation for a set of alternatives, of which only one had to hold.
func collect(found []*jsonschema.ValidationError, invalid *jsonschema.ValidationError) []*jsonschema.ValidationError {
	switch invalid.ErrorKind.(type) {
	case *kind.Schema, *kind.Group, *kind.Reference, *kind.AllOf:
		if len(invalid.Causes) > 0 {
			for _, cause := range invalid.Causes {
				found = collect(found, cause)
			}
			return found
		}
	}
	return append(found, likeliestCause(invalid))
}

func pointerIn(location string) (steps []string) {
	_, pointer, _ := strings.Cut(location, "#")
	for _, step := range strings.Split(pointer, "/")[1:] {
		if unescaped, err := url.PathUnescape(step); err == nil {
			step = unescaped
		}
		steps = append(steps, strings.NewReplacer("~1", "/", "~0", "~").Replace(step))
	}
	return steps
}
