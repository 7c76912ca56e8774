package gateway

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"golang.org/x/text/language"
	"golang.org/x/text/message"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// schemaFiles loads schemas, and those they refer to, from disk only.
type schemaFiles struct{}

func (schemaFiles) Load(url string) (any, error) {
	path, err := jsonschema.FileLoader{}.ToFile(url)
	if err != nil {
		return nil, err
	}
	data, err := config.ReadFile(path, nil)
	if err != nil {
		return nil, err
	}
	return jsonschema.UnmarshalJSON(bytes.NewReader(data))
}

// loadSchema makes a validator of kwargs from a JSON Schema file.
func loadSchema(file string) (func(wamp.Raw) error, error) {
	compiler := jsonschema.NewCompiler()
	compiler.UseLoader(schemaFiles{})
	schema, err := compiler.Compile(file)
	if err != nil {
		return nil, fmt.Errorf("schema: %w", err)
	}
	return func(kwargs wamp.Raw) error {
		value, err := jsonschema.UnmarshalJSON(bytes.NewReader(kwargs.In(wamp.JSON).Bytes()))
		if err == nil {
			err = schema.Validate(value)
		}
		if invalid, ok := errors.AsType[*jsonschema.ValidationError](err); ok {
			return firstViolation(invalid)
		}
		return err
	}, nil
}

// firstViolation leaves out the library's heading, which holds the schema's path on disk.
func firstViolation(invalid *jsonschema.ValidationError) error {
	for len(invalid.Causes) > 0 {
		invalid = invalid.Causes[0]
	}
	place := strings.Join(append([]string{"kwargs"}, invalid.InstanceLocation...), ".")
	return fmt.Errorf("%.200s: %.300s", place, invalid.ErrorKind.LocalizedString(message.NewPrinter(language.English)))
}
