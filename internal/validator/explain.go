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
	best := likeliestCause(invalid.Causes[0])
	for _, cause := range invalid.Causes[1:] {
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
