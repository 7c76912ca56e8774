package transports_test

import (
	"io"
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
)

func (w *wire) expect(want string) {
	w.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(w.in, got); err != nil || string(got) != want {
		w.Fatalf("got %q, %v; want %q", got, err, want)
	}
}

func TestRawSocketHandshakeAndPing(t *testing.T) {
	address := routertest.Start(t, routertest.Config(t)).Addr("wamp.tcp")
	for request, answer := range map[string]string{
		"\x7f\xf4\x00\x00": "\x7f\x10\x00\x00", // BERT
		"\x7f\xf0\x00\x00": "\x7f\x10\x00\x00",
		"\x7f\xf1\x00\x01": "\x7f\x30\x00\x00",
		"G":                "",
	} {
		w := connect(t, address)
		w.write(request)
		w.expect(answer)
		w.expectEnd()
	}
	w := connect(t, address)
	w.write("\x7f\xf1\x00\x00" + "\x01\x00\x00\x02hi" + "\x01\x00\x00\x00")
	w.expect("\x7f\xd1\x00\x00" + "\x02\x00\x00\x02hi" + "\x02\x00\x00\x00")
}

func TestBadRawSocketFramesAbort(t *testing.T) {
	address := routertest.Start(t, routertest.Config(t)).Addr("wamp.tcp")
	for frame, mentions := range map[string]string{
		"\x03\x00\x00\x00": "frame type",
		"\x00\x40\x00\x01": "max_frame_size",
		"\x08\x00\x00\x00": "max_frame_size",
		// Ten bytes of CBOR that declare an array of 2^60 items.
		"\x00\x00\x00\x0a\x9b\x10\x00\x00\x00\x00\x00\x00\x00\x01": "protocol_violation",
	} {
		w := connect(t, address)
		w.write("\x7f\xf3\x00\x00" + frame)
		if rest, err := io.ReadAll(w.in); err != nil || !strings.Contains(string(rest), mentions) {
			t.Errorf("%q: got %q, %v", frame, rest, err)
		}
	}
}

func TestMessagesLargerThanAPeerAnnounced(t *testing.T) {
	url := routertest.Start(t, routertest.Config(t)).URL("tcp", "wamp.tcp")
	small := routertest.Dial(t, url, wampclient.Options{MaxLength: 512}).Join(routertest.Realm)
	large := routertest.Dial(t, url, wampclient.Options{}).Join(routertest.Realm)
	text := strings.Repeat("x", 2048)
	large.Ask(`[64,1,{},"a.large"]`, `[65,1,"$"]`)
	small.Ask(`[64,1,{},"a.small"]`, `[65,1,"$"]`)

	small.Say(`[48,2,{},"a.large"]`)
	large.Expect(`[68,1,"$",{}]`)
	large.Say(`[70,1,{},[%q]]`, text)
	small.Expect(`[8,48,2,{},"wamp.error.payload_size_exceeded","*"]`)

	large.Say(`[48,2,{},"a.small",[%q]]`, text)
	large.Expect(`[8,48,2,{},"wamp.error.payload_size_exceeded","*"]`)
	large.Say(`[48,3,{},"a.small"]`)
	small.Expect(`[68,1,"$",{}]`)

	// An event cannot be refused, and skipping it would leave a gap.
	small.Ask(`[32,3,{},"a.topic"]`, `[33,3,"$"]`)
	large.Say(`[16,4,{},"a.topic",[%q]]`, text)
	small.Expect(`[6,"*","wamp.error.payload_size_exceeded"]`)
}
