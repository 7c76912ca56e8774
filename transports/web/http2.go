package web

import (
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/transports/listener"
)

const http2Protocol = "h2"

// exchange is one HTTP/2 request and its response.
type exchange struct {
	request *http.Request
	writer  http.ResponseWriter
	control *http.ResponseController
	// open is set by OpenStream.
	open func(*tree.Round, Stream) StreamHandler
}

// serveHTTP2 lends a connection to Go's own server, since fasthttp has no HTTP/2.
// That server does not offer WebSocket over HTTP/2, so a browser opens an HTTP/1.1
// connection for it.
func (s *Server) serveHTTP2(c *listener.Conn) {
	defer c.Close()
	one := &oneConn{conn: c.TLS, addr: c.LocalAddr(), closed: make(chan struct{})}
	stall := finite(s.settings.InactivityTimeout)
	server := http.Server{
		Handler:        http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { s.serveExchange(c, w, r) }),
		MaxHeaderBytes: s.limits.MaxHeaderSize, IdleTimeout: finite(s.settings.IdleTimeout),
		HTTP2:    &http.HTTP2Config{WriteByteTimeout: stall},
		ErrorLog: slog.NewLogLogger(s.log.Handler(), slog.LevelDebug),
		ConnState: func(_ net.Conn, state http.ConnState) {
			if state == http.StateClosed {
				close(one.closed)
			}
		},
	}
	_ = server.Serve(one) // it always ends with the error of the second Accept
}

// oneConn is a listener that yields one connection and lasts as long as it does.
type oneConn struct {
	conn   net.Conn
	addr   net.Addr
	closed chan struct{}
}

func (l *oneConn) Accept() (net.Conn, error) {
	if conn := l.conn; conn != nil {
		l.conn = nil
		return conn, nil
	}
	<-l.closed
	return nil, net.ErrClosed
}

func (l *oneConn) Close() error   { return nil }
func (l *oneConn) Addr() net.Addr { return l.addr }

// serveExchange runs the same handlers as HTTP/1.1 does.
func (s *Server) serveExchange(conn *listener.Conn, w http.ResponseWriter, r *http.Request) {
	x := &exchange{request: r, writer: w, control: http.NewResponseController(w)}
	c := &served{Conn: conn, server: s, exchange: x}
	ctx := new(fasthttp.RequestCtx)
	ctx.Init2(c, s.http.Logger, true)
	ctx.Response.Header.SetNoDefaultContentType(true)
	if err := s.readRequest(x, &ctx.Request); err != nil {
		s.handleUnreadable(ctx, err)
	} else {
		s.handle(ctx)
	}
	if ctx.Hijacked() {
		ctx.Response.Reset()
		Refuse(ctx, fasthttp.StatusHTTPVersionNotSupported, "this path needs HTTP/1.1")
	}
	header := w.Header()
	header[fasthttp.HeaderContentType] = nil // or it would be guessed
	s.copyHeaders(header, &ctx.Response.Header)
	if conn.OverLimit {
		header.Set(fasthttp.HeaderConnection, "close") // Go turns this into GOAWAY
	}
	if x.open != nil {
		w.WriteHeader(ctx.Response.StatusCode())
		x.stream()
		return
	}
	if err := s.writeResponse(x, &ctx.Response); err != nil {
		c.writeFailed = true
	}
	c.responded()
	ctx.Request.Reset()
	ctx.Response.Reset()
}

func (s *Server) readRequest(x *exchange, into *fasthttp.Request) error {
	r, limit := x.request, int64(s.limits.MaxMessageSize)
	into.Header.SetNoDefaultContentType(true)
	into.Header.SetMethod(r.Method)
	into.Header.SetRequestURI(r.RequestURI)
	into.Header.SetHost(r.Host)
	for name, values := range r.Header {
		for _, value := range values {
			into.Header.Add(name, value)
		}
	}
	switch {
	case r.ContentLength == 0:
		return nil
	case r.ContentLength > limit:
		return fasthttp.ErrBodyTooLarge
	}
	timeout := max(s.settings.RequestTimeout, s.bodyTimeout(&into.Header).ReadTimeout)
	if r.ContentLength < 0 {
		timeout = finite(s.settings.InactivityTimeout)
	}
	if err := x.control.SetReadDeadline(time.Now().Add(timeout)); err != nil {
		return err
	}
	body, err := io.ReadAll(io.LimitReader(r.Body, limit+1))
	if int64(len(body)) > limit {
		return fasthttp.ErrBodyTooLarge
	}
	into.SetBodyRaw(body)
	into.Header.SetContentLength(len(body))
	return err
}

func (s *Server) writeResponse(x *exchange, response *fasthttp.Response) error {
	if err := x.control.SetWriteDeadline(time.Now().Add(finite(s.settings.InactivityTimeout))); err != nil {
		return err
	}
	if !response.IsBodyStream() && len(response.Body()) > 0 {
		x.writer.Header().Set(fasthttp.HeaderContentLength, strconv.Itoa(len(response.Body())))
	}
	x.writer.WriteHeader(response.StatusCode())
	if !response.IsBodyStream() && len(response.Body()) == 0 {
		return x.request.Context().Err()
	}
	return response.BodyWriteTo(x)
}

// Write sends part of the response's body at once.
func (x *exchange) Write(data []byte) (int, error) {
	n, err := x.writer.Write(data)
	if err == nil || errors.Is(err, http.ErrBodyNotAllowed) {
		err = x.control.Flush()
	}
	return n, err
}
