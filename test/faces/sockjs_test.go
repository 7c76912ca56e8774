package faces_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/gobwas/ws"

	"github.com/patchbay-router/patchbay/internal/routertest"
)

func TestSockJSRoutes(t *testing.T) {
	t.Parallel()
	r := startOpen(t, "")
	const origin = "Origin: https://app.example.org"
	r.fetch(http.MethodGet, r.url("/eventbus/"), "").Has(200, "Welcome to SockJS!\n")
	info := r.fetch(http.MethodGet, r.url("/eventbus/info?t=1"), "", origin).Has(200, `{"websocket":true,"cookie_needed":false,"origins":["*:*"],"entropy":"*"}`)
	preflight := r.fetch(http.MethodOptions, r.url("/eventbus/0/s/xhr_send"), "", origin).Has(204, "")
	for _, header := range []http.Header{info.Header, preflight.Header} {
		if header.Get("Access-Control-Allow-Origin") != "https://app.example.org" || header.Get("Access-Control-Allow-Credentials") != "true" {
			t.Errorf("a browser that sends credentials would refuse %v", header)
		}
	}
	if !strings.Contains(info.Header.Get("Cache-Control"), "no-store") {
		t.Errorf("/info may be cached: %v", info.Header)
	}
	r.post("/eventbus/0/a.b/xhr", "").Has(404, "not found\n")
	r.post("/eventbus/0/unknown/xhr_send", `["x"]`).Has(404, "there is no such SockJS session\n")

	r.post("/eventbus/0/s/xhr", "").Has(200, "o\n")
	for _, body := range []string{``, `[]`, `"{}"`, `["{\"type\":\"ping\"}","{\"type\":\"x\"}"]`} {
		r.post("/eventbus/0/s/xhr_send", body).Has(204, "")
	}
	r.post("/eventbus/0/s/xhr", "").Has(200, `a["{\"type\":\"err\",\"message\":\"unknown_type\",\"body\":\"missing_type\"}",`+
		`"{\"type\":\"err\",\"message\":\"unknown_type\",\"body\":\"invalid_type\"}"]`+"\n")

	stream, _ := r.postStreamAt("/eventbus/0/s/xhr_streaming", "")
	stream.expectLine(strings.Repeat("h", 2048) + "\n")
	r.post("/eventbus/0/s/xhr", "").Has(200, `c[2010,"Another connection still open"]`+"\n")
	r.post("/eventbus/0/s/xhr_send", `[1]`).Has(400, "a SockJS frame must be a JSON string or a list of them\n")
	if line, _ := stream.read(); !strings.Contains(line, "session_closed") {
		t.Errorf("the stream says %q", line)
	}
	stream.expectLine(`c[3000,"Go away!"]` + "\n")
	r.post("/eventbus/0/s/xhr", "").Has(200, `c[3000,"Go away!"]`+"\n")
}

func TestSockJSRules(t *testing.T) {
	t.Parallel()
	r := startOpen(t, "")
	for _, b := range []*bus{r.sockJS(), r.webSocket("/websocket", ws.OpText)} {
		b.register("a").ask(`{"type":"register","address":"a"}`, refusal("address_already_registered"))
		b.ask(`{"type":"send","address":"a","replyAddress":"`+strings.Repeat("r", 37)+`"}`, refusal("invalid_reply_address"))
		b.say(`{"type":"unregister","address":"b"}`)
		b.sync()
	}
	framed := r.sockJS()
	framed.say(`{"type":"ping"}`)
	framed.sync()
	routertest.Must(t, ws.WriteFrame(framed.conn, ws.MaskFrame(ws.NewTextFrame([]byte(`{"type":"ping"}`)))))
	framed.expect(`{"jsonrpc":"2.0","id":null,"error":{"code":-32603,"message":"*","data":{"detail":"~a SockJS frame must be"}}}`)
	if _, err := framed.read(); err == nil || err.Error() != `c[3000,"Go away!"]` {
		t.Errorf("the session ends with %v", err)
	}
}

func TestSockJSSessionsExpire(t *testing.T) {
	t.Parallel()
	silent := startOpen(t, "eventbus.ping_timeout = 200ms\n")
	for _, b := range []*bus{silent.sockJS(), silent.webSocket("/websocket", ws.OpText), silent.polled("xhr_streaming", new(int))} {
		b.expect(`{"type":"err","message":"session_closed","body":"*","detail":"~eventbus.ping_timeout"}`)
		b.expectClosed()
	}

	r := startOpen(t, "")
	observer := r.script()
	r.post("/eventbus/0/s/xhr", "").Has(200, "o\n")
	r.post("/eventbus/0/s/xhr_send", `["{\"type\":\"register\",\"address\":\"a\"}"]`).Has(204, "")
	r.awaitMeta(observer, "wamp.registration.list", `[{"exact":["*"],"...":0}]`)
	r.awaitOnly(observer)
	r.post("/eventbus/0/s/xhr_send", `[]`).Has(404, "there is no such SockJS session\n")
}

func TestPingsKeepASockJSSessionOpen(t *testing.T) {
	t.Parallel()
	r := startOpen(t, "eventbus.ping_timeout = 3s\n")
	pinging, silent := r.sockJS(), r.sockJS()
	routertest.Eventually(t, "the later, silent session is closed", func() bool {
		pinging.sync()
		return strings.Contains(r.Log(), "eventbus.ping_timeout")
	})
	silent.expect(`{"message":"session_closed","...":0}`)
	pinging.sync()
}

func TestStreamingLosesNothingBetweenResponses(t *testing.T) {
	t.Parallel()
	r := startOpen(t, "")
	responses := 0
	consumer, publisher := r.polled("xhr_streaming", &responses).register("a"), r.framed()
	const count = 200
	filler := strings.Repeat("x", 4<<10)
	for n := range count {
		publisher.say(`{"type":"publish","address":"a","body":[%d,%q]}`, n, filler)
	}
	for n := range count {
		consumer.expect(`{"body":[%d,"*"],"...":0}`, n)
	}
	if responses < 2 {
		t.Errorf("only %d responses ended while %d KiB were streamed", responses, count*4)
	}
}
