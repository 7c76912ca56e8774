// Package openapi turns the operations of an OpenAPI 3.0 or 3.1 document into
// procedures. It reads files and never uses the network.
package openapi

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/patchbay-router/patchbay/internal/protocol/rest"
)

// Options says which document to read, and how to name its procedures.
type Options struct {
	File, Realm, Prefix string
	// StrictURIs respells names in lower case, digits and underscores.
	StrictURIs bool
	// Read gets the document and the files that it refers to.
	Read func(path string) ([]byte, error)
	// Declared holds the URIs that procedures entries have in Realm. Those win.
	Declared map[string]bool
	// Supplied reports whether the service fills a parameter itself, as with its token.
	Supplied func(in rest.Location, name string) bool
}

// Result is what a document yields.
type Result struct {
	Routes []*rest.Route
	// Skipped names each operation that has no route, and why.
	Skipped []string
	// Unchecked names the constraints that calls are not held to.
	Unchecked []string
}

// Load fails only if the document as a whole is unusable. That error may quote any of it.
func Load(options Options) (result Result, err error) {
	defer func() {
		if reason := recover(); reason != nil {
			err = fmt.Errorf("the document is malformed: %v", reason)
		}
	}()
	document, err := readDocument(options.File, options.Read)
	if err != nil {
		return Result{}, err
	}
	t := translator{Options: options, document: document, schemas: newSchemas(), owners: map[string]string{}}
	paths := document.Paths.Map()
	for _, path := range slices.Sorted(maps.Keys(paths)) {
		t.addPath(path, paths[path])
	}
	if len(t.Routes)+len(t.Skipped) == 0 {
		return Result{}, errors.New("the document has no operation under paths")
	}
	t.Unchecked = slices.Sorted(maps.Keys(t.schemas.unchecked))
	return t.Result, nil
}

type translator struct {
	Options
	Result
	document *openapi3.T
	schemas  *schemas
	// owners names the operation that has each URI.
	owners map[string]string
}

func (t *translator) addPath(path string, item *openapi3.PathItem) {
	if item == nil {
		return
	}
	if err := unresolvedIn(item.Extensions); err != nil {
		t.Skipped = append(t.Skipped, fmt.Sprintf("%s: %v", printable(path), err))
	}
	operations := item.Operations()
	for _, method := range slices.Sorted(maps.Keys(operations)) {
		o := operation{Operation: operations[method], method: method, path: path, item: item}
		if err := t.add(o); err != nil {
			t.Skipped = append(t.Skipped, printable(fmt.Sprintf("%s: %v", o, err)))
		}
	}
}

func (t *translator) add(o operation) error {
	uri, err := t.uri(o)
	switch {
	case err != nil:
		return err
	case t.Declared[uri]:
		return fmt.Errorf("a procedures entry overrides %s", uri)
	case t.owners[uri] != "":
		return fmt.Errorf("%s already stands for %s", uri, t.owners[uri])
	}
	procedure, err := t.procedure(o)
	if err != nil {
		return err
	}
	procedure.URI, procedure.Realm = uri, t.Realm
	route, err := rest.Compile(procedure)
	if err != nil {
		return err
	}
	t.Routes, t.owners[uri] = append(t.Routes, route), o.String()
	return nil
}
