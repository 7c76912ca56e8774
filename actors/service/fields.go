package service

import (
	"cmp"
	"encoding"
	"encoding/json"
	"reflect"
	"slices"
	"strings"
)

// Field is a named parameter.
type Field struct {
	Name     string
	Type     reflect.Type
	Required bool
	depth    int
}

// fieldsOf lists the JSON members of a struct, or of a pointer to one. A member is
// optional if it is a pointer or is tagged omitempty or omitzero. Any other type, and
// a struct that decodes itself, is not named.
func fieldsOf(t reflect.Type) (fields []Field, named bool) {
	t = pointee(t)
	if pointer := reflect.PointerTo(t); t.Kind() != reflect.Struct ||
		pointer.Implements(reflect.TypeFor[json.Unmarshaler]()) || pointer.Implements(reflect.TypeFor[encoding.TextUnmarshaler]()) {
		return nil, false
	}
	return appendFields(nil, []reflect.Type{t}, true), true
}

func pointee(t reflect.Type) reflect.Type {
	if t.Kind() == reflect.Pointer {
		return t.Elem()
	}
	return t
}

// appendFields adds the fields of the last struct in a chain of embedded ones.
func appendFields(fields []Field, chain []reflect.Type, required bool) []Field {
	for f := range chain[len(chain)-1].Fields() {
		tag := f.Tag.Get("json")
		name, rest, _ := strings.Cut(tag, ",")
		options := strings.Split(rest, ",")
		needed := required && f.Type.Kind() != reflect.Pointer && !slices.Contains(options, "omitempty") && !slices.Contains(options, "omitzero")
		if inner := pointee(f.Type); f.Anonymous && name == "" && inner.Kind() == reflect.Struct {
			if !slices.Contains(chain, inner) {
				fields = appendFields(fields, append(chain, inner), needed)
			}
			continue
		}
		if tag == "-" || !f.IsExported() {
			continue
		}
		field := Field{cmp.Or(name, f.Name), f.Type, needed, len(chain)}
		if same := indexOf(fields, field.Name); same < 0 {
			fields = append(fields, field)
		} else if field.depth < fields[same].depth {
			fields[same] = field
		}
	}
	return fields
}

func indexOf(fields []Field, name string) int {
	for i := range fields {
		if fields[i].Name == name {
			return i
		}
	}
	return -1
}
