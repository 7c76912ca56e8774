package web

import (
	"errors"
	"io"
	"slices"
	"time"

	"github.com/valyala/fasthttp"
)

// oversizeMark carries a verdict from headerReceived, which cannot refuse a request,
// to readBody. A client that sends it only has itself refused.
const oversizeMark = "Patchbay-Oversize"

// headerReceived keeps fasthttp from waiting for the start of a body that is too large.
func (s *Server) headerReceived(header *fasthttp.RequestHeader) fasthttp.RequestConfig {
	if header.ContentLength() > s.limits.MaxMessageSize {
		header.SetContentLength(0)
		header.Del(fasthttp.HeaderExpect)
		header.Set(oversizeMark, "1")
	}
	return s.bodyTimeout(header)
}

// Body returns a request's body, which may be kept: unlike fasthttp's own, it is never reused.
func Body(ctx *fasthttp.RequestCtx) []byte { return ctx.PostBody() }

// readBody takes memory as the bytes arrive. Left to itself fasthttp allocates whatever
// length is declared, so that a hundred bytes from a client would cost megabytes.
func (s *Server) readBody(request *fasthttp.Request) error {
	const first, growth = 16 << 10, 3
	declared, stream := request.Header.ContentLength(), request.BodyStream()
	if declared == 0 && len(request.Header.Peek(oversizeMark)) > 0 {
		return fasthttp.ErrBodyTooLarge
	}
	if declared == 0 || stream == nil {
		return nil
	}
	limit := declared
	if declared < 0 {
		limit = s.limits.MaxMessageSize
	}
	var body []byte
	for {
		if len(body) == cap(body) {
			// One byte more than the limit shows a body that goes past it.
			body = slices.Grow(body, min(max(first, growth*len(body)), limit+1-len(body)))
		}
		n, err := stream.Read(body[len(body):cap(body)])
		switch body = body[:len(body)+n]; {
		case len(body) > limit:
			return fasthttp.ErrBodyTooLarge
		case errors.Is(err, io.EOF) && len(body) < declared:
			return io.ErrUnexpectedEOF
		case errors.Is(err, io.EOF):
			request.SetBodyRaw(body)
			return nil
		case err != nil:
			return err
		}
	}
}

// Close discards the rest of a refused request for a while. Closing at once would reset
// the connection, and a client that writes before it reads would never learn why.
func (c *served) Close() error {
	const linger = time.Second
	if c.unread && c.Conn.SetReadDeadline(time.Now().Add(linger)) == nil {
		if half, ok := c.Conn.Conn.(interface{ CloseWrite() error }); ok {
			_ = half.CloseWrite() // the deadline ends the wait either way
		}
		_, _ = io.Copy(io.Discard, c.Conn)
	}
	return c.Conn.Close()
}
