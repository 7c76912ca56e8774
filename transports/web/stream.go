package web

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/transports/socket"
)

// Stream is the body of a response that stays open. It is safe for concurrent use,
// and no method blocks or calls the StreamHandler.
type Stream interface {
	// Write lets encode append to the outgoing bytes. It does nothing after Close.
	Write(encode func(dst []byte) []byte)
	// Flush starts sending what was written.
	Flush()
	// Buffered is the number of bytes written but not yet taken by the system.
	Buffered() int
	// Close ends the response after what was written.
	Close()
	// Abort ends it at once.
	Abort(why error)
}

// StreamHandler hears of a Stream's progress. No method may block.
type StreamHandler interface {
	// Writable says that Buffered has fallen in the background.
	Writable(round *tree.Round)
	// Closed is called once, when the response has ended or the client has left.
	Closed(round *tree.Round, why error)
}

// OpenStream sends the status and headers that the handler has set, at once, and
// leaves the body open. open is called after the handler has returned, so it must
// not use ctx; it is not called if the router is stopping or the connection is dead.
func OpenStream(ctx *fasthttp.RequestCtx, open func(*tree.Round, Stream) StreamHandler) {
	c := servedBy(ctx)
	if c.exchange != nil {
		c.exchange.open = open
		return
	}
	c.server.addHeaders(ctx)
	head := c.server.streamHead(&ctx.Response.Header)
	ctx.HijackSetNoResponse(true)
	ctx.Hijack(func(net.Conn) {
		receiver := &streamReceiver{liveness: socket.Liveness{Idle: finite(config.Infinity)}}
		conn := c.server.engine.Adopt(c.Detach(), &receiver.liveness, receiver)
		if conn == nil {
			return
		}
		conn.Open(nil, func(round *tree.Round) {
			conn.Reply(head)
			conn.Flush()
			receiver.StreamHandler = open(round, conn)
			receiver.opened.Store(true)
			receiver.Writable(round)
		})
	})
}

// streamHead announces a body that ends with the connection, which needs no framing
// and suits proxies that speak HTTP/1.0.
func (s *Server) streamHead(header *fasthttp.ResponseHeader) []byte {
	fields := http.Header{}
	s.copyHeaders(fields, header)
	fields.Set(fasthttp.HeaderConnection, "close")
	fields.Set(fasthttp.HeaderDate, time.Now().UTC().Format(http.TimeFormat))
	var head bytes.Buffer
	fmt.Fprintf(&head, "HTTP/1.1 %d %s\r\n", header.StatusCode(), http.StatusText(header.StatusCode()))
	_ = fields.Write(&head) // a buffer takes everything
	head.WriteString("\r\n")
	return head.Bytes()
}

// copyHeaders leaves out those about the connection and the body's framing.
func (s *Server) copyHeaders(to http.Header, from *fasthttp.ResponseHeader) {
	for name, value := range from.All() {
		switch string(name) {
		case fasthttp.HeaderConnection, fasthttp.HeaderContentLength, fasthttp.HeaderTransferEncoding:
		default:
			to.Add(string(name), string(value))
		}
	}
	if name := s.settings.ServerHeader; name != "" && to.Get(fasthttp.HeaderServer) == "" {
		to.Set(fasthttp.HeaderServer, name)
	}
}

// streamReceiver reads a streaming connection only to learn of its end.
type streamReceiver struct {
	StreamHandler
	liveness socket.Liveness
	// opened is set once there is a StreamHandler. A background writer can report sooner.
	opened atomic.Bool
}

func (r *streamReceiver) Writable(round *tree.Round) {
	if r.opened.Load() {
		r.StreamHandler.Writable(round)
	}
}

func (*streamReceiver) Receive(*tree.Round, []byte) {}
func (*streamReceiver) Ping()                       {}
