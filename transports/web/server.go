// Package web is the HTTP server that every face mounts its routes on. It applies a
// listener's limits and headers once, for all of them.
package web

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"runtime/debug"
	"strings"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/transports/listener"
	"github.com/patchbay-router/patchbay/transports/socket"
)

// Server serves a Mux on one listener.
type Server struct {
	settings config.HTTPListener
	limits   config.Limits
	mux      *Mux
	engine   *socket.Engine
	log      *slog.Logger
	origins  originPolicy
	http     fasthttp.Server
	// latestArrival is when a request last began, by tree.Clock.
	latestArrival atomic.Int64
}

// NewServer returns a server; pass its ServeConn to the listener.
func NewServer(settings config.HTTPListener, limits config.Limits, mux *Mux, engine *socket.Engine, log *slog.Logger) *Server {
	s := &Server{settings: settings, limits: limits, mux: mux, engine: engine, log: log, origins: newOriginPolicy(settings.CORS)}
	s.http = fasthttp.Server{
		Handler: s.handle, ErrorHandler: s.handleUnreadable, HeaderReceived: s.headerReceived, ConnState: stateChanged,
		Name: settings.ServerHeader, NoDefaultServerHeader: settings.ServerHeader == "", NoDefaultContentType: true,
		ReadBufferSize: limits.MaxHeaderSize, MaxRequestBodySize: limits.MaxMessageSize, DisablePreParseMultipartForm: true,
		ReadTimeout: settings.RequestTimeout, WriteTimeout: finite(settings.InactivityTimeout), IdleTimeout: finite(settings.IdleTimeout),
		MaxRequestsPerConn: settings.MaxKeepAlive, SecureErrorLogMessage: true, LazyRequestTime: true,
		// An idle connection would otherwise hold buffers for writing and for a body.
		ReduceMemoryUsage: true,
		StreamRequestBody: true,                             // see readBody
		Concurrency:       2*settings.MaxConnections + 1024, // the listener enforces the real limit
		Logger:            slog.NewLogLogger(log.Handler(), slog.LevelDebug),
	}
	return s
}

// finite keeps an endless timeout from overflowing a deadline.
func finite(d time.Duration) time.Duration { return min(d, 100*365*24*time.Hour) }

// Protocols are those that a TLS listener should offer for a Server.
func Protocols() []string { return []string{http2Protocol, "http/1.1"} }

// ServeConn serves requests on a connection until it ends or is hijacked.
func (s *Server) ServeConn(c *listener.Conn) {
	if c.TLS != nil && c.TLS.ConnectionState().NegotiatedProtocol == http2Protocol {
		s.serveHTTP2(c)
	} else if err := s.http.ServeConn(&served{Conn: c, server: s}); err != nil {
		// Despite SecureErrorLogMessage fasthttp may quote the request, credentials and all.
		cause, _, _ := strings.Cut(err.Error(), `"`)
		s.log.Debug("HTTP connection ended", "peer", c.Peer, "error", cause)
		c.Close()
	}
}

// Conn returns the connection that a request came on, which under HTTP/2 it shares.
func Conn(ctx *fasthttp.RequestCtx) *listener.Conn { return servedBy(ctx).Conn }

// bodyTimeout gives a large body longer to arrive than its headers had.
func (s *Server) bodyTimeout(header *fasthttp.RequestHeader) (options fasthttp.RequestConfig) {
	const chunked, small = -1, 16 << 10
	if length := header.ContentLength(); length == chunked || length > small {
		options.ReadTimeout = finite(s.settings.InactivityTimeout)
	}
	return options
}

func (s *Server) handle(ctx *fasthttp.RequestCtx) {
	defer func() {
		if reason := recover(); reason != nil {
			s.log.Error("HTTP handler failed", "reason", fmt.Sprint(reason), "stack", string(debug.Stack()))
			ctx.Response.Reset()
			servedBy(ctx).writeFailed = true
			Refuse(ctx, fasthttp.StatusInternalServerError, "internal error")
			ctx.SetConnectionClose()
		}
		s.addHeaders(ctx)
	}()
	if status, text := s.checkLimits(ctx); status != 0 {
		Refuse(ctx, status, text)
		ctx.SetConnectionClose()
	} else if err := s.readBody(&ctx.Request); err != nil {
		s.refuseUnreadable(ctx, err)
		ctx.SetConnectionClose()
	} else if handler := s.mux.find(ctx.URI().PathOriginal()); handler != nil {
		CohortOf(ctx).NextStage()
		handler(ctx)
		CohortOf(ctx).NextStage()
	} else {
		Refuse(ctx, fasthttp.StatusNotFound, "not found")
	}
}

func (s *Server) checkLimits(ctx *fasthttp.RequestCtx) (status int, text string) {
	exceeded := func(status int, key string, limit int) (int, string) {
		return status, fmt.Sprintf("over the limit of %d (%s.%s)", limit, s.settings.Name, key)
	}
	const tooLarge = fasthttp.StatusRequestHeaderFieldsTooLarge
	header, settings := &ctx.Request.Header, &s.settings
	if Conn(ctx).OverLimit {
		return exceeded(fasthttp.StatusServiceUnavailable, "max_connections", settings.MaxConnections)
	}
	if len(header.Method())+len(header.RequestURI())+len("  HTTP/1.1") > settings.MaxRequestLineLength {
		return exceeded(fasthttp.StatusRequestURITooLong, "max_request_line_length", settings.MaxRequestLineLength)
	}
	count := 0
	for name, value := range header.All() {
		switch count++; {
		case count > settings.MaxHeaders:
			return exceeded(tooLarge, "max_headers", settings.MaxHeaders)
		case len(name) > settings.MaxHeaderNameLength:
			return exceeded(tooLarge, "max_header_name_length", settings.MaxHeaderNameLength)
		// All cookies share one header, and a ticket alone can nearly fill the default.
		case len(value) > settings.MaxHeaderValueLength && string(name) != fasthttp.HeaderCookie:
			return exceeded(tooLarge, "max_header_value_length", settings.MaxHeaderValueLength)
		}
	}
	return 0, ""
}

func (s *Server) handleUnreadable(ctx *fasthttp.RequestCtx, err error) {
	s.refuseUnreadable(ctx, err)
	s.addHeaders(ctx)
}

func (s *Server) refuseUnreadable(ctx *fasthttp.RequestCtx, err error) {
	var smallBuffer *fasthttp.ErrSmallBuffer
	var network net.Error
	switch {
	case errors.As(err, &smallBuffer):
		Refuse(ctx, fasthttp.StatusRequestHeaderFieldsTooLarge, fmt.Sprintf("headers may take %d bytes (limits.max_header_size)", s.limits.MaxHeaderSize))
	case errors.Is(err, fasthttp.ErrBodyTooLarge):
		Refuse(ctx, fasthttp.StatusRequestEntityTooLarge, fmt.Sprintf("a body may take %d bytes (wamp.websocket.max_frame_size)", s.limits.MaxMessageSize))
	case errors.As(err, &network) && network.Timeout():
		Refuse(ctx, fasthttp.StatusRequestTimeout, "the request did not arrive in time")
	default:
		Refuse(ctx, fasthttp.StatusBadRequest, "the request is not valid HTTP")
	}
	servedBy(ctx).unread = true
}

// Refuse answers with a status and a line of plain text.
func Refuse(ctx *fasthttp.RequestCtx, status int, text string) {
	ctx.SetStatusCode(status)
	ctx.SetContentType("text/plain; charset=utf-8")
	ctx.SetBodyString(text + "\n")
}
