package openapi

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/patchbay-router/patchbay/internal/protocol/rest"
)

// mediaKind is how a media type is written, in order of preference.
type mediaKind int

const (
	jsonMedia mediaKind = iota
	formMedia
	multipartMedia
	verbatimMedia
	unsupportedMedia
)

func essence(mediaType string) string {
	name, _, _ := strings.Cut(mediaType, ";")
	return strings.ToLower(strings.TrimSpace(name))
}

func kindOf(mediaType string) mediaKind {
	switch name := essence(mediaType); {
	case name == rest.JSONType || name == "text/json" || strings.HasSuffix(name, "+json"):
		return jsonMedia
	case name == rest.FormType:
		return formMedia
	case name == rest.MultipartType:
		return multipartMedia
	case strings.HasPrefix(name, "multipart/"):
		return unsupportedMedia
	}
	return verbatimMedia
}

// preferred picks among a body's media types.
func preferred(content openapi3.Content) string {
	return slices.MinFunc(slices.Collect(maps.Keys(content)), func(a, b string) int {
		if plain := essence(a) == rest.JSONType; plain != (essence(b) == rest.JSONType) {
			if plain {
				return -1
			}
			return 1
		}
		return cmp.Or(cmp.Compare(kindOf(a), kindOf(b)), cmp.Compare(a, b))
	})
}

// body describes the request's body, and adds it to check or, if it is one kwarg, to named.
func (t *translator) body(o operation, check *kwargsCheck, named *objectSchema) (rest.Body, error) {
	none := rest.Body{Encoding: rest.BodyNone}
	if o.RequestBody == nil || o.RequestBody.Value == nil {
		return none, nil
	}
	declared := o.RequestBody.Value
	if err := unresolvedIn(declared.Extensions); err != nil || len(declared.Content) == 0 {
		return none, err
	}
	if (o.method == "GET" || o.method == "HEAD") && !declared.Required {
		return none, nil
	}
	mediaType := preferred(declared.Content)
	media := cmp.Or(declared.Content[mediaType], &openapi3.MediaType{})
	shape := shapeOf(media.Schema)
	body, err := encodingOf(mediaType, media, shape)
	if err != nil {
		return none, err
	}
	check.fields = body.Fields
	var schema any = map[string]any{"type": "string"}
	if body.Encoding != rest.BodyVerbatim {
		schema = t.schemas.convert(media.Schema)
	}
	if body.Encoding == rest.BodyVerbatim || !shape.spreads(body.Encoding, check.named) {
		for body.Kwarg = "body"; check.named[body.Kwarg]; {
			body.Kwarg = "request_" + body.Kwarg
		}
		check.bodyKwarg, check.named[body.Kwarg] = body.Kwarg, true
		named.add(body.Kwarg, schema, declared.Required)
		return body, nil
	}
	// Many documents forget required, and their servers answer a missing body with an
	// error, so an empty one is sent wherever the schema admits it.
	check.spread, err = t.schemas.compile(schema)
	if err == nil && !declared.Required && check.spread.Check("", emptyDict) != nil {
		body.Optional, check.optional = true, true
	}
	return body, err
}

func encodingOf(mediaType string, media *openapi3.MediaType, shape shape) (rest.Body, error) {
	body, kind := rest.Body{ContentType: mediaType}, kindOf(mediaType)
	if strings.Contains(mediaType, "*") {
		if body.ContentType = ""; shape.object || shape.array {
			kind = jsonMedia
		}
	}
	switch kind {
	case jsonMedia:
		body.Encoding = rest.BodyJSON
	case verbatimMedia:
		body.Encoding = rest.BodyVerbatim
	case unsupportedMedia:
		return body, fmt.Errorf("a body of type %s is not supported", mediaType)
	case formMedia:
		body.Encoding, body.Fields = rest.BodyForm, map[string]rest.Field{}
		for name, encoding := range media.Encoding {
			if encoding != nil && (encoding.Style != "" || encoding.Explode != nil) {
				method := encoding.SerializationMethod()
				body.Fields[name] = rest.Field{Style: rest.Style(method.Style), Explode: method.Explode}
			} else if encoding != nil && kindOf(encoding.ContentType) == jsonMedia {
				body.Fields[name] = rest.Field{Style: rest.StyleJSON}
			}
		}
	case multipartMedia:
		body.Encoding, body.Fields = rest.BodyMultipart, map[string]rest.Field{}
		for name, schema := range shape.properties {
			field := rest.Field{File: shapeOf(schema).file}
			if encoding := media.Encoding[name]; encoding != nil && !strings.ContainsAny(encoding.ContentType, "*,") {
				field.ContentType = encoding.ContentType
			}
			body.Fields[name] = field
		}
	}
	if (kind == formMedia || kind == multipartMedia) && shape.other && !shape.object {
		return body, errors.New("the schema of its form is not an object")
	}
	return body, nil
}

// shape is what a schema and its allOf, anyOf and oneOf say of a value's outermost level.
type shape struct {
	// other includes array. file is for binary data or a list of it.
	object, array, other, file bool
	properties                 openapi3.Schemas
}

func shapeOf(schema *openapi3.SchemaRef) shape {
	s := shape{properties: openapi3.Schemas{}}
	s.gather(schema, map[*openapi3.Schema]bool{})
	return s
}

func (s *shape) gather(reference *openapi3.SchemaRef, seen map[*openapi3.Schema]bool) {
	if reference == nil || reference.Value == nil || seen[reference.Value] {
		return
	}
	schema := reference.Value
	seen[schema] = true
	for _, name := range schema.Type.Slice() {
		s.object, s.array = s.object || name == "object", s.array || name == "array"
		s.other = s.other || name != "object" && name != "null"
	}
	s.object = s.object || len(schema.Properties) > 0
	s.file = s.file || isBinary(reference) || isBinary(schema.Items)
	maps.Copy(s.properties, schema.Properties)
	for _, part := range slices.Concat(schema.AllOf, schema.AnyOf, schema.OneOf) {
		s.gather(part, seen)
	}
}

func isBinary(schema *openapi3.SchemaRef) bool {
	return schema != nil && schema.Value != nil &&
		(schema.Value.Format == "binary" || schema.Value.ContentMediaType != "" && schema.Value.ContentEncoding == "")
}

// spreads reports whether the body's members can be kwargs beside the parameters.
func (s *shape) spreads(encoding rest.Encoding, parameters map[string]bool) bool {
	for name := range s.properties {
		if parameters[name] || name == rest.HeadersKwarg {
			return false
		}
	}
	return encoding != rest.BodyJSON || s.object && !s.other
}
