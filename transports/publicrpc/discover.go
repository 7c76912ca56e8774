package publicrpc

import (
	"bytes"
	"encoding/json"
	"maps"
	"path"
	"reflect"
	"slices"
	"strings"

	"github.com/google/jsonschema-go/jsonschema"

	"github.com/patchbay-router/patchbay/actors/service"
	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// description is what is known of a method. Of a WAMP callee's, that is only its name.
type description struct {
	name, summary string
	named         bool
	fields        []service.Field
	route         *service.Route
}

// methods describes, in order of name, what the caller may call. Pattern registrations
// have no names to list, and the router's own wamp.* and bondy.* are left out.
func (x *exchange) methods() (found []description) {
	in := x.Gate.Realm()
	if in == nil {
		return nil
	}
	names := slices.AppendSeq(slices.Collect(maps.Keys(x.builtins)), in.Procedures(""))
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		d := description{name: name}
		switch b, route, known := x.find(in, name); {
		case !known:
			continue
		case b != nil:
			d.summary, d.named, d.fields = b.summary, true, b.fields
		case route != nil:
			d.summary, d.route = route.Summary, route
			d.fields, d.named = route.Fields()
		}
		found = append(found, d)
	}
	return found
}

func (x *exchange) api(params wamp.Raw) (wamp.Value, *jsonrpc.Error) {
	const longestPattern = 256
	pattern, isText := params.Get("pattern").Text()
	if _, err := path.Match(pattern, ""); err != nil || len(pattern) > longestPattern || !isText && !params.Get("pattern").Empty() {
		return nil, jsonrpc.InvalidParams("pattern must be a glob, such as stock.*, of at most %d bytes", longestPattern)
	}
	routes := wamp.List{}
	for _, d := range x.methods() {
		if matches, _ := path.Match(pattern, d.name); matches || pattern == "" {
			routes = append(routes, wamp.Dict{"route": d.name, "signature": d.signature()})
		}
	}
	return wamp.Fields{
		{Key: "api", Value: "jsonrpc"}, {Key: "version", Value: "2.0"},
		{Key: "spec", Value: "https://www.jsonrpc.org/specification"}, {Key: "routes", Value: routes},
	}, nil
}

func (d *description) signature() string {
	if !d.named {
		return "(...)"
	}
	var names []string
	for _, field := range d.fields {
		if names = append(names, field.Name); !field.Required {
			names[len(names)-1] += "?"
		}
	}
	return "(" + strings.Join(names, ", ") + ")"
}

func (x *exchange) discover(wamp.Raw) (wamp.Value, *jsonrpc.Error) {
	methods := wamp.List{}
	for _, d := range x.methods() {
		if d.name != "rpc.discover" { // OpenRPC takes that one for granted
			methods = append(methods, d.openRPC())
		}
	}
	return wamp.Fields{
		{Key: "openrpc", Value: "1.3.2"},
		{Key: "info", Value: wamp.Dict{"title": x.settings.App, "version": x.options.Version}},
		{Key: "methods", Value: methods},
	}, nil
}

func (d *description) openRPC() wamp.Dict {
	var result wamp.Value = wamp.Dict{}
	var declared wamp.Raw
	method := wamp.Dict{"name": d.name, "paramStructure": "either"}
	if d.route != nil {
		result, declared = schemaOf(d.route.Result), d.route.SchemaDocument()
	}
	if d.summary != "" {
		method["summary"] = d.summary
	}
	if len(d.fields) > 0 || d.route != nil && !d.route.TakesArray() {
		method["paramStructure"] = "by-name"
	}
	// OpenRPC wants the required ones first.
	var required, optional wamp.List
	for _, field := range d.fields {
		schema := schemaOf(field.Type)
		// A reference would lead nowhere outside its own document.
		if rule := declared.Get("properties").Get(field.Name); !rule.Absent() && !bytes.Contains(rule.Bytes(), []byte(`"$ref"`)) {
			schema = wamp.Dict{"allOf": wamp.List{schema, rule}}
		}
		if field.Required {
			required = append(required, wamp.Dict{"name": field.Name, "required": true, "schema": schema})
		} else {
			optional = append(optional, wamp.Dict{"name": field.Name, "schema": schema})
		}
	}
	method["params"], method["result"] = append(required, optional...), wamp.Dict{"name": "result", "schema": result}
	return method
}

// schemaOf gives the schema that admits anything for a type that it cannot describe.
func schemaOf(t reflect.Type) wamp.Value {
	options := &jsonschema.ForOptions{TypeSchemas: map[reflect.Type]*jsonschema.Schema{
		reflect.TypeFor[json.RawMessage](): {}, reflect.TypeFor[[]byte](): {Types: []string{"null", "string"}},
		reflect.TypeFor[service.Binary](): {Type: "string"},
	}}
	if schema, err := jsonschema.ForType(t, options); err == nil {
		if raw, err := service.Encode(schema, wamp.DefaultMaxDepth); err == nil && raw.Kind() == wamp.KindDict {
			return raw
		}
	}
	return wamp.Dict{}
}
