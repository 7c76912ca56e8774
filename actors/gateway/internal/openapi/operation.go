package openapi

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/patchbay-router/patchbay/internal/protocol/rest"
	"github.com/patchbay-router/patchbay/internal/validator"
)

type operation struct {
	*openapi3.Operation
	method, path string
	item         *openapi3.PathItem
}

func (o operation) String() string {
	if o.OperationID == "" {
		return o.method + " " + o.path
	}
	return o.method + " " + o.path + " (" + o.OperationID + ")"
}

var pathVariable = regexp.MustCompile(`\{([^{}]+)\}`)

func (t *translator) procedure(o operation) (rest.Procedure, error) {
	if err := t.supported(o); err != nil {
		return rest.Procedure{}, err
	}
	// Some documents set operations on one path apart by a fragment, which is never sent.
	path, _, _ := strings.Cut(o.path, "#")
	p := rest.Procedure{Method: o.method, Path: pathVariable.ReplaceAllString(path, "{{$1}}"), Accept: accepted(o.Responses)}
	parameters, err := t.parameters(o, path)
	if err != nil {
		return p, err
	}
	check := &kwargsCheck{named: map[string]bool{}}
	named := objectSchema{properties: map[string]any{}}
	for _, parameter := range parameters {
		param, schema, err := place(parameter)
		if err != nil {
			return p, err
		}
		for check.named[param.Kwarg] || param.Kwarg == rest.HeadersKwarg {
			param.Kwarg = parameter.In + "_" + param.Kwarg
		}
		p.Params, check.named[param.Kwarg] = append(p.Params, param), true
		named.add(param.Kwarg, t.schemas.convert(schema), parameter.Required)
	}
	if p.Body, err = t.body(o, check, &named); err != nil {
		return p, err
	}
	if check.schema, err = t.schemas.compile(named.document()); err != nil {
		return p, err
	}
	p.Validate = check.validate
	return p, nil
}

func (t *translator) supported(o operation) error {
	if err := unresolvedIn(o.Extensions); err != nil {
		return err
	}
	switch {
	case o.Extensions["$ref"] != nil:
		return errors.New("OpenAPI allows no $ref in place of an operation; bundle the document first")
	case o.method == "TRACE" || o.method == "CONNECT":
		return errors.New("the method is not supported") // TRACE would echo the token
	case !strings.HasPrefix(o.path, "/") || printable(o.path) != o.path || strings.ContainsAny(pathVariable.ReplaceAllString(o.path, ""), "{}"):
		return errors.New("the path is malformed")
	}
	own := o.item.Servers
	if o.Servers != nil && len(*o.Servers) > 0 {
		own = *o.Servers
	}
	usual := func(server *openapi3.Server) bool {
		return slices.ContainsFunc(t.document.Servers, func(other *openapi3.Server) bool {
			return strings.TrimRight(other.URL, "/") == strings.TrimRight(server.URL, "/")
		})
	}
	if len(own) > 0 && len(t.document.Servers) > 0 && !slices.ContainsFunc(own, usual) {
		return fmt.Errorf("it has a server of its own, %s", validator.PublicURL(own[0].URL))
	}
	return nil
}

// parameters lists what a caller supplies. Path variables come first, and so keep
// their names in a clash.
func (t *translator) parameters(o operation, path string) (list []*openapi3.Parameter, _ error) {
	put := func(p *openapi3.Parameter) {
		switch i := slices.IndexFunc(list, func(q *openapi3.Parameter) bool { return q.In == p.In && q.Name == p.Name }); {
		case i >= 0:
			list[i] = p
		case p.In != openapi3.ParameterInPath && !t.leftToGateway(p):
			list = append(list, p)
		}
	}
	for _, variable := range pathVariable.FindAllStringSubmatch(path, -1) {
		if !slices.ContainsFunc(list, func(p *openapi3.Parameter) bool { return p.Name == variable[1] }) {
			list = append(list, openapi3.NewPathParameter(variable[1]))
		}
	}
	for _, reference := range slices.Concat(o.item.Parameters, o.Parameters) {
		if reference == nil || reference.Value == nil {
			return nil, errors.New("a parameter is empty")
		}
		if err := unresolvedIn(reference.Value.Extensions); err != nil {
			return nil, err
		}
		put(reference.Value)
	}
	return list, nil
}

func (t *translator) leftToGateway(p *openapi3.Parameter) bool {
	// OpenAPI has these three ignored as parameters.
	ignored := slices.Contains([]string{"accept", "content-type", "authorization"}, strings.ToLower(p.Name))
	return p.In == openapi3.ParameterInHeader && (ignored || rest.ReservedHeader(p.Name)) || t.Supplied(rest.Location(p.In), p.Name)
}

func place(p *openapi3.Parameter) (rest.Param, *openapi3.SchemaRef, error) {
	param := rest.Param{Name: p.Name, Kwarg: p.Name, In: rest.Location(p.In)}
	for mediaType, content := range p.Content { // there is at most one
		if kindOf(mediaType) == jsonMedia {
			param.Style = rest.StyleJSON
		}
		return param, content.Schema, nil
	}
	method, err := p.SerializationMethod()
	if err != nil {
		return param, nil, fmt.Errorf("parameter %q: unknown location %q", p.Name, p.In)
	}
	param.Style, param.Explode = rest.Style(method.Style), method.Explode
	if p.Explode == nil {
		param.Explode = param.Style == rest.StyleForm
	}
	return param, p.Schema, nil
}

// accepted is the Accept header of an operation that does not answer in plain JSON.
func accepted(responses *openapi3.Responses) string {
	types := map[string]bool{}
	for status, response := range responses.Map() {
		if strings.HasPrefix(status, "2") && response != nil && response.Value != nil {
			for mediaType := range response.Value.Content {
				types[mediaType] = true
			}
		}
	}
	all := slices.Sorted(maps.Keys(types))
	if slices.ContainsFunc(all, func(t string) bool { return essence(t) == rest.JSONType }) {
		return ""
	}
	if i := slices.IndexFunc(all, func(t string) bool { return kindOf(t) == jsonMedia }); i >= 0 {
		return all[i]
	}
	return strings.Join(all, ", ")
}
