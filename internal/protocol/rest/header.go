package rest

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Content types.
const (
	JSONType      = "application/json"
	FormType      = "application/x-www-form-urlencoded"
	MultipartType = "multipart/form-data"
	binaryType    = "application/octet-stream"
)

const (
	// HeadersKwarg holds the headers that a caller wants sent.
	HeadersKwarg = "_headers"
	// maxHeaders bounds the search for a header that a later one replaces.
	maxHeaders = 256
)

// Header is one request header.
type Header struct{ Name, Value string }

// ValidHeaderName reports whether name is an HTTP token.
func ValidHeaderName(name string) bool {
	for i := range len(name) {
		if !unreserved(name[i]) && strings.IndexByte("!#$%&'*+^`|", name[i]) < 0 {
			return false
		}
	}
	return name != ""
}

// ValidHeaderValue reports whether value is free of control characters.
func ValidHeaderValue(value string) bool {
	return !strings.ContainsFunc(value, func(r rune) bool { return r < ' ' || r == 0x7f })
}

// ReservedHeader reports whether a header frames the message or steers the
// connection, so that only the gateway may set it.
func ReservedHeader(name string) bool {
	switch strings.ToLower(name) {
	case "host", "content-length", "connection", "keep-alive", "proxy-connection", "proxy-authenticate",
		"proxy-authorization", "te", "trailer", "transfer-encoding", "upgrade", "http2-settings", "expect", "accept-encoding":
		return true
	}
	return false
}

// HasHeader reports whether the request has a header of that name, in any case.
func (r *Request) HasHeader(name string) bool { return r.findHeader(name) >= 0 }

func (r *Request) findHeader(name string) int {
	return slices.IndexFunc(r.Headers, func(h Header) bool { return strings.EqualFold(h.Name, name) })
}

// SetHeader adds or replaces a header. It leaves out a reserved one.
func (r *Request) SetHeader(name, value string) error {
	switch i := r.findHeader(name); {
	case !ValidHeaderName(name):
		return fmt.Errorf("%s is not a valid header name", excerpt(name))
	case !ValidHeaderValue(value):
		return fmt.Errorf("header %s holds a control character", excerpt(name))
	case ReservedHeader(name):
	case i >= 0:
		r.Headers[i].Value = value
	case len(r.Headers) == maxHeaders:
		return fmt.Errorf("a request may have at most %d headers", maxHeaders)
	default:
		r.Headers = append(r.Headers, Header{name, value})
	}
	return nil
}

// callerHeaders spares most calls a walk over their kwargs. Only a JSON escape, or CBOR
// text in pieces, can spell the key without these bytes in a row.
func callerHeaders(kwargs wamp.Raw) wamp.Raw {
	data := kwargs.Bytes()
	if kwargs.Format() != wamp.CBOR && !bytes.Contains(data, []byte(HeadersKwarg)) && !bytes.Contains(data, []byte(`\u`)) {
		return wamp.Raw{}
	}
	return kwargs.Get(HeadersKwarg)
}

func (r *Request) setCallerHeaders(headers wamp.Raw) error {
	for name, value := range headers.Members() {
		text, err := scalarText(name, value)
		if err != nil {
			return fmt.Errorf("header %w", err)
		}
		if err := r.SetHeader(name, text); err != nil {
			return err
		}
	}
	return nil
}

// CorrelationDetail is the option, and detail, that carries a call's correlation id.
const CorrelationDetail = "x_correlation_id"

// Trace passes on the correlation id and trace context in an invocation's details.
// They describe the call, so one that is unfit for a header is left out rather
// than failing it.
func (r *Request) Trace(details wamp.Dict) {
	if len(details) == 0 {
		return
	}
	const longest = 512
	for _, carried := range [...]struct{ detail, header string }{
		{CorrelationDetail, "Correlation-Id"}, {"traceparent", "traceparent"}, {"tracestate", "tracestate"},
	} {
		if text, _ := details[carried.detail].(string); text != "" && len(text) <= longest && !r.HasHeader(carried.header) {
			_ = r.SetHeader(carried.header, text)
		}
	}
}
