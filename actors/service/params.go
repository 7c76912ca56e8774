package service

import (
	"bytes"
	"cmp"
	standard "encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/segmentio/encoding/json"

	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
	"github.com/patchbay-router/patchbay/internal/validator"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// ViolationsKey is the member of an InvalidParams error's data that lists every
// violation, as {"path":["params","qty"],"message":"..."}.
const ViolationsKey = "validation"

var noParams = wamp.Encode(wamp.JSON, wamp.Dict{})

// Params are a route's params, checked and decoded.
type Params struct {
	route *Route
	value any
}

// Prepare runs the validators and checks the names. It runs the program's own code.
func (r *Route) Prepare(payload wamp.Payload) (params Params, refusal *jsonrpc.Error) {
	defer func() {
		if reason := recover(); reason != nil {
			refusal = r.panicked(reason, "")
		}
	}()
	value := r.valueOf(payload)
	if r.validator != nil {
		violations, err := r.validator.Violations(value)
		if err != nil {
			return params, invalid(nil, err.Error())
		}
		if len(violations) > 0 {
			return params, r.violated(value, violations)
		}
	}
	if r.named && value.Kind() != wamp.KindDict {
		return params, invalid(nil, "must be an object of named values")
	}
	params = Params{r, reflect.New(r.Params).Interface()}
	if !value.Absent() {
		// Unlike encoding/json, this can refuse to take "QTY" for "qty", which would
		// let a value in that the schema has not seen.
		if _, err := json.Parse(value.Bytes(), params.value, json.DontMatchCaseInsensitiveStructFields); err != nil {
			return params, undecodable(err)
		}
		if err := cmp.Or(r.overflow(value.Bytes()), r.nullRequired(value)); err != nil {
			return params, undecodable(err)
		}
	}
	if r.Validate != nil {
		if err := r.Validate(params.value); err != nil {
			return params, rejected(err)
		}
	}
	if r.named {
		refusal = CheckNames(r.fields, value)
	}
	return params, refusal
}

// overflow finds an integer that is too large for its field. The fast decoder lets some
// of twenty digits or more wrap around, so encoding/json is asked about those.
func (r *Route) overflow(text []byte) error {
	const digitsThatWrap = 20
	digits := 0
	for _, c := range text {
		if c < '0' || c > '9' {
			digits = 0
		} else if digits++; digits == digitsThatWrap {
			err := standard.Unmarshal(text, reflect.New(r.Params).Interface())
			if mismatch, ok := errors.AsType[*standard.UnmarshalTypeError](err); ok && strings.HasPrefix(mismatch.Value, "number") {
				return err
			}
			return nil
		}
	}
	return nil
}

// nullRequired finds a null for a required field that cannot hold one. Decoding skips it,
// and leaves a zero that the schema has not seen.
func (r *Route) nullRequired(params wamp.Raw) error {
	if !r.named || !bytes.Contains(params.Bytes(), []byte("null")) {
		return nil
	}
	for name, value := range params.Members() {
		if value.Kind() != wamp.KindNull {
			continue
		}
		if i := indexOf(r.fields, name); i >= 0 && r.fields[i].Required && !takesNull(r.fields[i].Type) {
			return &json.UnmarshalTypeError{Value: "null", Type: r.fields[i].Type, Field: name}
		}
	}
	return nil
}

func takesNull(t reflect.Type) bool {
	kind := t.Kind()
	return kind == reflect.Slice || kind == reflect.Map || kind == reflect.Interface ||
		reflect.PointerTo(t).Implements(reflect.TypeFor[json.Unmarshaler]())
}

// valueOf gives a slice all the positional arguments, even if there is only one,
// unless that one is itself the list.
func (r *Route) valueOf(payload wamp.Payload) wamp.Raw {
	value, t := jsonrpc.Value(payload), r.Params
	switch {
	case r.named && value.Kind() <= wamp.KindNull, t.Kind() == reflect.Map && value.Kind() <= wamp.KindNull:
		return noParams
	case isList(t) && payload.Kwargs.Empty() && !payload.Args.Empty() && (value.Kind() != wamp.KindList || isList(t.Elem()) && !holdsLists(value)):
		return payload.Args.In(wamp.JSON)
	}
	return value
}

func isList(t reflect.Type) bool {
	return (t.Kind() == reflect.Slice || t.Kind() == reflect.Array) && t.Elem().Kind() != reflect.Uint8
}

func holdsLists(list wamp.Raw) bool {
	for item := range list.Items() {
		return item.Kind() == wamp.KindList
	}
	return false
}

// CheckNames refuses params that lack a required name or have an unknown one.
func CheckNames(fields []Field, params wamp.Raw) *jsonrpc.Error {
	var room [32]bool
	given, known := append(room[:0], make([]bool, len(fields))...), true
	for name := range params.Members() {
		if i := indexOf(fields, name); i >= 0 {
			given[i] = true
		} else {
			known = false
		}
	}
	for i := range fields {
		known = known && (given[i] || !fields[i].Required)
	}
	if known {
		return nil
	}
	const maxListed = 100
	required, optional, provided, violations := []string{}, []string{}, []string{}, wamp.List{}
	for i, field := range fields {
		if !field.Required {
			optional = append(optional, field.Name)
		} else if required = append(required, field.Name); !given[i] {
			violations = append(violations, violation([]string{field.Name}, "is required"))
		}
	}
	for name := range params.Members() {
		if len(provided) == maxListed {
			break
		}
		if provided = append(provided, name); indexOf(fields, name) < 0 {
			violations = append(violations, violation([]string{name}, "is not a parameter"))
		}
	}
	return jsonrpc.NewError(jsonrpc.CodeInvalidParams, "Invalid params", wamp.Fields{
		{Key: "required_args", Value: required}, {Key: "optional_args", Value: optional},
		{Key: "provided_args", Value: provided}, {Key: ViolationsKey, Value: violations},
	}...)
}

func violation(path []string, message string) wamp.Fields {
	return wamp.Fields{{Key: "path", Value: append([]string{"params"}, path...)}, {Key: "message", Value: message}}
}

func nameOf(path []string) string { return strings.Join(append([]string{"params"}, path...), ".") }

func invalid(path []string, message string) *jsonrpc.Error {
	return jsonrpc.NewError(jsonrpc.CodeInvalidParams, fmt.Sprintf("%.200s: %.300s", nameOf(path), message),
		wamp.Field{Key: ViolationsKey, Value: wamp.List{violation(path, message)}})
}

// undecodable leaves out the library's text, which names Go types and quotes the input.
func undecodable(err error) *jsonrpc.Error {
	mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err)
	if !ok {
		return invalid(nil, err.Error())
	}
	path := strings.FieldsFunc(mismatch.Field, func(r rune) bool { return r == '.' })
	switch kind := pointee(mismatch.Type).Kind(); {
	case kind == reflect.Bool:
		return invalid(path, "must be true or false")
	case kind <= reflect.Uintptr:
		return invalid(path, "must be a whole number, in range")
	case kind <= reflect.Float64:
		return invalid(path, "must be a number, in range")
	case kind == reflect.String:
		return invalid(path, "must be a string")
	case isList(mismatch.Type):
		return invalid(path, "must be an array")
	case kind == reflect.Map:
		return invalid(path, "must be an object")
	}
	return invalid(path, "has the wrong type")
}

