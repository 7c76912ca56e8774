package wire

import (
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/gobwas/ws"

	"github.com/patchbay-router/patchbay/bench/internal/payload"
)

// recording plays a server's bytes a few at a time, and discards what is written.
type recording struct {
	net.Conn
	data  []byte
	chunk int
}

func (r *recording) Write(p []byte) (int, error) { return len(p), nil }

func (r *recording) Read(p []byte) (int, error) {
	if len(r.data) == 0 {
		return 0, io.EOF
	}
	n := copy(p[:min(len(p), r.chunk)], r.data)
	r.data = r.data[n:]
	return n, nil
}

// replay returns what a client makes of data; an empty format means NATS.
func replay(format payload.Format, data []byte, chunk int) (got []string, err error) {
	s := &socket{inlet: inlet{conn: &recording{data: data, chunk: chunk}, in: make([]byte, 16)}}
	var client Client = &natsClient{socket: s}
	if format != "" {
		client = &wampClient{carrier: s, format: format, syntax: syntaxOf(format)}
	}
	for err == nil {
		err = client.Poll(func(m *Message) error {
			got = append(got, fmt.Sprintf("%s %s", m.Kind, m.Payload))
			return nil
		})
	}
	return got, err
}

func frames(all ...ws.Frame) (data []byte) {
	for _, frame := range all {
		data = append(data, ws.MustCompileFrame(frame)...)
	}
	return data
}

func TestMessagesSurviveAnySplit(t *testing.T) {
	long := `"` + strings.Repeat("x", 70_000) + `"`
	want := []string{"event 1", "invocation " + long, "result 3"}
	streams := map[payload.Format][]byte{
		payload.JSON: frames(
			ws.NewFrame(ws.OpText, false, []byte(`[36,1,2,{"a":"}"},`)), ws.NewPingFrame(nil), ws.NewFrame(ws.OpContinuation, true, []byte(`[1]]`)),
			ws.NewTextFrame([]byte(`[68,1,2,{},[`+long+`]]`)), ws.NewTextFrame([]byte(`[50, 1, {}, [3]]`)),
		),
		"": frames(
			ws.NewBinaryFrame([]byte("INFO {}\r\nMSG a e1 1\r\n1\r\nPING\r\nMS")), ws.NewBinaryFrame([]byte("G b i1 _INBOX.x.1 70002\r\n"+long[:9])),
			ws.NewBinaryFrame([]byte(long[9:]+"\r\nMSG _INBOX.x.1 r2 1\r\n3\r\n")),
		),
	}
	for format, stream := range streams {
		for _, chunk := range []int{1, 7, 1000, 1 << 20} {
			if got, err := replay(format, stream, chunk); !slices.Equal(got, want) {
				t.Errorf("%q in reads of %d: %.20q, %v", format, chunk, got, err)
			}
		}
	}
}

func FuzzReplay(f *testing.F) {
	f.Add([]byte("MSG a.1 r1 b 2\r\nhi\r\n"))
	for _, format := range []payload.Format{payload.JSON, payload.MessagePack, payload.CBOR} {
		f.Add(format.Encode([]any{36, 1, 1 << 40, map[string]any{"a": 1}, []any{"x"}}))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, format := range []payload.Format{"", payload.JSON, payload.MessagePack, payload.CBOR} {
			for _, stream := range [][]byte{data, frames(ws.NewBinaryFrame(data))} {
				whole, _ := replay(format, stream, 1<<20)
				if split, _ := replay(format, stream, 3); !slices.Equal(whole, split) {
					t.Errorf("%q: %q when whole, %q when split", format, whole, split)
				}
			}
		}
	})
}
