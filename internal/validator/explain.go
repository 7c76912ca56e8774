package validator

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/santhosh-tekuri/jsonschema/v6/kind"
	"golang.org/x/text/language"
	"golang.org/x/text/message"
)

// explain gives one violation. The library's own text lists them all, under the
// schema's path on disk.
func explain(name string, invalid *jsonschema.ValidationError) error {
	cause := likeliestCause(invalid)
	place := strings.Join(append([]string{name}, cause.InstanceLocation...), ".")
	switch cause.ErrorKind.(type) {
	case *kind.RefCycle:
		return fmt.Errorf("%.200s: its schema refers to itself without end", place)
	case *kind.FalseSchema:
		return fmt.Errorf("%.200s: is not allowed", place)
	}
	return fmt.Errorf("%.200s: %.300s", place, cause.ErrorKind.LocalizedString(message.NewPrinter(language.English)))
}

// likeliestCause prefers the deepest violation: among alternatives, that is in the one
// the sender came nearest to. Ties go by name, since the library's order is a map's.
func likeliestCause(invalid *jsonschema.ValidationError) *jsonschema.ValidationError {
	if _, ofName := invalid.ErrorKind.(*kind.PropertyNames); ofName || len(invalid.Causes) == 0 {
		return invalid
	}
	causes := intended(invalid)
	best := likeliestCause(causes[0])
	for _, cause := range causes[1:] {
		cause = likeliestCause(cause)
		if cmp.Or(
			len(best.InstanceLocation)-len(cause.InstanceLocation),
			slices.Compare(cause.InstanceLocation, best.InstanceLocation),
			vagueness(cause)-vagueness(best),
		) < 0 {
			best = cause
		}
	}
	return best
}

// intended leaves out the alternatives that a member such as "type" rules out, unless it rules out all.
func intended(invalid *jsonschema.ValidationError) []*jsonschema.ValidationError {
	switch invalid.ErrorKind.(type) {
	case *kind.AnyOf, *kind.OneOf:
		kept := slices.DeleteFunc(slices.Clone(invalid.Causes), func(alternative *jsonschema.ValidationError) bool {
			return hasWrongTag(alternative, len(invalid.InstanceLocation)+1)
		})
		if len(kept) > 0 {
			return kept
		}
	}
	return invalid.Causes
}

func hasWrongTag(violation *jsonschema.ValidationError, depth int) bool {
	switch broken := violation.ErrorKind.(type) {
	case *kind.Const:
		return len(violation.InstanceLocation) == depth
	case *kind.Enum:
		return len(violation.InstanceLocation) == depth && len(broken.Want) == 1
	case *kind.AnyOf, *kind.OneOf:
		return false
	}
	return len(violation.InstanceLocation) <= depth &&
		slices.ContainsFunc(violation.Causes, func(cause *jsonschema.ValidationError) bool { return hasWrongTag(cause, depth) })
}

func vagueness(violation *jsonschema.ValidationError) int {
	if _, ofType := violation.ErrorKind.(*kind.Type); ofType {
		return 1
	}
	return 0
}

// explainSchema says on one line why a schema does not compile.
func explainSchema(err error) error {
	if failed, ok := errors.AsType[*jsonschema.LoadURLError](err); ok {
		return fmt.Errorf("cannot read %s: %w", PublicURL(failed.URL), failed.Err)
	}
	if failed, ok := errors.AsType[*jsonschema.SchemaValidationError](err); ok {
		if invalid, ok := errors.AsType[*jsonschema.ValidationError](failed.Err); ok {
			return fmt.Errorf("not a valid JSON Schema: %w", explain("schema", invalid))
		}
	}
	return err
}

// PublicURL is a reference less its user, password and query, which may be secret.
func PublicURL(reference string) string {
	parsed, err := url.Parse(reference)
	if err != nil {
		return "a malformed URL"
	}
	parsed.User, parsed.RawQuery = nil, ""
	return parsed.String()
}
