package patchbay

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/patchbay-router/patchbay/actors/service"
	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
)

// Binary is bytes in params, results and events that WAMP peers see as binary data.
// A []byte is base64 text to them, as in encoding/json.
type Binary = service.Binary

// Scope ranks callers. A route is open to its own scope and to those above it. A caller
// has the highest scope that is named among its groups and permissions.
type Scope string

// The scopes, from the highest.
const (
	System Scope = "system"
	Admin  Scope = "admin"
	User   Scope = "user"
	// Guest is everyone whom the realm admits.
	Guest Scope = "guest"
)

func (s Scope) rank() (jsonrpc.Scope, error) {
	if !slices.Contains([]Scope{System, Admin, User, Guest}, s) {
		return 0, fmt.Errorf("%q is not a scope", string(s))
	}
	return jsonrpc.RightsOf(nil, []string{string(s)}).Scope, nil
}

// Service is a named set of routes, which callers know as "<service>.<route>". Build it
// and then give it to [WithService] or [Router.Register], which report any mistake.
type Service struct {
	definition service.Definition
	// methods are the routes that ServiceOf found, which Route may replace.
	methods map[*service.Function]bool
	mistake error
}

// NewService returns a service with no routes yet; see [Route].
func NewService(name string) *Service { return &Service{definition: service.Definition{Name: name}} }

// ServiceOf returns a service that is named after a value's type, with a route for each
// exported method of the form func(context.Context[, P]) ([R, ]error). Names turn into
// snake case: the method ListAll of a Stock is "stock.list_all".
func ServiceOf(value any) *Service {
	receiver := reflect.ValueOf(value)
	if !reflect.Indirect(receiver).IsValid() {
		return &Service{mistake: errors.New("ServiceOf was given nil")}
	}
	s := NewService(snakeCase(reflect.Indirect(receiver).Type().Name()))
	s.methods = map[*service.Function]bool{}
	for described, method := range receiver.Methods() {
		if f := functionOf(method); f != nil {
			f.Name, s.methods[f] = snakeCase(described.Name), true
			s.definition.Routes = append(s.definition.Routes, f)
		}
	}
	return s
}

var wordEnd = regexp.MustCompile(`([a-z0-9])([A-Z])|([A-Z])([A-Z][a-z]{2})`)

func snakeCase(name string) string {
	return strings.ToLower(wordEnd.ReplaceAllString(name, "${1}${3}_${2}${4}"))
}

// functionOf returns nil for a method that does not have the form of a route.
func functionOf(method reflect.Value) *service.Function {
	t := method.Type()
	ins, outs := t.NumIn(), t.NumOut()
	if ins < 1 || ins > 2 || t.IsVariadic() || t.In(0) != reflect.TypeFor[context.Context]() ||
		outs < 1 || outs > 2 || t.Out(outs-1) != reflect.TypeFor[error]() {
		return nil
	}
	f := &service.Function{Params: reflect.TypeFor[struct{}](), Result: reflect.TypeFor[any]()}
	if ins == 2 {
		f.Params = t.In(1)
	}
	if outs == 2 {
		f.Result = t.Out(0)
	}
	f.Run = func(ctx context.Context, params any) (result any, err error) {
		returned := method.Call([]reflect.Value{reflect.ValueOf(ctx), reflect.ValueOf(params).Elem()}[:ins])
		if err, _ = returned[outs-1].Interface().(error); outs == 2 {
			result = returned[0].Interface()
		}
		return result, err
	}
	return f
}

// Named replaces the service's name.
func (s *Service) Named(name string) *Service {
	s.definition.Name = name
	return s
}

// In chooses the service's realm. The default is jsonrpc.realm, or else the only realm.
func (s *Service) In(realm string) *Service {
	s.definition.Realm = realm
	return s
}

// Allow opens the routes whose names match a glob, such as "*" or "get_*", to a scope.
// The last match counts, and a route with none is for [System]. A caller below the scope
// may still call if it has a permission named after the method or the service.
func (s *Service) Allow(glob string, scope Scope) *Service {
	rank, err := scope.rank()
	s.mistake = errors.Join(s.mistake, err)
	s.definition.Rules = append(s.definition.Rules, service.Rule{Glob: glob, Scope: rank})
	return s
}

// Route adds a function to a service, in place of any method of that name from [ServiceOf].
//
// Params and results travel as JSON. If P is a struct, its fields are the parameters'
// names, each of them required unless it is a pointer or is tagged omitempty or omitzero;
// struct{} takes none. A slice takes positional parameters.
//
// Each call runs on a goroutine of its own, and ctx ends when its caller stops waiting.
// An [*Error] reaches the caller. Any other error, or a panic, is logged and fails that
// call as an internal error.
func Route[P, R any](s *Service, name string, function func(ctx context.Context, params P) (R, error)) RouteOptions[P] {
	f := &service.Function{
		Name: name, Params: reflect.TypeFor[P](), Result: reflect.TypeFor[R](),
		Run: func(ctx context.Context, params any) (any, error) { return function(ctx, *params.(*P)) },
	}
	replaced := func(other *service.Function) bool { return other.Name == name && s.methods[other] }
	s.definition.Routes = append(slices.DeleteFunc(s.definition.Routes, replaced), f)
	return RouteOptions[P]{f}
}

// RouteOptions adjust a route whose params are of type P.
type RouteOptions[P any] struct{ function *service.Function }

// Schema checks the params against a JSON Schema before anything else sees them.
func (o RouteOptions[P]) Schema(schema string) RouteOptions[P] {
	o.function.Schema = schema
	return o
}

// Validate has a function check the params, which it may also change. The text of its
// error is shown to the caller. It should be quick and have no other effect: it runs
// before any entry of a batch does, and may run again for the same call.
func (o RouteOptions[P]) Validate(check func(params *P) error) RouteOptions[P] {
	o.function.Validate = func(params any) error { return check(params.(*P)) }
	return o
}

// Describe gives the route a summary for rpc.discover.
func (o RouteOptions[P]) Describe(summary string) RouteOptions[P] {
	o.function.Summary = summary
	return o
}

// DebugOnly leaves the route out unless jsonrpc.debug is on.
func (o RouteOptions[P]) DebugOnly() RouteOptions[P] {
	o.function.DebugOnly = true
	return o
}

// Error is a failure for a caller to see: a route returns one, and [Client.Call] does.
// Its fields are Code (an HTTP status or a JSON-RPC code), Type, Message and Data.
type Error = service.Error

// Errorf returns an error with a code, such as 404, and that code's usual type.
func Errorf(code int, format string, args ...any) *Error {
	return &Error{Code: code, Type: jsonrpc.TypeOf(code), Message: fmt.Sprintf(format, args...)}
}
