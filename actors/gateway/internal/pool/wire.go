package pool

import (
	"bufio"
	"bytes"
	"compress/flate"
	"errors"
	"io"

	"github.com/valyala/fasthttp"
)

// keptBuffer is the most memory that a buffer keeps between requests.
const keptBuffer = 64 << 10

// buffers are borrowed only while bytes move, not while a response is awaited, so
// a few sets serve every connection and stay in the processor's cache.
type buffers struct {
	out    []byte
	reader *bufio.Reader
	parsed fasthttp.Response
}

func (w *worker) borrow() *buffers {
	if w.buffers == nil {
		w.buffers = w.pool.buffers.Get().(*buffers)
	}
	return w.buffers
}

func (w *worker) giveBack() {
	if b := w.buffers; b != nil && cap(b.out) <= keptBuffer {
		b.parsed.ReleaseBody(keptBuffer)
		w.pool.buffers.Put(b)
	}
	w.buffers = nil
}

func (w *worker) write() error {
	b, body := w.borrow(), w.message.Body
	defer w.giveBack()
	b.out = w.message.appendHead(b.out[:0], w.conn)
	if len(body) <= keptBuffer/2 {
		b.out, body = append(b.out, body...), nil
	}
	_, err := w.conn.Write(b.out)
	if err == nil && len(body) > 0 {
		_, err = w.conn.Write(body)
	}
	return err
}

func (w *worker) receive() *Failure {
	b := w.borrow()
	b.reader.Reset(w.conn.Conn)
	parsed, limit := &b.parsed, w.pool.options.MaxBodySize
	parsed.SkipBody = w.message.Method == fasthttp.MethodHead
	if err := parsed.ReadLimitBody(b.reader, limit); err != nil {
		return connectionFailure("reading the response", err, true)
	}
	w.response = Response{Status: parsed.StatusCode(), Body: parsed.Body()}
	if w.response.Status/100 == 3 {
		w.response.Location = string(parsed.Header.Peek("Location"))
	}
	if parsed.ConnectionClose() || b.reader.Buffered() > 0 || w.response.Status < 200 {
		w.disconnect()
	}
	if len(w.response.Body) == 0 || len(parsed.Header.ContentEncoding()) == 0 {
		return nil
	}
	var err error
	switch w.response.Body, err = inflate(parsed, limit); {
	case errors.Is(err, fasthttp.ErrBodyTooLarge):
		return &Failure{Cause: TooLarge, Written: true}
	case err != nil:
		return &Failure{Cause: Undecodable, Written: true}
	}
	return nil
}

func inflate(response *fasthttp.Response, limit int) ([]byte, error) {
	body, err := response.BodyUncompressedWithLimit(limit)
	switch encoding := response.Header.ContentEncoding(); {
	case err == nil || errors.Is(err, fasthttp.ErrBodyTooLarge):
	case bytes.EqualFold(encoding, []byte("x-gzip")):
		return response.BodyGunzipWithLimit(limit)
	case bytes.EqualFold(encoding, []byte("deflate")):
		// Some servers leave out the zlib wrapper.
		body, err = io.ReadAll(io.LimitReader(flate.NewReader(bytes.NewReader(response.Body())), int64(limit)+1))
		if len(body) > limit {
			return nil, fasthttp.ErrBodyTooLarge
		}
	case errors.Is(err, fasthttp.ErrContentEncodingUnsupported):
		// "identity", or a charset in the wrong header: the bytes are passed on as they are.
		return response.Body(), nil
	}
	return body, err
}
