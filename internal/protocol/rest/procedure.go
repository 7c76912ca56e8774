// Package rest holds the rules by which a WAMP call becomes an HTTP request, and
// the response becomes its result or error.
package rest

import (
	"fmt"
	"slices"
	"strings"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Procedure describes how calls to one URI become requests. Each kwarg is used by
// the Params that name it, else by a placeholder in Path, else as Body says.
type Procedure struct {
	URI, Realm string
	// Method is in capitals.
	Method string
	// Path lies under the service's base URL and may end in a query. Each {{name}}
	// is filled by the path parameter, or else the kwarg, of that name.
	Path   string
	Params []Param
	Body   Body
	// Accept, if set, replaces the default of that header.
	Accept string
	// Validate, if set, sees the kwargs less `_headers`, always as a dict. Its
	// error's text goes to the caller, under wamp.error.invalid_argument.
	Validate func(kwargs wamp.Raw) error
}

// Location is the part of a request that holds a parameter.
type Location string

// The locations, named as in OpenAPI.
const (
	InPath   Location = "path"
	InQuery  Location = "query"
	InHeader Location = "header"
	InCookie Location = "cookie"
)

// Style is how a parameter's value is spelled.
type Style string

// The styles of OpenAPI, and StyleJSON for a parameter whose content is JSON text.
const (
	StyleSimple         Style = "simple"
	StyleLabel          Style = "label"
	StyleMatrix         Style = "matrix"
	StyleForm           Style = "form"
	StyleSpaceDelimited Style = "spaceDelimited"
	StylePipeDelimited  Style = "pipeDelimited"
	StyleDeepObject     Style = "deepObject"
	StyleJSON           Style = "json"
)

// stylesAt lists the styles that each location permits, its default first.
func stylesAt(in Location) []Style {
	switch in {
	case InPath:
		return []Style{StyleSimple, StyleLabel, StyleMatrix, StyleJSON}
	case InQuery:
		return []Style{StyleForm, StyleSpaceDelimited, StylePipeDelimited, StyleDeepObject, StyleJSON}
	case InHeader:
		return []Style{StyleSimple, StyleJSON}
	case InCookie:
		return []Style{StyleForm, StyleJSON}
	}
	return nil
}

// Param sends one kwarg to a place of its own. An absent or null kwarg is left
// out, except in the path, where it fails the call.
type Param struct {
	// Name is the parameter's name in the request.
	Name string
	// Kwarg defaults to Name.
	Kwarg string
	In    Location
	// Style defaults to simple in a path or header, and to form elsewhere.
	Style   Style
	Explode bool
}

// Route is a checked Procedure, ready to build requests. It is safe for concurrent use.
type Route struct {
	Procedure
	path, query []piece
	// taken holds the kwargs that parameters, placeholders and Body.Kwarg use.
	taken map[string]bool
}

// piece is literal text, already escaped, or else a placeholder.
type piece struct {
	literal string
	kwarg   string
	param   *Param // set for a placeholder that is a declared parameter
}

// Compile checks a procedure and fills in its defaults.
func Compile(p Procedure) (*Route, error) {
	if !ValidHeaderName(p.Method) {
		return nil, fmt.Errorf("%q is not an HTTP method", p.Method)
	}
	if !ValidHeaderValue(p.Accept) {
		return nil, fmt.Errorf("%q is not a content type", p.Accept)
	}
	r := &Route{Procedure: p, taken: map[string]bool{}}
	r.Params = slices.Clone(p.Params)
	for i := range r.Params {
		if err := r.Params[i].complete(); err != nil {
			return nil, err
		}
		r.taken[r.Params[i].Kwarg] = true
	}
	if err := r.Body.complete(p.Method); err != nil {
		return nil, err
	}
	if r.Body.Kwarg != "" {
		r.taken[r.Body.Kwarg] = true
	}
	path, query, _ := strings.Cut(p.Path, "?")
	var err error
	if r.path, err = r.parse("/" + strings.TrimLeft(path, "/")); err != nil {
		return nil, err
	}
	if r.query, err = r.parse(query); err != nil {
		return nil, err
	}
	return r, nil
}

func (p *Param) complete() error {
	styles := stylesAt(p.In)
	if styles == nil {
		return fmt.Errorf("parameter %q: unknown location %q", p.Name, p.In)
	}
	if p.Kwarg == "" {
		p.Kwarg = p.Name
	}
	if p.Style == "" {
		p.Style = styles[0]
	}
	if !slices.Contains(styles, p.Style) {
		return fmt.Errorf("parameter %q: style %s cannot be used in the %s", p.Name, p.Style, p.In)
	}
	if p.Name == "" || p.In == InHeader && !ValidHeaderName(p.Name) {
		return fmt.Errorf("%q is not a valid name for a %s parameter", p.Name, p.In)
	}
	return nil
}

func (r *Route) parse(template string) (pieces []piece, err error) {
	for template != "" {
		literal, after, opened := strings.Cut(template, "{{")
		if literal != "" {
			pieces = append(pieces, piece{literal: EscapeLiteral(literal)})
		}
		if !opened {
			break
		}
		name, after, closed := strings.Cut(after, "}}")
		if name = strings.TrimSpace(name); !closed || name == "" {
			return nil, fmt.Errorf("path %q: a placeholder must look like {{name}}", r.Path)
		}
		hole := piece{kwarg: name}
		if i := slices.IndexFunc(r.Params, func(p Param) bool { return p.In == InPath && p.Name == name }); i >= 0 {
			hole = piece{kwarg: r.Params[i].Kwarg, param: &r.Params[i]}
		}
		r.taken[hole.kwarg] = true
		pieces, template = append(pieces, hole), after
	}
	return pieces, nil
}
