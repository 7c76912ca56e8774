package jsonrpc_test

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gobwas/ws"
	"github.com/gobwas/ws/wsutil"

	"github.com/patchbay-router/patchbay"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
)

// socket is a WebSocket to /public/rpc.
type socket struct {
	net.Conn
	t testing.TB
}

func (r *rig) socket(headers ...string) socket {
	r.t.Helper()
	header := http.Header{}
	for _, line := range headers {
		name, value, _ := strings.Cut(line, ": ")
		header.Add(name, value)
	}
	conn, _, _, err := ws.Dialer{Header: ws.HandshakeHeaderHTTP(header)}.Dial(r.t.Context(), r.URL("ws", "api_gateway.http")+"/public/rpc")
	if err != nil {
		r.t.Fatal(err)
	}
	r.t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(routertest.Patience))
	return socket{conn, r.t}
}

func (s socket) say(text string) socket {
	s.t.Helper()
	if err := wsutil.WriteClientText(s, []byte(text)); err != nil {
		s.t.Fatal(err)
	}
	return s
}

func (s socket) hears(pattern string) {
	s.t.Helper()
	if text, err := wsutil.ReadServerText(s); err != nil || !routertest.LikeJSON(s.t, pattern, string(text)) {
		s.t.Fatalf("got  %.500s, %v\nwant %.500s", text, err, pattern)
	}
}

// closedWith skips the answers that come first.
func (s socket) closedWith(code ws.StatusCode) {
	s.t.Helper()
	for {
		var payload []byte
		header, err := ws.ReadHeader(s)
		if err == nil {
			payload, err = io.ReadAll(io.LimitReader(s, header.Length))
		}
		if err != nil {
			s.t.Fatalf("no close frame: %v", err)
		}
		if got, _ := ws.ParseCloseFrameData(payload); header.OpCode == ws.OpClose {
			if got != code {
				s.t.Errorf("closed with %d, want %d", got, code)
			}
			return
		}
	}
}

func TestWebSocket(t *testing.T) {
	t.Parallel()
	b := newBench()
	r := startClub(t, nil, b.Service)
	s := r.socket("Correlation-Id: line", "RPC-Batch-Template: ?1", basicAs("ada"))
	s.say(whoAmI).hears(itemResult(1, `"ada"`))
	s.say(`{"method":"lab.wait"}`).say(`{"method":"lab.echo","id":null}`).say(`{"method":"lab.cid"}`).hears(itemResult(4, `"line"`))
	s.say(`{`).hears(`{"jsonrpc":"2.0","id":null,"error":` + errorOf("JSONParseError") + `}`)
	s.say(batchOf(marking("a"), marking("[0]"))).hears(batchOf(itemResult(0, `"a"`), itemResult(1, `"a"`)))
	close(b.release)
	s.hears(itemResult(2, `"released"`))

	s.say(loginAs("bob")).hears(itemResult(7, `{"user_id":"bob","...":0}`))
	s.say(whoAmI).hears(itemResult(8, `"bob"`))
	s.say(`{"method":"rpc.logout"}`).hears(itemResult(9, `true`))
	s.say(whoAmI).hears(itemResult(10, `"ada"`))
	if err := r.SetRealms(clubRealms(t, `"ada",`, `"ada","enabled":false,`)); err != nil {
		t.Fatal(err)
	}
	s.say(whoAmI).hears(itemError(11, "NotAuthorized"))
	s.say("close").closedWith(ws.StatusNormalClosure)

	r.socket().say("\xff").closedWith(ws.StatusInvalidFramePayloadData)
	binary := r.socket()
	if err := wsutil.WriteClientBinary(binary, []byte(whoAmI)); err != nil {
		t.Fatal(err)
	}
	binary.closedWith(ws.StatusUnsupportedData)

	last := r.socket()
	last.say(whoAmI).hears(itemResult(1, `""`))
	go r.Close()
	last.closedWith(ws.StatusGoingAway)
}

func TestClosingASocketCancelsItsCallsButNotItsNotifications(t *testing.T) {
	t.Parallel()
	b := newBench()
	r := startRig(t, nil, b.Service)
	s := r.socket().say(`{"method":"lab.wait"}`).say(`{"method":"lab.wait","id":null}`)
	routertest.Within(t, b.entered)
	routertest.Within(t, b.entered)
	s.Close()
	if why := routertest.Within(t, b.ended); !errors.Is(why, context.Canceled) {
		t.Errorf("the call ended with %v", why)
	}
	close(b.release)
	if why := routertest.Within(t, b.ended); why != nil {
		t.Errorf("the notification ended with %v", why)
	}
}

func TestEveryPipelinedRequestIsAnsweredOnce(t *testing.T) {
	t.Parallel()
	const count = 600 // more than a connection may have running
	b := newBench()
	s := startRig(t, nil, b.Service).socket()
	for range count {
		s.say(`{"method":"lab.wait"}`)
	}
	for range 256 {
		routertest.Within(t, b.entered)
	}
	close(b.release)
	seen := map[string]bool{}
	for range count {
		text, err := wsutil.ReadServerText(s)
		if err != nil || seen[string(text)] || !strings.Contains(string(text), "released") {
			t.Fatalf("after %d answers came %s, %v", len(seen), text, err)
		}
		seen[string(text)] = true
	}
}

func TestASocketThatDoesNotReadIsClosed(t *testing.T) {
	t.Parallel()
	files, megabyte := patchbay.NewService("files").Allow("*", patchbay.Guest), strings.Repeat("x", 1<<20)
	patchbay.Route(files, "get", func(context.Context, struct{}) (string, error) { return megabyte, nil })
	r := startRig(t, func(cfg *config.Config) {
		cfg.Limits.OutboundQueue, cfg.Limits.SlowReaderHold, cfg.Listeners.HTTP.SendBuffer = 64<<10, 20*time.Millisecond, 16<<10
	}, files)
	s := r.socket()
	for range 4 {
		s.say(`{"method":"files.get"}`)
	}
	routertest.Eventually(t, "the reader is given up", func() bool { return strings.Contains(r.Log(), "does not read its answers") })
	s.closedWith(ws.StatusPolicyViolation)
}

func TestTheHandshakeTellsTheCorrelationID(t *testing.T) {
	t.Parallel()
	r := startRig(t, nil, newBench().Service)
	var told []string
	dialer := ws.Dialer{OnHeader: func(name, value []byte) error {
		told = append(told, string(name), string(value))
		return nil
	}}
	conn, _, _, err := dialer.Dial(t.Context(), r.URL("ws", "api_gateway.http")+"/public/rpc")
	routertest.Must(t, err)
	defer conn.Close()
	at := slices.Index(told, "Correlation-Id")
	if at < 0 || slices.Contains(told, "Content-Type") || slices.Contains(told, "Content-Length") {
		t.Fatalf("the handshake's headers are %q", told)
	}
	socket{conn, t}.say(`{"method":"lab.cid"}`).hears(`{"id":1,"result":"` + told[at+1] + `"}`)
}
