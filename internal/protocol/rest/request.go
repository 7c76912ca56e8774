package rest

import (
	"errors"
	"fmt"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Request is an HTTP request that lacks only its base URL and credentials.
type Request struct {
	Method string
	// Path starts with "/". It and Query are escaped.
	Path, Query string
	// Headers have valid, distinct names, none of them reserved.
	Headers []Header
	// ContentType and Accept apply unless Headers has them. An empty Accept means JSON.
	ContentType, Accept string
	Body                []byte
}

// Repeatable reports whether sending the request twice does no more than sending it once.
func (r *Request) Repeatable() bool { return idempotent(r.Method) }

func idempotent(method string) bool { return method != "POST" && method != "PATCH" }

// HasLength reports whether the request states its Content-Length.
func (r *Request) HasLength() bool { return len(r.Body) > 0 || expectsBody(r.Method) }

// maxExpansion bounds a query or form. Repeating a long key for each item of a
// long list would otherwise take memory quadratic in the size of the call.
const maxExpansion = 16 << 20

var errTooLong = fmt.Errorf("the encoded parameters exceed %d bytes", maxExpansion)

// Build makes the request for a call, or the error that refuses it. The request
// may refer to the payload's bytes.
func (r *Route) Build(details wamp.Dict, payload wamp.Payload) (Request, *wamp.Error) {
	request := Request{Method: r.Method, ContentType: r.Body.ContentType, Accept: r.Accept}
	if err := r.build(&request, details, payload); err != nil {
		return Request{}, Invalid(err.Error())
	}
	request.Trace(details)
	return request, nil
}

func (r *Route) build(request *Request, details wamp.Dict, payload wamp.Payload) error {
	if wamp.Opaque(details) {
		return errors.New("a passed-through payload cannot become an HTTP request")
	}
	kwargs, err := keywordArguments(payload)
	if err != nil {
		return err
	}
	if headers := callerHeaders(kwargs); headers.Kind() == wamp.KindDict {
		if err := request.setCallerHeaders(headers); err != nil {
			return err
		}
		kwargs = without(kwargs, func(key string) bool { return key == HeadersKwarg })
	}
	if request.Path, err = r.fillPath(kwargs); err != nil {
		return err
	}
	if r.Validate != nil {
		if err := r.Validate(kwargs); err != nil {
			return err
		}
	}
	query, err := r.placeParams(request, kwargs)
	if err != nil {
		return err
	}
	remaining := kwargs
	if len(r.taken) > 0 {
		remaining = without(kwargs, func(key string) bool { return r.taken[key] })
	}
	body := remaining
	if r.Body.Kwarg != "" {
		body = kwargs.Get(r.Body.Kwarg)
	}
	if r.Body.Kwarg != "" || r.Body.Encoding == BodyNone {
		if query, err = appendQuery(query, remaining); err != nil {
			return err
		}
	}
	request.Query = string(query)
	return r.Body.encode(request, body)
}

// keywordArguments returns the call's kwargs, always as a dict.
func keywordArguments(payload wamp.Payload) (wamp.Raw, error) {
	kwargs := payload.Kwargs
	if !payload.Args.Empty() {
		count := 0
		for item := range payload.Args.Items() {
			if kwargs, count = item, count+1; count > 1 {
				break
			}
		}
		if count != 1 || kwargs.Kind() != wamp.KindDict || !payload.Kwargs.Empty() {
			return wamp.Raw{}, errors.New("expected keyword arguments, or one dict as the only argument")
		}
	}
	if kwargs.Kind() != wamp.KindDict {
		return wamp.Encode(wamp.JSON, wamp.Fields{}), nil
	}
	return kwargs, nil
}

func without(dict wamp.Raw, unwanted func(key string) bool) wamp.Raw {
	kept := make(wamp.Fields, 0, 8)
	for key, value := range dict.Members() {
		if !unwanted(key) {
			kept = append(kept, wamp.Field{Key: key, Value: value})
		}
	}
	return wamp.Encode(dict.Format(), kept)
}

type missingVariable string

func (m missingVariable) Error() string { return "Missing required path variable: " + string(m) }

func (r *Route) fillPath(kwargs wamp.Raw) (string, error) {
	if len(r.path) == 1 {
		return r.path[0].literal, nil
	}
	path, err := fill(make([]byte, 0, 128), r.path, kwargs, appendSegment, true)
	return string(path), err
}

func fill(dst []byte, pieces []piece, kwargs wamp.Raw, escape escaper, inPath bool) ([]byte, error) {
	for _, p := range pieces {
		if p.literal != "" {
			dst = append(dst, p.literal...)
			continue
		}
		value, start := kwargs.Get(p.kwarg), len(dst)
		if value.Absent() {
			return nil, missingVariable(p.kwarg)
		}
		var err error
		if p.param != nil {
			dst, err = p.param.appendTo(dst, value, escape)
		} else {
			dst, err = appendScalar(dst, p.kwarg, value, escape)
		}
		if err != nil {
			return nil, err
		}
		if text := string(dst[start:]); inPath && (text == "" || text == "." || text == "..") {
			return nil, fmt.Errorf(`path variable %q cannot be empty, "." or ".."`, p.kwarg)
		}
	}
	return dst, nil
}

// placeParams sets header and cookie parameters, and returns the start of the query.
func (r *Route) placeParams(request *Request, kwargs wamp.Raw) (query []byte, err error) {
	if query, err = fill(nil, r.query, kwargs, appendForm, false); err != nil {
		return nil, err
	}
	var cookies []byte
	for i := range r.Params {
		p := &r.Params[i]
		value := kwargs.Get(p.Kwarg)
		if isNull(value) {
			continue
		}
		var text []byte
		switch p.In {
		case InQuery:
			text, err = p.appendTo(nil, value, appendForm)
			query = appendJoined(query, "&", text)
		case InCookie:
			text, err = p.appendTo(nil, value, appendSegment)
			cookies = appendJoined(cookies, "; ", text)
		case InHeader:
			if text, err = p.appendTo(nil, value, appendPlain); err == nil {
				err = request.SetHeader(p.Name, string(text))
			}
		}
		if err != nil {
			return nil, err
		}
	}
	if len(cookies) == 0 {
		return query, nil
	}
	if i := request.findHeader("Cookie"); i >= 0 {
		cookies = appendJoined(cookies, "; ", []byte(request.Headers[i].Value))
	}
	return query, request.SetHeader("Cookie", string(cookies))
}
