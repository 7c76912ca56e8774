package eventbus

import (
	"slices"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// privateHeaders are credentials, or concern only this one HTTP exchange.
var privateHeaders = []string{
	"authorization", "proxy-authorization", "cookie", "session-id", "x-csrf-token",
	"connection", "keep-alive", "proxy-connection", "te", "trailer", "transfer-encoding", "upgrade", "expect", "host", "content-length",
}

// messageHeaders returns a request's headers, for the messages that have none of their own.
func messageHeaders(header *fasthttp.RequestHeader) wamp.Dict {
	private := slices.Clone(privateHeaders)
	for name := range strings.SplitSeq(string(header.Peek(fasthttp.HeaderConnection)), ",") {
		private = append(private, strings.ToLower(strings.TrimSpace(name)))
	}
	// fasthttp changes the case of names. HTTP/2 has no raw headers, and only lower case.
	written := map[string]string{}
	for line := range strings.Lines(string(header.RawHeaders())) {
		name, _, _ := strings.Cut(line, ":")
		written[strings.ToLower(name)] = name
	}
	delete(written, "action") // services know it only in lower case
	headers := wamp.Dict{}
	for key, value := range header.All() {
		name := strings.ToLower(string(key))
		if slices.Contains(private, name) {
			continue
		}
		if spelling, ok := written[name]; ok {
			name = spelling
		}
		switch earlier := headers[name].(type) {
		case nil:
			headers[name] = string(value)
		case wamp.List:
			headers[name] = append(earlier, string(value))
		default:
			headers[name] = wamp.List{earlier, string(value)}
		}
	}
	return headers
}
