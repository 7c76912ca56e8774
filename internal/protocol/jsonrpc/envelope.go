// Package jsonrpc holds the rules of JSON-RPC: the envelope that both dialects share,
// the public dialect's requests and errors, and how values and errors cross to WAMP.
package jsonrpc

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Envelope is one request as it was written. What its members must be is for a
// dialect to say. A member that was left out is absent.
type Envelope struct {
	// Whole is the request itself, which need not be an object. Other members, such
	// as "timeout", are read from it.
	Whole                       wamp.Raw
	Version, ID, Method, Params wamp.Raw
}

// Parse checks that a body is JSON, and finds its members in the same pass. Those that are
// not the envelope's go to other, unless that is nil. The result refers to body. If Whole
// is a list it is a batch: see [Batch].
func Parse(body []byte, maxDepth int, other func(name []byte, value wamp.Raw)) (e Envelope, err error) {
	e.Whole, err = wamp.CheckMembers(bytes.TrimPrefix(body, []byte("\uFEFF")), maxDepth, func(name []byte, value wamp.Raw) {
		if !e.take(string(name), value) && other != nil {
			other(name, value)
		}
	})
	if errors.Is(err, wamp.ErrTooDeep) {
		err = fmt.Errorf("%w (limits.max_depth)", err)
	}
	return e, err
}

// open finds the members of a batch's entry, which has been checked.
func open(whole wamp.Raw) Envelope {
	e := Envelope{Whole: whole}
	for name, value := range whole.Members() {
		e.take(name, value)
	}
	return e
}

// take keeps a member if it is the envelope's. Of a repeated one the last counts.
func (e *Envelope) take(name string, value wamp.Raw) bool {
	switch name {
	case "jsonrpc":
		e.Version = value
	case "id":
		e.ID = value
	case "method":
		e.Method = value
	case "params":
		e.Params = value
	default:
		return false
	}
	return true
}

// Batch opens each request of a list, which must hold from 1 to limit.
func Batch(list wamp.Raw, limit int) ([]Envelope, error) {
	var entries []Envelope
	for item := range list.Items() {
		if len(entries) == limit {
			return nil, fmt.Errorf("a batch may have %d entries (limits.max_batch)", limit)
		}
		entries = append(entries, open(item))
	}
	if len(entries) == 0 {
		return nil, errors.New("the batch is empty")
	}
	return entries, nil
}

// IsVersion2 reports whether the member jsonrpc is "2.0".
func (e *Envelope) IsVersion2() bool {
	if string(e.Version.Bytes()) == `"2.0"` {
		return true
	}
	text, _ := e.Version.Text()
	return text == "2.0"
}

// HasID reports whether the id is a number or a string.
func (e *Envelope) HasID() bool {
	kind := e.ID.Kind()
	return kind >= wamp.KindInt && kind <= wamp.KindBytes
}
