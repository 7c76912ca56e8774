package service

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"runtime/debug"
	"slices"

	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Error is a failure that is meant for the caller to see.
type Error struct {
	// Code is an HTTP status or a JSON-RPC code. 0 means 500.
	Code int
	// Type is what callers branch on, and the error's URI over WAMP. Empty means the
	// code's usual type, such as "NotFound" for 404.
	Type    string
	Message string
	// Data holds details, as encoding/json writes them. The keys "code" and "type" are taken.
	Data map[string]any
}

func (e *Error) Error() string { return cmp.Or(e.Type, jsonrpc.TypeOf(e.Code)) + ": " + e.Message }

// Is lets a call that timed out match context.DeadlineExceeded.
func (e *Error) Is(target error) bool {
	return e.Code == jsonrpc.CodeTimeout && target == context.DeadlineExceeded
}

func (e *Error) public() (*jsonrpc.Error, error) {
	failure := jsonrpc.NewError(cmp.Or(e.Code, 500), e.Message)
	failure.Type = cmp.Or(e.Type, failure.Type)
	for _, key := range slices.Sorted(maps.Keys(e.Data)) {
		value, err := Encode(e.Data[key], wamp.DefaultMaxDepth)
		if err != nil {
			return nil, fmt.Errorf("cannot encode the data of the error %s: %w", failure.Type, err)
		}
		if key != "type" && key != "code" {
			failure.Data = append(failure.Data, wamp.Field{Key: key, Value: value})
		}
	}
	return failure, nil
}

// ErrorOf gives a failure the form in which the program sees it.
func ErrorOf(failure *jsonrpc.Error) *Error {
	e := &Error{Code: failure.Code, Type: failure.Type, Message: failure.Message}
	if data := failure.WithoutData("code").Data; len(data) > 0 {
		_ = json.Unmarshal(wamp.Encode(wamp.JSON, data).Bytes(), &e.Data) // it leaves out only a number too large
	}
	return e
}

// Encode writes a value of the program's as JSON.
func Encode(value any, maxDepth int) (wamp.Raw, error) {
	text, err := json.Marshal(value)
	if err != nil {
		return wamp.Raw{}, err
	}
	return wamp.Check(wamp.JSON, text, maxDepth)
}

// failed maps a function's error. Only an *Error says anything to the caller.
func (r *Route) failed(err error, correlationID string) *jsonrpc.Error {
	if raised, ok := errors.AsType[*Error](err); ok {
		var failure *jsonrpc.Error
		if failure, err = raised.public(); err == nil {
			return failure
		}
	}
	r.host.hub.Log.Error("route failed", "method", r.Method, "correlation_id", correlationID, "error", err)
	return r.internal(err, err.Error(), "")
}

func (r *Route) panicked(reason any, correlationID string) *jsonrpc.Error {
	text, stack := fmt.Sprint(reason), string(debug.Stack())
	r.host.hub.Log.Error("route panicked", "method", r.Method, "correlation_id", correlationID, "reason", text, "stack", stack)
	return r.internal(reason, text, stack)
}

func (r *Route) internal(cause any, text, stack string) *jsonrpc.Error {
	failure := jsonrpc.Internal()
	if r.host.settings.Debug {
		data := wamp.Dict{}
		if stack != "" {
			data["stack"] = stack
		}
		failure.Data = wamp.Fields{
			{Key: "base_exc_type", Value: fmt.Sprintf("%T", cause)}, {Key: "base_exc_message", Value: text}, {Key: "base_exc_data", Value: data},
		}
	}
	return failure
}

// isTransient reports a failure of a connection, or a timeout, inside a function.
func isTransient(err error) bool {
	_, ofSocket := errors.AsType[*net.OpError](err)
	network, ofNetwork := errors.AsType[net.Error](err)
	return ofSocket || ofNetwork && network.Timeout() || errors.Is(err, io.ErrUnexpectedEOF)
}
