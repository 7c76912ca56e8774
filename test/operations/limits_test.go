package operations_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/gobwas/ws"

	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func expectAbort(t *testing.T, c *routertest.Script, limit string) {
	t.Helper()
	if got := wamp.Append(nil, wamp.JSON, c.Next()); !bytes.HasPrefix(got, []byte("[3,")) || !bytes.Contains(got, []byte(limit)) {
		t.Errorf("got %.300s, want an ABORT that names %s", got, limit)
	}
}

func TestLimitMessageSize(t *testing.T) {
	p := capped(t, "wamp.websocket.compression_enabled = on", openRealm)
	const limit = "max_frame_size"
	public := p.address(t, "api_gateway.http")
	for _, url := range []string{p.url, "tcp://" + p.address(t, "wamp.tcp"), "longpoll+http://" + public + "/wamp/longpoll", "sse+http://" + public + "/wamp/sse"} {
		client := routertest.Dial(t, url, wampclient.Options{}).Join(realm)
		routertest.Must(t, client.SendRaw(padded(`[16,1,{"acknowledge":true},"topic",["%s"]]`, maxMessage)))
		client.Expect(`[17,1,"$"]`)
	}

	filler, packed := bytes.Repeat([]byte(" "), megabyte), bomb(t)
	fragment := append([]byte(frameHeader(t, ws.Header{OpCode: ws.OpContinuation, Length: megabyte})), filler...)
	for _, flood := range []struct {
		first ws.Header
		body  []byte
	}{
		{ws.Header{OpCode: ws.OpText, Fin: true, Length: 1024 * megabyte}, filler},
		{ws.Header{OpCode: ws.OpText}, fragment},
		{ws.Header{OpCode: ws.OpText, Fin: true, Rsv: ws.Rsv(true, false, false), Length: int64(1024 * len(packed))}, packed},
	} {
		c := p.upgrade("Sec-WebSocket-Extensions: permessage-deflate\r\n")
		c.expectResponse(101, "")
		c.pour(frameHeader(t, flood.first), flood.body, 1024)
		if got := c.nextFrame(); !bytes.Contains(got, []byte(limit)) {
			t.Errorf("%+v: got %q", flood.first, got)
		}
		c.Close()
	}
	raw := p.rawSession()
	raw.pour("\x00\xff\xff\xff", filler, 16)
	raw.expectMessage("[3,", limit)

	const post = "POST /wamp/longpoll/open HTTP/1.1\r\nHost: localhost\r\n"
	for head, body := range map[string][]byte{
		post + "Content-Length: 1073741824\r\n\r\n": filler,
		post + "Transfer-Encoding: chunked\r\n\r\n": fmt.Appendf(nil, "%x\r\n%s\r\n", len(filler), filler),
	} {
		c := p.dial("api_gateway.http")
		c.pour(head, body, 1024)
		c.expectResponse(413, limit)
		c.Close()
	}
}

func TestLimitMessageSizeIsToldToAClientThatWritesBeforeItReads(t *testing.T) {
	p := capped(t, "", openRealm)
	const size = 4 * maxMessage
	head := fmt.Sprintf("POST /wamp/longpoll/open HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n", size)
	for _, request := range [][]byte{[]byte(head), append([]byte(head), make([]byte, size)...)} {
		c, began := p.dial("api_gateway.http"), time.Now()
		// The router discards the body for a second, which a busy machine may overrun.
		if _, err := c.Write(request); err != nil && time.Since(began) < time.Second {
			t.Fatal(err)
		}
		c.expectResponse(413, "max_frame_size")
	}
}

