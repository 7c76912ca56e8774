package openapi

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/patchbay-router/patchbay/internal/validator"
)

// schemas rewrites a document's schemas, of either version, as JSON Schema 2020-12.
// The library's own validator rounds large integers and has no bound on its work.
type schemas struct {
	set *validator.Set
	// shared has the URL of each schema that is referred to, so that it compiles once.
	shared map[*openapi3.Schema]string
	count  int
	// unresolved has, by name, the errors of references that stand as unreadable files.
	unresolved map[string]error
	unchecked  map[string]bool
}

func newSchemas() *schemas {
	s := &schemas{shared: map[*openapi3.Schema]string{}, unresolved: map[string]error{}, unchecked: map[string]bool{}}
	s.set = validator.NewSet(func(path string) ([]byte, error) { return nil, s.unresolved[filepath.Base(path)] })
	return s
}

func (s *schemas) nextName() string {
	s.count++
	return strconv.Itoa(s.count)
}

func (s *schemas) compile(document any) (*validator.Validator, error) {
	url := "mem:///" + s.nextName()
	if err := s.set.Add(url, document); err != nil {
		return nil, err
	}
	compiled, err := s.set.Compile(url)
	if reason, ok := errors.AsType[unresolved](err); ok {
		return nil, reason
	}
	return compiled, err
}

func (s *schemas) convert(reference *openapi3.SchemaRef) any {
	if reference == nil || reference.Value == nil {
		return true
	}
	if reference.Ref == "" {
		return s.rewrite(reference.Value)
	}
	url, known := s.shared[reference.Value]
	if !known {
		url = "mem:///" + s.nextName()
		s.shared[reference.Value] = url
		_ = s.set.Add(url, s.rewrite(reference.Value)) // the URL is new and well formed
	}
	return map[string]any{"$ref": url}
}

// constraints are the keywords that mean the same in both versions and hold no schema.
var constraints = []string{
	"type", "enum", "const", "minimum", "maximum", "multipleOf", "minLength", "maxLength", "minItems", "maxItems",
	"uniqueItems", "minContains", "maxContains", "minProperties", "maxProperties", "dependentRequired",
}

func (s *schemas) rewrite(schema *openapi3.Schema) any {
	if err := unresolvedIn(schema.Extensions); err != nil {
		name := s.nextName()
		s.unresolved[name] = err
		return map[string]any{"$ref": "file:///" + name}
	}
	spelled, _ := schema.MarshalYAML() // it only builds a map
	keywords, ok := spelled.(map[string]any)
	if !ok {
		return spelled
	}
	out := map[string]any{}
	for keyword, value := range keywords {
		if slices.Contains(constraints, keyword) {
			out[keyword] = plain(value)
		} else if converted := s.convertWithin(value); converted != nil && keyword != "$defs" && keyword != "contentSchema" {
			out[keyword] = converted
		}
	}
	s.adjust(schema, out)
	if schema.Nullable {
		return map[string]any{"if": map[string]any{"type": "null"}, "else": out}
	}
	return out
}

// convertWithin returns nil for a keyword's value that holds no schema.
func (s *schemas) convertWithin(value any) any {
	switch value := value.(type) {
	case *openapi3.SchemaRef:
		return s.convert(value)
	case *openapi3.BoolSchema:
		if value.Schema == nil {
			return *value.Has
		}
		return s.convert(value.Schema)
	case openapi3.SchemaRefs:
		list := make([]any, len(value))
		for i, item := range value {
			list[i] = s.convert(item)
		}
		return list
	case openapi3.Schemas:
		dict := make(map[string]any, len(value))
		for name, item := range value {
			dict[name] = s.convert(item)
		}
		return dict
	}
	return nil
}

// adjust covers the keywords whose meaning in OpenAPI is not that in JSON Schema.
func (s *schemas) adjust(schema *openapi3.Schema, out map[string]any) {
	exclude(out, "minimum", "exclusiveMinimum", schema.ExclusiveMin)
	exclude(out, "maximum", "exclusiveMaximum", schema.ExclusiveMax)
	var required []any
	for _, name := range slices.Compact(slices.Sorted(slices.Values(schema.Required))) {
		// A read-only property is required of responses only.
		if p := schema.Properties[name]; p == nil || p.Value == nil || !p.Value.ReadOnly {
			required = append(required, name)
		}
	}
	if required != nil {
		out["required"] = required
	}
	if schema.Discriminator != nil && len(schema.OneOf) > 0 && len(schema.AnyOf) == 0 {
		// The discriminator tells the alternatives apart, so their schemas may overlap.
		out["anyOf"] = out["oneOf"]
		delete(out, "oneOf")
	}
	if slices.ContainsFunc(schema.Enum, rounded) || rounded(schema.Const) {
		delete(out, "enum")
		delete(out, "const")
		s.unchecked["an enum or const with a number of 2^53 or more"] = true
	}
	if schema.DynamicRef != "" {
		s.unchecked[printable("$dynamicRef "+validator.PublicURL(schema.DynamicRef))] = true
	}
	if schema.Pattern != "" {
		pattern := unicodeEscape.ReplaceAllStringFunc(schema.Pattern, respellEscape)
		if _, err := regexp.Compile(pattern); err == nil {
			out["pattern"] = pattern
		} else {
			s.unchecked[printable(fmt.Sprintf("pattern %.200s, which is beyond RE2", schema.Pattern))] = true
		}
	}
}

// rounded reports whether the library may have lost digits of a number in the document.
func rounded(value any) bool {
	number, _ := value.(float64)
	return math.Abs(number) >= 1<<53
}

// unicodeEscape also matches an escaped backslash, so as not to start within one.
var unicodeEscape = regexp.MustCompile(`\\\\|\\u[0-9A-Fa-f]{4}`)

func respellEscape(escape string) string {
	if digits, ok := strings.CutPrefix(escape, `\u`); ok {
		return `\x{` + digits + `}`
	}
	return escape
}

func exclude(out map[string]any, inclusive, exclusive string, bound openapi3.ExclusiveBound) {
	if bound.Value != nil {
		out[exclusive] = plain(bound.Value)
	} else if bound.Bool != nil && *bound.Bool && out[inclusive] != nil {
		out[exclusive] = out[inclusive]
		delete(out, inclusive)
	}
}

// plain is a value in the types of decoded JSON. One that has none fails the compilation.
func plain(value any) (decoded any) {
	text, err := json.Marshal(value)
	if err != nil {
		return value
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	_ = decoder.Decode(&decoded) // it has just been encoded
	return decoded
}

// objectSchema is a schema that admits only the listed properties.
type objectSchema struct {
	properties map[string]any
	required   []any
}

func (o *objectSchema) add(name string, schema any, required bool) {
	if o.properties[name] = schema; required {
		o.required = append(o.required, name)
	}
}

func (o *objectSchema) document() any {
	return map[string]any{"properties": o.properties, "required": append([]any{}, o.required...), "additionalProperties": false}
}