// rejected maps a validator function's error.
func rejected(err error) *jsonrpc.Error {
	if raised, ok := errors.AsType[*Error](err); ok && raised != nil {
		if failure, err := raised.public(); err == nil {
			return failure
		}
	}
	return jsonrpc.NewError(jsonrpc.CodeInvalidParams, err.Error(),
		wamp.Field{Key: ViolationsKey, Value: wamp.List{violation(nil, err.Error())}})
}

func (r *Route) violated(params wamp.Raw, violations []validator.Violation) *jsonrpc.Error {
	var all wamp.List
	for _, v := range violations {
		all = append(all, violation(v.Path, v.Message))
	}
	first := violations[0]
	definition := follow(r.schema, first.Schema)
	refusal := invalid(first.Path, first.Message)
	refusal.Data = wamp.Fields{
		{Key: "name", Value: nameOf(first.Path)}, {Key: "value", Value: follow(params, first.Path)},
		{Key: "rule", Value: first.Keyword}, {Key: "rule_definition", Value: definition.Get(first.Keyword)},
		{Key: "definition", Value: definition}, {Key: ViolationsKey, Value: all},
	}
	return refusal
}

// follow returns the part of a value that a path leads to, or an absent one.
func follow(value wamp.Raw, path []string) wamp.Raw {
	for _, step := range path {
		index, err := strconv.Atoi(step)
		if items := slices.Collect(value.Items()); err == nil && index >= 0 && index < len(items) {
			value = items[index]
		} else {
			value = value.Get(step)
		}
	}
	return value
}
