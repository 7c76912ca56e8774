package pool

import (
	"cmp"
	"net/url"
	"strconv"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/protocol/rest"
)

// Message is a request with what its service adds to it.
type Message struct {
	*rest.Request
	// BasePath goes before the request's path, and BaseQuery before its query.
	BasePath, BaseQuery string
	// Header and Param, if named, replace those of the request with the same name.
	Header, Param rest.Header
}

// AppendTarget appends the path and query.
func (m *Message) AppendTarget(dst []byte) []byte {
	dst = append(append(dst, strings.TrimRight(m.BasePath, "/")...), m.Path...)
	separator := byte('?')
	add := func(field string) {
		if field != "" {
			dst, separator = append(append(dst, separator), field...), '&'
		}
	}
	add(m.BaseQuery)
	if m.Param.Name == "" {
		add(m.Query)
		return dst
	}
	add(WithoutParam(m.Query, m.Param.Name))
	add(url.QueryEscape(m.Param.Name) + "=" + url.QueryEscape(m.Param.Value))
	return dst
}

// WithoutParam removes a parameter from a query.
func WithoutParam(query, name string) string {
	var kept []string
	for field := range strings.SplitSeq(query, "&") {
		escaped, _, _ := strings.Cut(field, "=")
		if key, _ := url.QueryUnescape(escaped); !strings.EqualFold(key, name) {
			kept = append(kept, field)
		}
	}
	return strings.Join(kept, "&")
}

// encoder writes request heads, reusing its memory.
type encoder struct {
	header  fasthttp.RequestHeader
	scratch []byte
}

func (e *encoder) appendHead(dst []byte, m *Message, c *connection) []byte {
	h := &e.header
	h.Reset()
	h.DisableSpecialHeader()
	h.DisableNormalizing()
	h.SetMethod(m.Method)
	e.scratch = m.AppendTarget(append(e.scratch[:0], c.targetPrefix...))
	h.SetRequestURIBytes(e.scratch)
	h.Add("Host", c.origin.Host)
	for _, header := range m.Headers {
		if !strings.EqualFold(header.Name, m.Header.Name) {
			h.Add(header.Name, header.Value)
		}
	}
	if m.Header.Name != "" {
		h.Add(m.Header.Name, m.Header.Value)
	}
	for _, usual := range [...]rest.Header{
		{Name: "Content-Type", Value: m.ContentType},
		{Name: "Accept", Value: cmp.Or(m.Accept, rest.JSONType)},
		{Name: "Accept-Encoding", Value: "gzip"},
		{Name: "User-Agent", Value: "patchbay"},
		{Name: "Proxy-Authorization", Value: c.proxyAuthorization},
	} {
		if usual.Value != "" && !m.HasHeader(usual.Name) && !strings.EqualFold(usual.Name, m.Header.Name) {
			h.Add(usual.Name, usual.Value)
		}
	}
	if m.HasLength() {
		e.scratch = strconv.AppendInt(e.scratch[:0], int64(len(m.Body)), 10)
		h.AddBytesV("Content-Length", e.scratch)
	}
	return h.AppendBytes(dst)
}
