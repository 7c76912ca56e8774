// Package transports_test checks the wires byte by byte.
package transports_test

import (
	"bufio"
	"bytes"
	"compress/flate"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/gobwas/ws"
	"github.com/gobwas/ws/wsflate"

	"github.com/patchbay-router/patchbay/internal/routertest"
)

func TestMain(m *testing.M) { routertest.Main(m) }

// wire is a bare TCP connection.
type wire struct {
	*testing.T
	conn net.Conn
	in   *bufio.Reader
}

func connect(t *testing.T, address net.Addr) *wire {
	t.Helper()
	conn, err := net.Dial("tcp", address.String())
	if err == nil {
		err = conn.SetDeadline(time.Now().Add(routertest.Patience))
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return &wire{t, conn, bufio.NewReader(conn)}
}

func (w *wire) write(data string) {
	w.Helper()
	if _, err := io.WriteString(w.conn, data); err != nil {
		w.Fatal(err)
	}
}

func (w *wire) response() (*http.Response, string) {
	w.Helper()
	response, err := http.ReadResponse(w.in, nil)
	if err != nil {
		w.Fatal(err)
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return response, string(body)
}

func (w *wire) expectStatus(status int, mentions string) http.Header {
	w.Helper()
	response, body := w.response() //nolint:bodyclose // response has closed it
	if response.StatusCode != status || !strings.Contains(body, mentions) {
		w.Fatalf("got %d %q, want %d mentioning %q", response.StatusCode, body, status, mentions)
	}
	return response.Header
}

func handshake(subprotocols, more string) string {
	return "GET /ws HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\nConnection: keep-alive, Upgrade\r\nSec-WebSocket-Version: 13\r\n" +
		"Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\nSec-WebSocket-Protocol: " + subprotocols + "\r\n" + more + "\r\n"
}

const hello = `[1,"realm1",{"roles":{"caller":{}}}]`

func joined(t *testing.T, router *routertest.Router, headers string) *wire {
	w := connect(t, router.Addr("api_gateway.http"))
	// HELLO arrives with the handshake, before the client could have seen its answer.
	w.write(handshake("chat, wamp.2.json", headers) + frame(ws.OpText, true, hello))
	w.expectStatus(http.StatusSwitchingProtocols, "")
	w.expectFrame(ws.OpText, "[2,")
	return w
}

func frame(op ws.OpCode, final bool, payload string) string {
	return compile(ws.MaskFrame(ws.NewFrame(op, final, []byte(payload))))
}

func compile(f ws.Frame) string { return string(ws.MustCompileFrame(f)) }

func (w *wire) expectFrame(op ws.OpCode, contains string) (compressed bool) {
	w.Helper()
	header, err := ws.ReadHeader(w.in)
	f := ws.Frame{Header: header, Payload: make([]byte, header.Length)}
	if err == nil {
		_, err = io.ReadFull(w.in, f.Payload)
	}
	if compressed = f.Header.Rsv1(); err == nil && compressed {
		f, err = wsflate.DecompressFrame(f)
	}
	if err != nil || f.Header.OpCode != op || !strings.Contains(string(f.Payload), contains) {
		w.Fatalf("got frame %d %.200q, %v; want %d containing %.200q", f.Header.OpCode, f.Payload, err, op, contains)
	}
	return compressed
}

func (w *wire) expectClose(code ws.StatusCode) {
	w.Helper()
	w.expectFrame(ws.OpClose, string(ws.NewCloseFrameBody(code, "")))
	w.expectEnd()
}

func (w *wire) expectEnd() {
	w.Helper()
	if rest, err := io.ReadAll(w.in); len(rest) > 0 || err != nil {
		w.Fatalf("got %q and %v, want the connection's end", rest, err)
	}
}

func TestHandshakeRefusals(t *testing.T) {
	address := routertest.Start(t, routertest.Config(t)).Addr("api_gateway.http")
	for _, c := range []struct {
		request  string
		status   int
		mentions string
	}{
		{handshake("chat", ""), 400, "wamp.2.cbor"},
		{strings.Replace(handshake("wamp.2.json", ""), "Version: 13", "Version: 8", 1), 426, "Version"},
		{"GET /ws HTTP/1.1\r\nHost: localhost\r\n\r\n", 400, "WebSocket"},
		{"GET /elsewhere HTTP/1.1\r\nHost: localhost\r\n\r\n", 404, "not found"},
		{handshake("wamp.2.json", "X-A: "+strings.Repeat("a", 4097)+"\r\n"), 431, "max_header_value_length"},
		{handshake("wamp.2.json", "Cookie: a="+strings.Repeat("a", 30<<10)+"\r\n"), 101, ""},
		{handshake("wamp.2.json", "Cookie: a="+strings.Repeat("a", 32<<10)+"\r\n"), 431, "limits.max_header_size"},
	} {
		w := connect(t, address)
		w.write(c.request)
		w.expectStatus(c.status, c.mentions)
	}
}

func TestFragmentsWithControlFramesBetween(t *testing.T) {
	w := joined(t, routertest.Start(t, routertest.Config(t)), "")
	// The split falls inside a two-byte character, and the bytes arrive one by one.
	for _, b := range []byte(frame(ws.OpText, false, "[48,1,{},\"caf\xc3") + frame(ws.OpPing, true, "hi") + frame(ws.OpPong, true, "") +
		frame(ws.OpContinuation, false, "") + frame(ws.OpContinuation, true, "\xa9\"]")) {
		w.write(string([]byte{b}))
	}
	w.expectFrame(ws.OpPong, "hi")
	w.expectFrame(ws.OpText, "café")
	w.write(frame(ws.OpClose, true, string(ws.NewCloseFrameBody(4000, "done"))))
	w.expectClose(4000)
}

func TestEveryFrameLength(t *testing.T) {
	w := joined(t, routertest.Start(t, routertest.Config(t)), "")
	w.write(frame(ws.OpText, true, `[32,1,{},"a"]`))
	w.expectFrame(ws.OpText, "[33,")
	for _, around := range []int{100, 65510} {
		for size := around - 30; size < around+30; size++ {
			args := `["` + strings.Repeat("x", size) + `"]]`
			w.write(frame(ws.OpText, true, `[16,1,{"exclude_me":false},"a",`+args))
			w.expectFrame(ws.OpText, args)
		}
	}
}

func TestBadFramesAbortWithTheirCloseCode(t *testing.T) {
	cfg := routertest.Config(t)
	cfg.Limits.MaxMessageSize = 1000
	router := routertest.Start(t, cfg)
	reserved := ws.MaskFrame(ws.NewTextFrame([]byte("[]")))
	reserved.Header.Rsv = ws.Rsv(true, false, false)
	for name, c := range map[string]struct {
		bytes, mentions string
		code            ws.StatusCode
	}{
		"unmasked":           {compile(ws.NewTextFrame([]byte("[]"))), "masked", 1002},
		"reserved bit":       {compile(reserved), "rsv", 1002},
		"reserved opcode":    {frame(3, true, ""), "reserved", 1002},
		"stray continuation": {frame(ws.OpContinuation, true, "[]"), "continuation", 1002},
		"unfinished message": {frame(ws.OpText, false, "[") + frame(ws.OpText, true, "]"), "continuation", 1002},
		"split ping":         {frame(ws.OpPing, false, ""), "control", 1002},
		"long ping":          {frame(ws.OpPing, true, strings.Repeat("p", 126)), "control", 1002},
		"bad close code":     {frame(ws.OpClose, true, "\x03\xed"), "close", 1002},
		"short close":        {frame(ws.OpClose, true, "\x03"), "close", 1002},
		"empty message":      {frame(ws.OpText, true, ""), "json", 1002},
		"not UTF-8":          {frame(ws.OpText, true, "[48,1,{},\"\xff\"]"), "UTF-8", 1007},
		"declared huge":      {"\x81\xff\xff\xff\xff\xff\xff\xff\xff\xff\x00\x00\x00\x00", "max_frame_size", 1009},
		"huge in fragments":  {frame(ws.OpText, false, strings.Repeat(" ", 600)) + frame(ws.OpContinuation, true, strings.Repeat(" ", 401)), "max_frame_size", 1009},
	} {
		t.Run(name, func(t *testing.T) {
			w := joined(t, router, "")
			w.write(c.bytes)
			w.expectFrame(ws.OpText, c.mentions)
			w.expectClose(c.code)
		})
	}
	w := joined(t, router, "")
	ping := `[48,1,{},"bondy.ping"]`
	w.write(frame(ws.OpText, true, ping+strings.Repeat(" ", 1000-len(ping))))
	w.expectFrame(ws.OpText, "pong")
}

func TestCompression(t *testing.T) {
	cfg := routertest.Config(t)
	cfg.WebSocket.Compression, cfg.Limits.MaxMessageSize = true, 100_000
	router := routertest.Start(t, cfg)
	deflated := func(text string) string {
		var out bytes.Buffer
		writer, _ := flate.NewWriter(&out, flate.BestCompression)
		if _, err := io.WriteString(writer, text); err != nil || writer.Flush() != nil {
			t.Fatal(err)
		}
		f := ws.MaskFrame(ws.NewTextFrame(out.Bytes()[:out.Len()-4]))
		f.Header.Rsv = ws.Rsv(true, false, false)
		return compile(f)
	}
	plain, w := joined(t, router, ""), joined(t, router, "Sec-WebSocket-Extensions: permessage-deflate; client_max_window_bits\r\n")
	for _, subscriber := range []*wire{plain, w} {
		subscriber.write(frame(ws.OpText, true, `[32,1,{},"a"]`))
		subscriber.expectFrame(ws.OpText, "[33,")
	}
	text := strings.Repeat("again ", 10_000)
	w.write(deflated(`[16,1,{"exclude_me":false},"a",["` + text + `"]]`))
	if !w.expectFrame(ws.OpText, text) || plain.expectFrame(ws.OpText, text) {
		t.Error("only the client that asked for compression should get it")
	}
	w.write(deflated(strings.Repeat(" ", 10<<20)))
	w.expectFrame(ws.OpText, "max_frame_size")
	w.expectClose(ws.StatusMessageTooBig)
}
