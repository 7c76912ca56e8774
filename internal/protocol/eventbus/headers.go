package eventbus

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const (
	headerTimeout      = "timeout"
	headerPublish      = "X-Publish"
	headerReplyAddress = "X-Reply-Address"
	headerAction       = "action"

	// maxHeaderValues bounds the memory that decoding one message's headers can take.
	maxHeaderValues = 8192
)

// steersBridge reports a header that is never delivered as its sender wrote it.
func steersBridge(name string) bool {
	for _, own := range [...]string{headerTimeout, headerPublish, headerReplyAddress, "localOnly", "codecName"} {
		if len(name) == len(own) && strings.EqualFold(name, own) {
			return true
		}
	}
	return false
}

func (r *Request) readHeaders(headers wamp.Raw) (publishes bool) {
	if r.HasHeaders = given(headers); !r.HasHeaders || string(headers.Bytes()) == "{}" {
		return false
	}
	decoded, fits := headers.DecodeAtMost(maxHeaderValues)
	dict, isDict := decoded.(wamp.Dict)
	switch {
	case !fits:
		r.refuse(InvalidParams, "there are too many headers")
	case !isDict:
		r.refuse(InvalidParams, "headers must be an object")
	}
	return r.adopt(dict)
}

// UseHeaders gives a JSON-RPC message that has no headers those of its HTTP request.
func (r *Request) UseHeaders(headers wamp.Dict) {
	if r.HasHeaders || r.Op != Send && r.Op != Publish {
		return
	}
	if publishes := r.adopt(maps.Clone(headers)); publishes && r.Form == RPC {
		if r.Op = Publish; r.Awaits() {
			r.refuse(InvalidRequest, "a publish has no reply, so it cannot have an id")
		}
	}
}

// adopt takes over a dict of headers and acts on those that steer the bridge.
func (r *Request) adopt(headers wamp.Dict) (publishes bool) {
	for name, value := range headers {
		text, ok := headerValue(value)
		switch {
		case value == nil:
		case !ok:
			r.refuse(InvalidParams, fmt.Sprintf("the header %.100q must be a string or a list of strings", name))
		case !steersBridge(name):
			headers[name] = text
			continue
		case strings.EqualFold(name, headerPublish):
			publishes = first(text) == "true"
		case strings.EqualFold(name, headerTimeout):
			r.readTimeout(first(text))
		}
		delete(headers, name)
	}
	if len(headers) > 0 {
		r.Headers = headers
	}
	return publishes
}

func (r *Request) readTimeout(text string) {
	const century = 100 * 365 * 24 * time.Hour
	milliseconds, err := strconv.ParseInt(text, 10, 64)
	if err != nil || milliseconds < 1 {
		r.refuse(InvalidParams, "the header timeout must be a whole number of milliseconds, 1 or more")
		return
	}
	r.Timeout = time.Duration(min(milliseconds, century.Milliseconds())) * time.Millisecond
}

// headerValue spells a number or a boolean as a string, as Vert.x does.
func headerValue(value wamp.Value) (wamp.Value, bool) {
	switch v := value.(type) {
	case string:
		return value, true
	case bool, int64, uint64, float64:
		return wamp.Encode(wamp.JSON, v).String(), true
	case wamp.List:
		return value, !slices.ContainsFunc(v, func(item wamp.Value) bool { _, isText := item.(string); return !isText })
	default:
		return nil, false
	}
}

func first(value wamp.Value) string {
	if list, isList := value.(wamp.List); isList && len(list) > 0 {
		value = list[0]
	}
	text, _ := value.(string)
	return text
}

// Header finds a header whatever its case, and returns its name as written and its first value.
func (r *Request) Header(name string) (written, value string) {
	for written, value := range r.Headers {
		if len(written) == len(name) && strings.EqualFold(written, name) {
			return written, first(value)
		}
	}
	return "", ""
}

// Action is the method that a service call names, or "".
func (r *Request) Action() string { return first(r.Headers[headerAction]) }

// ServiceCall splits a JSON-RPC send to address/action. It is for the bridge to check
// first that the whole name has no consumer.
func (r *Request) ServiceCall() (address, action string, ok bool) {
	slash := strings.LastIndexByte(r.Address, '/')
	if r.Form != RPC || slash < 1 || slash == len(r.Address)-1 {
		return "", "", false
	}
	return r.Address[:slash], r.Address[slash+1:], true
}

// SetAction makes the request a call of a service's method.
func (r *Request) SetAction(address, action string) {
	r.Address, r.Headers = address, wamp.With(r.Headers, headerAction, action)
}

// deliverable keeps what a consumer may see of the headers that any session has sent.
func deliverable(sent wamp.Dict) wamp.Dict {
	headers := make(wamp.Dict, len(sent))
	for name, value := range sent {
		if text, ok := headerValue(value); ok && !steersBridge(name) {
			headers[name] = text
		}
	}
	return headers
}