// A length that is only declared must cost nothing.
func TestLimitMessageSizeDeclaredByManyAndNeverSent(t *testing.T) {
	p := capped(t, "", openRealm)
	for range 150 {
		socket := p.upgrade("")
		socket.expectResponse(101, "")
		const post = "POST /wamp/longpoll/open HTTP/1.1\r\nHost: localhost\r\n"
		for c, start := range map[*pipe]string{
			socket:                     frameHeader(t, ws.Header{OpCode: ws.OpText, Fin: true, Length: maxMessage}),
			p.rawSession():             "\x00\x40\x00\x00",
			p.dial("api_gateway.http"): post + "Content-Length: 4194304\r\n\r\n",
			p.dial("api_gateway.http"): post + "Transfer-Encoding: chunked\r\n\r\n400000\r\n",
		} {
			_, err := io.WriteString(c, start+"[")
			routertest.Must(t, err)
		}
	}
	p.script().Sync()
}

func TestLimitHeaders(t *testing.T) {
	p := capped(t, "", openRealm)
	p.upgrade("Cookie: a="+strings.Repeat("a", 32<<10-256)+"\r\n").expectResponse(101, "")
	c := p.dial("api_gateway.http")
	c.pour("GET /ws HTTP/1.1\r\nHost: localhost\r\nCookie: a=", bytes.Repeat([]byte("a"), megabyte), 1024)
	c.expectResponse(431, "limits.max_header_size")
}

func TestLimitDepth(t *testing.T) {
	p := capped(t, "", openRealm)
	for format, syntax := range map[wamp.Format]struct{ head, open, innermost, close string }{
		wamp.JSON:    {`[16,1,{},"t",`, "[", "[]", "]"},
		wamp.MsgPack: {"\x95\x10\x01\x80\xa1t", "\x91", "\x90", ""},
		wamp.CBOR:    {"\x85\x10\x01\xa0\x61t", "\x81", "\x80", ""},
	} {
		client := routertest.Dial(t, p.url, wampclient.Options{Format: format}).Join(realm)
		send := func(depth int) {
			routertest.Must(t, client.SendRaw([]byte(syntax.head+strings.Repeat(syntax.open, depth-2)+syntax.innermost+strings.Repeat(syntax.close, depth-1))))
		}
		send(128)
		client.Sync()
		send(2_000_000)
		expectAbort(t, client, "limits.max_depth")
	}
}

func TestLimitUpstreamResponse(t *testing.T) {
	const limit = 16 * megabyte
	filler, packed := bytes.Repeat([]byte(" "), megabyte), bomb(t)
	api := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		head, body, times := "7", filler, 1024
		switch r.URL.Path {
		case "/under":
			head, times = string(padded(`"%s"`, limit)), 0
		case "/declared":
			w.Header().Set("Content-Length", strconv.Itoa(1+times*megabyte))
		case "/packed":
			w.Header().Set("Content-Encoding", "gzip")
			head, body = "\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\xff", packed
		}
		for _, err := io.WriteString(w, head); times > 0 && err == nil; times-- {
			_, err = w.Write(body)
		}
	}))
	t.Cleanup(api.Close)
	p := capped(t, strings.ReplaceAll("@base_url = "+api.URL+`
@retries = 0
@procedures.get.uri = get
@procedures.get.realm = realm1
@procedures.get.path = /{{what}}`, "@", "rpc_gateway.services.api."), openRealm)
	c := p.upgrade("")
	c.expectResponse(101, "")
	ask := func(message string) []byte {
		c.pour(frameHeader(t, ws.Header{OpCode: ws.OpText, Fin: true, Length: int64(len(message))})+message, nil, 0)
		return c.nextFrame()
	}
	ask(hello)
	if got := ask(`[48,1,{},"get",[],{"what":"under"}]`); !bytes.HasPrefix(got, []byte("[50,")) || len(got) < limit {
		t.Errorf("got %d bytes: %.300s", len(got), got)
	}
	for i, what := range []string{"declared", "endless", "packed"} {
		if got := ask(fmt.Sprintf(`[48,%d,{},"get",[],{"what":%q}]`, i+2, what)); !bytes.Contains(got, []byte("limits.max_upstream_response")) {
			t.Errorf("%s: got %.300s", what, got)
		}
	}
}
