package service

import (
	"context"
	"errors"
	"fmt"
	"path"
	"reflect"
	"slices"
	"strings"

	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
	"github.com/patchbay-router/patchbay/internal/validator"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Definition describes a service.
type Definition struct {
	Name, Realm string
	Routes      []*Function
	// Of the Rules that match a route the last gives its scope. The default is System.
	Rules []Rule
}

// Rule gives a scope to the routes whose names match a glob.
type Rule struct {
	Glob  string
	Scope jsonrpc.Scope
}

func (r Rule) covers(f *Function) bool {
	matches, _ := path.Match(r.Glob, f.Name)
	return matches
}

// Function describes a route.
type Function struct {
	Name, Summary  string
	Params, Result reflect.Type
	// Run and Validate get a pointer to a value of type Params. Validate is optional.
	Run      func(ctx context.Context, params any) (any, error)
	Validate func(params any) error
	// Schema is an optional JSON Schema for the params.
	Schema    string
	DebugOnly bool
}

// Route is a function as it is served. It never changes.
type Route struct {
	Function
	Service, Method string
	Scope           jsonrpc.Scope

	host *Host
	// named says that the params are a struct, whose fields these are.
	named     bool
	fields    []Field
	validator *validator.Validator
	schema    wamp.Raw
}

func (h *Host) compile(d *Definition) (routes []*Route, err error) {
	if d.Name == "rpc" || strings.HasPrefix(d.Name, "rpc.") {
		return nil, errors.New("JSON-RPC reserves that name")
	}
	if len(d.Routes) == 0 {
		return nil, errors.New("it has no routes")
	}
	for _, rule := range d.Rules {
		if _, err := path.Match(rule.Glob, ""); err != nil {
			return nil, fmt.Errorf("%q is not a valid glob", rule.Glob)
		}
		if !slices.ContainsFunc(d.Routes, rule.covers) {
			h.hub.Log.Warn("a glob given to Allow matches no route's name, which excludes the service's", "service", d.Name, "glob", rule.Glob)
		}
	}
	for _, f := range d.Routes {
		r := &Route{Function: *f, Service: d.Name, Method: d.Name + "." + f.Name, Scope: jsonrpc.System, host: h}
		for _, rule := range d.Rules {
			if rule.covers(f) {
				r.Scope = rule.Scope
			}
		}
		r.fields, r.named = fieldsOf(f.Params)
		if f.Schema != "" {
			if r.schema, err = wamp.Check(wamp.JSON, []byte(f.Schema), wamp.DefaultMaxDepth); err == nil {
				r.validator, err = validator.FromJSON(r.schema.Bytes())
			}
			if err != nil {
				return nil, fmt.Errorf("the schema of %s: %w", f.Name, err)
			}
		}
		if !f.DebugOnly || h.settings.Debug {
			routes = append(routes, r)
		}
	}
	return routes, nil
}

// Permits checks a caller against the route's scope. The realm's grants come before it.
func (r *Route) Permits(who *wamp.Identity) bool {
	if r.Scope == jsonrpc.Guest || !r.host.settings.EnablePermissions {
		return true
	}
	rights := jsonrpc.RightsOf(who.Roles, who.Permissions)
	return rights.Permit(r.Service, r.Method, r.Scope)
}

// Fields are the names that the route declares, if its params are a struct.
func (r *Route) Fields() (fields []Field, named bool) { return r.fields, r.named }

// SchemaDocument is the route's JSON Schema, or absent.
func (r *Route) SchemaDocument() wamp.Raw { return r.schema }

// TakesArray reports whether JSON-RPC params may be given by position.
func (r *Route) TakesArray() bool {
	return len(r.fields) == 0 && r.validator == nil && r.Validate == nil
}
