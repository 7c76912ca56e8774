package web

import (
	"bufio"
	"bytes"
	"io"
	"net"
	"net/http"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/config"
)

// relayChunk is how much of a relayed stream is read at a time, and may wait for the client.
const relayChunk = 8 << 10

// Relay has the Server at the other end of conn answer a request, and closes conn when
// the answer is complete or the client leaves. That server must add no CORS or security
// headers, since those of the client's listener apply.
func Relay(ctx *fasthttp.RequestCtx, conn net.Conn) {
	request, parking := relayedRequest(ctx), Park(ctx)
	var response *http.Response
	var body []byte
	var err error
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer parking.Wake()
		if _, err = conn.Write(request); err != nil {
			return
		}
		response, err = http.ReadResponse(bufio.NewReader(conn), nil) //nolint:bodyclose // closing conn ends it
		if err == nil && response.ContentLength >= 0 {
			body, err = io.ReadAll(response.Body)
		}
	}()
	if parking.Wait(config.Infinity) == Left {
		conn.Close()
	}
	if <-done; err != nil {
		conn.Close()
		Refuse(ctx, fasthttp.StatusBadGateway, "the node that holds the session did not answer")
		return
	}
	ctx.SetStatusCode(response.StatusCode)
	for name, values := range response.Header {
		for _, value := range values {
			ctx.Response.Header.Add(name, value)
		}
	}
	if response.ContentLength >= 0 {
		conn.Close()
		ctx.SetBody(body)
		return
	}
	OpenStream(ctx, func(_ *tree.Round, to Stream) StreamHandler {
		s := &relayedStream{conn: conn, room: make(chan struct{}, 1), closed: make(chan struct{})}
		go s.copy(to, response.Body)
		return s
	})
}

func relayedRequest(ctx *fasthttp.RequestCtx) []byte {
	var request fasthttp.Request
	ctx.Request.Header.CopyTo(&request.Header)
	request.Header.SetProtocol("HTTP/1.1")
	request.Header.ResetConnectionClose()
	request.Header.Del(fasthttp.HeaderExpect)
	request.Header.SetHost("node")
	if ctx.Request.Header.ContentLength() != 0 {
		request.SetBodyRaw(ctx.PostBody())
	}
	var text bytes.Buffer
	_, _ = request.WriteTo(&text) // a buffer takes everything
	return text.Bytes()
}

type relayedStream struct {
	conn         net.Conn
	room, closed chan struct{}
}

func (s *relayedStream) copy(to Stream, from io.Reader) {
	defer to.Close()
	chunk := make([]byte, relayChunk)
	for {
		n, err := from.Read(chunk)
		to.Write(func(dst []byte) []byte { return append(dst, chunk[:n]...) })
		if to.Flush(); err != nil {
			return
		}
		for to.Buffered() > relayChunk {
			select {
			case <-s.room:
			case <-s.closed:
				return
			}
		}
	}
}

func (s *relayedStream) Writable(*tree.Round) {
	select {
	case s.room <- struct{}{}:
	default:
	}
}

func (s *relayedStream) Closed(*tree.Round, error) {
	close(s.closed)
	s.conn.Close()
}
