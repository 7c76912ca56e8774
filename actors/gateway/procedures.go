package gateway

import (
	"crypto/sha256"
	"fmt"
	"strings"

	"github.com/patchbay-router/patchbay/actors/gateway/internal/credentials"
	"github.com/patchbay-router/patchbay/actors/gateway/internal/openapi"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/protocol/rest"
	"github.com/patchbay-router/patchbay/internal/validator"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Listing is what a service would register.
type Listing struct {
	Service string
	Routes  []*rest.Route
	// Subject and Realm are set for a service of the protocol ports.
	Subject, Realm string
	// Skipped names the operations of its OpenAPI document that have no route, and why.
	// Unchecked names the document's constraints that calls are not held to.
	Skipped, Unchecked []string
}

// sources has a digest of each file that a service was made from, by path.
type sources map[string][sha256.Size]byte

func (s sources) read(path string) ([]byte, error) {
	data, err := config.ReadFile(path, nil)
	if err == nil {
		s[path] = sha256.Sum256(data)
	}
	return data, err
}

func (p *plan) listRoutes(strictURIs bool) error {
	declared := map[string]bool{}
	for _, procedure := range p.Procedures {
		route, err := p.declaredRoute(procedure)
		if err != nil {
			return fmt.Errorf("rpc_gateway.services.%s.procedures.%s: %w", p.Name, procedure.Name, err)
		}
		p.listing.Routes = append(p.listing.Routes, route)
		if route.Realm == p.OpenAPI.Realm {
			declared[route.URI] = true
		}
	}
	if p.OpenAPI.File == "" {
		return nil
	}
	document, err := openapi.Load(openapi.Options{
		File: p.OpenAPI.File, Realm: p.OpenAPI.Realm, Prefix: p.OpenAPI.Prefix, StrictURIs: strictURIs,
		Read: p.files.read, Declared: declared, Supplied: p.holdsToken,
	})
	if err != nil {
		line := strings.Join(strings.Fields(err.Error()), " ")
		return fmt.Errorf("rpc_gateway.services.%s.openapi: %.600s", p.Name, credentials.RedactURLs(line))
	}
	p.listing.Routes = append(p.listing.Routes, document.Routes...)
	p.listing.Skipped, p.listing.Unchecked = document.Skipped, document.Unchecked
	return nil
}

func (p *plan) holdsToken(in rest.Location, name string) bool {
	place := rest.InQuery
	if p.Auth.Apply.Placement == "header" {
		place = rest.InHeader
	}
	return in == place && strings.EqualFold(name, p.Auth.Apply.Name)
}

func (p *plan) declaredRoute(declared config.Procedure) (*rest.Route, error) {
	procedure := rest.Procedure{URI: declared.URI, Realm: declared.Realm, Method: declared.Method, Path: declared.Path}
	if declared.SchemaFile != "" {
		schema, err := validator.NewSet(p.files.read).Compile(declared.SchemaFile)
		if err != nil {
			return nil, fmt.Errorf("schema: %w", err)
		}
		procedure.Validate = func(kwargs wamp.Raw) error { return schema.Check("kwargs", kwargs) }
	}
	return rest.Compile(procedure)
}
