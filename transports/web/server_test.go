package web_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/transports/listener"
	"github.com/patchbay-router/patchbay/transports/socket"
	"github.com/patchbay-router/patchbay/transports/web"
	"github.com/patchbay-router/patchbay/transports/websocket"
)

const maxBody = 100_000

// serve returns a function that sends bytes on a new connection and closes its sending side.
func serve(t *testing.T, mount func(*web.Mux, *websocket.Upgrader)) (l *listener.Listener, send func(string) *bufio.Reader) {
	t.Helper()
	cfg, log := config.Default(), slog.New(slog.DiscardHandler)
	cfg.BindLoopback()
	cfg.UseFreePorts()
	cfg.Limits.MaxMessageSize = maxBody
	engine, err := socket.NewEngine(log)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { engine.Stop(context.Background()) })
	var mux web.Mux
	mux.Handle("/echo", func(ctx *fasthttp.RequestCtx) { ctx.SetBody(ctx.PostBody()) })
	mount(&mux, websocket.NewUpgrader(engine, cfg.WebSocket, cfg.Limits))
	if l, err = listener.Listen(cfg.Listeners.HTTP.Listener, log); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(l.Close)
	l.Serve(web.NewServer(cfg.Listeners.HTTP, cfg.Limits, &mux, engine, log).ServeConn)
	return l, func(text string) *bufio.Reader {
		conn, err := net.Dial("tcp", l.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { conn.Close() })
		// A failure shows in what is read.
		_ = conn.SetDeadline(time.Now().Add(30 * time.Second))
		go func() {
			_, _ = io.WriteString(conn, text)
			_ = conn.(*net.TCPConn).CloseWrite()
		}()
		return bufio.NewReader(conn)
	}
}

func expect(t *testing.T, in *bufio.Reader, status int, body string) {
	t.Helper()
	response, err := http.ReadResponse(in, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if got, _ := io.ReadAll(response.Body); response.StatusCode != status || status == http.StatusOK && string(got) != body {
		t.Errorf("got %d with %d bytes (%.80q), want %d with %d", response.StatusCode, len(got), got, status, len(body))
	}
}

const post = "POST /echo HTTP/1.1\r\nHost: localhost\r\n"

func sized(body string) string {
	return fmt.Sprintf(post+"Content-Length: %d\r\n\r\n%s", len(body), body)
}

func chunked(body string) string {
	request := post + "Transfer-Encoding: chunked\r\n\r\n"
	for len(body) > 0 {
		n := min(len(body), 7000)
		request, body = request+fmt.Sprintf("%x\r\n%s\r\n", n, body[:n]), body[n:]
	}
	return request + "0\r\n\r\n"
}

func TestBodiesArriveWholeOrNotAtAll(t *testing.T) {
	_, send := serve(t, func(*web.Mux, *websocket.Upgrader) {})
	text := strings.Repeat("0123456789abcdefghi", maxBody/10)
	for _, request := range []func(string) string{sized, chunked} {
		for _, size := range []int{0, 1, 8 << 10, 8<<10 + 1, 16 << 10, 64 << 10, maxBody} {
			in := send(request(text[:size]) + request("next"))
			expect(t, in, 200, text[:size])
			expect(t, in, 200, "next")
		}
		expect(t, send(request(text[:maxBody])[:maxBody/2]), 400, "")

		// What follows a refusal must not be taken for a request.
		in := send(request(sized("smuggled") + text[:maxBody]))
		expect(t, in, 413, "")
		if rest, err := io.ReadAll(in); len(rest) > 0 || err != nil {
			t.Errorf("after the refusal came %.80q, %v", rest, err)
		}
	}
	in := send(post + "Expect: 100-continue\r\nContent-Length: 20000\r\n\r\n" + text[:20000])
	expect(t, in, 100, "")
	expect(t, in, 200, text[:20000])
	expect(t, send(post+"Expect: 100-continue\r\nContent-Length: 200000\r\n\r\n"), 413, "")
}

type brokenStream struct{}

func (brokenStream) Writable(*tree.Round)      {}
func (brokenStream) Closed(*tree.Round, error) { panic("in Closed") }

// Each of these runs on another goroutine, where an uncaught panic would end the test binary.
func TestAPanicEndsOnlyItsConnection(t *testing.T) {
	stream := func(open func(*tree.Round, web.Stream) web.StreamHandler) fasthttp.RequestHandler {
		return func(ctx *fasthttp.RequestCtx) { web.OpenStream(ctx, open) }
	}
	l, send := serve(t, func(mux *web.Mux, upgrader *websocket.Upgrader) {
		mux.Handle("/handler", func(*fasthttp.RequestCtx) { panic("in a handler") })
		mux.Handle("/after", func(ctx *fasthttp.RequestCtx) { web.AfterResponse(ctx, func(bool) { panic("after the response") }) })
		mux.Handle("/stream", stream(func(*tree.Round, web.Stream) web.StreamHandler { panic("opening a stream") }))
		mux.Handle("/closed", stream(func(*tree.Round, web.Stream) web.StreamHandler { return brokenStream{} }))
		mux.Handle("/socket", func(ctx *fasthttp.RequestCtx) {
			upgrader.Upgrade(ctx, nil, func(*tree.Round, *websocket.Conn, string) websocket.Handler { panic("opening a WebSocket") })
		})
	})
	for path, status := range map[string]int{"/handler": 500, "/after": 200, "/stream": 200, "/closed": 200, "/socket": 0} {
		in := send("GET " + path + " HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n" +
			"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n")
		if status != 0 {
			expect(t, in, status, "")
		} else if got, _ := io.ReadAll(in); len(got) > 0 && !strings.HasPrefix(string(got), "HTTP/1.1 101") {
			t.Errorf("%s: got %q", path, got)
		}
		expect(t, send(sized("alive")), 200, "alive")
	}
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(time.Millisecond) {
		if open, _ := l.Counts(); open == 0 {
			return
		} else if time.Now().After(deadline) {
			t.Fatalf("%d connections were never released", open)
		}
	}
}
