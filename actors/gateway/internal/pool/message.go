package pool

import (
	"cmp"
	"net/url"
	"strconv"
	"strings"

	"github.com/patchbay-router/patchbay/internal/protocol/rest"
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

// appendHead relies on every part having been escaped or checked where it was made.
// Going through fasthttp's header, which checks again, took a fortieth of a call's CPU.
func (m *Message) appendHead(dst []byte, c *connection) []byte {
	dst = append(append(append(dst, m.Method...), ' '), c.targetPrefix...)
	dst = appendHeader(append(m.AppendTarget(dst), " HTTP/1.1\r\n"...), "Host", c.origin.Host)
	for _, header := range m.Headers {
		if !strings.EqualFold(header.Name, m.Header.Name) {
			dst = appendHeader(dst, header.Name, header.Value)
		}
	}
	if m.Header.Name != "" {
		dst = appendHeader(dst, m.Header.Name, m.Header.Value)
	}
	dst = m.appendDefault(dst, "Content-Type", m.ContentType)
	dst = m.appendDefault(dst, "Accept", cmp.Or(m.Accept, rest.JSONType))
	dst = m.appendDefault(dst, "Accept-Encoding", "gzip")
	dst = m.appendDefault(dst, "User-Agent", "patchbay")
	dst = m.appendDefault(dst, "Proxy-Authorization", c.proxyAuthorization)
	if m.HasLength() {
		dst = append(strconv.AppendInt(append(dst, "Content-Length: "...), int64(len(m.Body)), 10), "\r\n"...)
	}
	return append(dst, "\r\n"...)
}

func (m *Message) appendDefault(dst []byte, name, value string) []byte {
	if value == "" || m.HasHeader(name) || strings.EqualFold(name, m.Header.Name) {
		return dst
	}
	return appendHeader(dst, name, value)
}

func appendHeader(dst []byte, name, value string) []byte {
	return append(append(append(append(dst, name...), ": "...), value...), "\r\n"...)
}
