package gateway

import (
	"fmt"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/validator"
	"github.com/patchbay-router/patchbay/protocol/rest"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Listing is what a service would register.
type Listing struct {
	Routes []*rest.Route
	// Skipped names what was left out, and why, a line each.
	Skipped []string
}

// Procedures lists a service's procedures. It reads the files that the service
// names and contacts nothing.
func Procedures(service config.Service) (Listing, error) {
	var listing Listing
	for _, declared := range service.Procedures {
		route, err := declaredRoute(declared)
		if err != nil {
			return Listing{}, fmt.Errorf("rpc_gateway.services.%s.procedures.%s: %w", service.Name, declared.Name, err)
		}
		listing.Routes = append(listing.Routes, route)
	}
	return listing, nil
}

func declaredRoute(declared config.Procedure) (*rest.Route, error) {
	procedure := rest.Procedure{URI: declared.URI, Realm: declared.Realm, Method: declared.Method, Path: declared.Path}
	if declared.SchemaFile != "" {
		read := func(path string) ([]byte, error) { return config.ReadFile(path, nil) }
		schema, err := validator.NewSet(read).Compile(declared.SchemaFile)
		if err != nil {
			return nil, fmt.Errorf("schema: %w", err)
		}
		procedure.Validate = func(kwargs wamp.Raw) error { return schema.Check("kwargs", kwargs) }
	}
	return rest.Compile(procedure)
}
