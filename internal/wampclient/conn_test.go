package wampclient

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/gobwas/ws"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func TestEveryTransportAndFormat(t *testing.T) {
	for _, scheme := range []string{"ws", "wss", "tcp", "tls", "unix"} {
		for _, format := range []wamp.Format{wamp.JSON, wamp.MsgPack, wamp.CBOR} {
			t.Run(scheme+"-"+format.String(), func(t *testing.T) {
				conn, router := connectPeer(t, scheme, Options{Format: format})
				if err := conn.Send(&wamp.Subscribe{Request: 1, Topic: "a.b"}); err != nil {
					t.Fatal(err)
				}
				router.expect(`[32,1,{},"a.b"]`)

				// A Receive abandoned inside a frame loses nothing.
				event := `[36,1,2,{},["` + strings.Repeat("x", 70_000) + `"]]`
				frame := router.frame(event)
				must(router.Write(frame[:3]))
				brief, cancel := context.WithTimeout(t.Context(), 5*time.Millisecond)
				defer cancel()
				if _, err := conn.Receive(brief); !errors.Is(err, context.DeadlineExceeded) {
					t.Fatalf("half a frame gave %v", err)
				}
				go func() { _, _ = router.Write(frame[3:]) }()
				if got := asJSON(must(conn.Receive(testContext(t)))); got != event {
					t.Errorf("received %.50s", got)
				}

				ping, pong := []byte{1, 0, 0, 2, 'h', 'i'}, byte(2)
				if router.webSocket {
					ping, pong = ws.MustCompileFrame(ws.NewPingFrame([]byte("hi"))), byte(ws.OpPong)
				}
				must(router.Write(ping))
				router.say(`[33,1,5]`)
				must(conn.Receive(testContext(t)))
				if kind, body := router.readFrame(); kind != pong || string(body) != "hi" {
					t.Errorf("a ping was answered by %d %q", kind, body)
				}

				_ = router.Close()
				var closed *CloseError
				if _, err := conn.Receive(testContext(t)); !errors.As(err, &closed) || closed.Code != 0 {
					t.Errorf("a lost connection gave %v", err)
				}
			})
		}
	}
}

func TestFragmentsAndCloseCode(t *testing.T) {
	conn, router := connectPeer(t, "ws", Options{})
	for _, frame := range []ws.Frame{
		ws.NewFrame(ws.OpText, false, []byte(`[33,`)), ws.NewPongFrame(nil), ws.NewFrame(ws.OpContinuation, true, []byte(`1,5]`)),
		ws.NewCloseFrame(ws.NewCloseFrameBody(ws.StatusPolicyViolation, "too slow")),
	} {
		must(router.Write(ws.MustCompileFrame(frame)))
	}
	if got := asJSON(must(conn.Receive(testContext(t)))); got != `[33,1,5]` {
		t.Errorf("received %s", got)
	}
	for range 2 {
		var closed *CloseError
		if _, err := conn.Receive(testContext(t)); !errors.As(err, &closed) || closed.Code != 1008 || closed.Reason != "too slow" {
			t.Errorf("a close frame gave %v", err)
		}
	}
}

func TestCloseSaysSoAndDropDoesNot(t *testing.T) {
	conn, router := connectPeer(t, "ws", Options{})
	_ = conn.Close()
	if kind, body := router.readFrame(); kind != byte(ws.OpClose) || !bytes.Equal(body, []byte{0x03, 0xe8}) {
		t.Errorf("Close sent %d %x", kind, body)
	}
	conn, router = connectPeer(t, "ws", Options{})
	conn.Drop()
	if data, err := io.ReadAll(router); len(data) > 0 || err == nil {
		t.Errorf("Drop gave %x, %v; want a reset", data, err)
	}
}

func TestRawSocketHoldsTheRouterToTheAnnouncedLength(t *testing.T) {
	conn, router := connectPeer(t, "tcp", Options{MaxLength: 512})
	router.say(`[36,1,2,{},["` + strings.Repeat("x", 600) + `"]]`)
	if _, err := conn.Receive(testContext(t)); err == nil || !strings.Contains(err.Error(), "announced 512") {
		t.Errorf("got %v", err)
	}
}

func TestBadURLs(t *testing.T) {
	for _, url := range []string{"", "127.0.0.1:1", "http://127.0.0.1:1", "tcp://127.0.0.1", "ws:///ws", "unix://"} {
		if _, err := Dial(t.Context(), url, Options{}); !errors.Is(err, errURL) {
			t.Errorf("%q gave %v", url, err)
		}
	}
}

func FuzzFrames(f *testing.F) {
	f.Add([]byte("\x81\x08[33,1,5]\x89\x00\x88\x00"), true)
	f.Add([]byte("\x01\x00\x00\x01a\x00\x00\x00\x08[33,1,5]"), false)
	f.Fuzz(func(t *testing.T, data []byte, useWebSocket bool) {
		near, far := net.Pipe()
		_ = far.Close()
		s := &socket{plain: near, conn: near, unread: data, framing: rawSocket{receiveLimit: 1 << 24}}
		if useWebSocket {
			s.framing = &webSocket{opcode: ws.OpText, state: ws.StateClientSide}
		}
		for range len(data) + 1 {
			if _, err := s.Receive(t.Context()); err != nil {
				return
			}
		}
		t.Error("more messages than bytes")
	})
}
