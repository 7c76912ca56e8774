// Package validator checks values from peers against JSON Schemas, in bounded time
// and memory. It never uses the network.
package validator

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Validator is a compiled schema. It is safe for concurrent use; the validators
// of one Set take turns.
type Validator struct {
	schema *jsonschema.Schema
	meter  *meter
}

// FromJSON compiles a schema that refers to no other document.
func FromJSON(text []byte) (*Validator, error) {
	const name = "mem:///schema"
	document, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
	if err != nil {
		return nil, fmt.Errorf("the schema is not JSON: %w", err)
	}
	set := NewSet(nil)
	if err := set.Add(name, document); err != nil {
		return nil, err
	}
	return set.Compile(name)
}

// Set compiles schemas that may refer to each other. It is not safe for concurrent use.
type Set struct {
	compiler *jsonschema.Compiler
	meter    *meter
}

// NewSet returns a set that gets files from read, or refuses them if that is nil.
func NewSet(read func(path string) ([]byte, error)) *Set {
	s := &Set{compiler: jsonschema.NewCompiler(), meter: &meter{}}
	s.compiler.UseLoader(loader(read))
	s.meter.attach(s.compiler)
	return s
}

// Add puts a decoded schema under an absolute URL.
func (s *Set) Add(url string, document any) error { return s.compiler.AddResource(url, document) }

// Compile compiles the schema at a file's path, or at a URL given to Add.
func (s *Set) Compile(location string) (*Validator, error) {
	schema, err := s.compiler.Compile(location)
	if err != nil {
		return nil, explainSchema(err)
	}
	return &Validator{schema, s.meter}, nil
}

type loader func(path string) ([]byte, error)

var errNotAFile = errors.New("only files can be referred to")

func (read loader) Load(url string) (any, error) {
	path, err := jsonschema.FileLoader{}.ToFile(url)
	if err != nil || read == nil {
		return nil, errNotAFile
	}
	data, err := read(path)
	if err != nil {
		return nil, err
	}
	return jsonschema.UnmarshalJSON(bytes.NewReader(data))
}

// Check returns an error, fit to show the sender, unless the schema admits value. The
// error calls the value name, as in "kwargs.items.0: ...". An absent value is null.
func (v *Validator) Check(name string, value wamp.Raw) error {
	var d decoder
	decoded, err := d.decode(value)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	err = v.meter.run(d.values, func() error { return v.schema.Validate(decoded) })
	if invalid, ok := errors.AsType[*jsonschema.ValidationError](err); ok {
		return explain(name, invalid)
	} else if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}
