package websocket

import (
	"bytes"
	"io"
	"log/slog"
	"net"
	"slices"
	"testing"

	"github.com/gobwas/ws"
	"github.com/gobwas/ws/wsutil"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/transports/socket"
)

const messageLimit = 300

type collector struct {
	messages []string
	closed   chan struct{}
}

func (c *collector) Message(_ *tree.Round, data []byte, _ bool) error {
	c.messages = append(c.messages, string(data))
	return nil
}

func (*collector) Submit(*tree.Round)           {}
func (*collector) Failed(*tree.Round, *Failure) {}
func (*collector) Writable(*tree.Round)         {}
func (c *collector) Closed(*tree.Round, error)  { close(c.closed) }

// pulled is what gobwas/ws's own reader makes of the input.
func pulled(input []byte) (messages []string) {
	control := func(header ws.Header, payload io.Reader) error {
		if n, _ := io.Copy(io.Discard, payload); n < header.Length || header.OpCode == ws.OpClose {
			return io.ErrClosedPipe
		}
		return nil
	}
	r := wsutil.Reader{Source: bytes.NewReader(input), State: ws.StateServerSide, MaxFrameSize: messageLimit, OnIntermediate: control}
	for {
		header, err := r.NextFrame()
		if err == nil && header.OpCode.IsControl() {
			if control(header, &r) == nil {
				continue
			}
			return messages
		}
		var message []byte
		if err == nil {
			message, err = io.ReadAll(&r)
		}
		if err != nil || len(message) > messageLimit {
			return messages
		}
		messages = append(messages, string(message))
	}
}

func FuzzFrames(f *testing.F) {
	masked := func(frames ...ws.Frame) (input []byte) {
		for _, frame := range frames {
			input = append(input, ws.MustCompileFrame(ws.MaskFrameWith(frame, [4]byte{1, 2, 3, 4}))...)
		}
		return input
	}
	f.Add(masked(ws.NewFrame(ws.OpText, false, []byte("a")), ws.NewPingFrame([]byte("p")), ws.NewFrame(ws.OpContinuation, true, make([]byte, 200))), uint8(2))
	f.Add(masked(ws.NewBinaryFrame(nil), ws.NewCloseFrame(nil), ws.NewTextFrame([]byte("late"))), uint8(0))
	f.Add(masked(ws.NewBinaryFrame(make([]byte, messageLimit+1)), ws.NewTextFrame([]byte("late"))), uint8(40))
	engine, err := socket.NewEngine(slog.New(slog.DiscardHandler))
	if err != nil {
		f.Fatal(err)
	}
	f.Cleanup(func() { engine.Stop(f.Context()) })
	u := NewUpgrader(engine, config.WebSocket{IdleTimeout: config.Infinity}, config.Limits{MaxMessageSize: messageLimit})
	f.Fuzz(func(t *testing.T, input []byte, readSize uint8) {
		client, server := net.Pipe()
		got := &collector{closed: make(chan struct{})}
		c := &Conn{upgrader: u, handler: got}
		c.Socket = engine.Adopt(socket.Accepted{Conn: server, Release: func() {}}, &u.liveness, (*receiver)(c))
		c.Socket.Open(nil, func(*tree.Round) {})
		go func() { _, _ = io.Copy(io.Discard, client) }()
		for data := range slices.Chunk(input, int(readSize)+1) {
			_, _ = client.Write(data) // it fails once the input has closed the connection
		}
		client.Close()
		<-got.closed
		if want := pulled(input); !slices.Equal(got.messages, want) {
			t.Fatalf("got %q, want %q", got.messages, want)
		}
	})
}
