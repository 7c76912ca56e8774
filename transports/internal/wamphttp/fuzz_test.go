package wamphttp

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"
	"testing"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func messagesOf(p *Protocol, body []byte) (messages [][]byte, err error) {
	err = p.split(body, func(message []byte) error {
		messages = append(messages, message)
		return nil
	})
	return messages, err
}

func FuzzBinaryBatch(f *testing.F) {
	for _, seed := range []string{"", "\x00\x00\x00\x01a\x00\x00\x00\x00", "\x00\x00\x00\x02a", "\xff\xff\xff\xffa", "\x00"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		messages, err := messagesOf(&Protocol{Format: wamp.CBOR, Batched: true}, body)
		var rebuilt []byte
		for _, message := range messages {
			rebuilt = append(binary.BigEndian.AppendUint32(rebuilt, uint32(len(message))), message...)
		}
		if !bytes.HasPrefix(body, rebuilt) || (err == nil) != (len(rebuilt) == len(body)) {
			t.Fatalf("got %q, %v", messages, err)
		}
	})
}

// Whatever a client sends, what is passed on in a batch comes out as the same messages.
func FuzzJSONBatch(f *testing.F) {
	for _, seed := range []string{"[6,{},\"a\"]\x1e\n[16,1,{},\"a\",[\"\\u001e\"]]", "[16,1,{},\"a\",[\"\x1e\"]]\x1e", "\x1e\x1e"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		p := &Protocol{Format: wamp.JSON, Batched: true}
		parts, _ := messagesOf(p, body)
		var want [][]byte
		var batch []byte
		// The whole body stands for a message from a transport without batches.
		for _, part := range append(parts, body) {
			if m, err := wamp.Decode(wamp.JSON, part, 32); err == nil {
				want, batch = append(want, wamp.Append(nil, wamp.JSON, m)), p.Append(batch, m)
			}
		}
		if got, err := messagesOf(p, batch); err != nil || !slices.EqualFunc(got, want, bytes.Equal) {
			t.Fatalf("got %q, %v, want %q", got, err, want)
		}
	})
}

func FuzzCSRF(f *testing.F) {
	f.Add("bondy_ticket_a=b; bondy_csrf_a=c", "c")
	f.Add("bondy_ticket_a=b; bondy_csrf_a=", "")
	f.Add("bondy_csrf_b=c; bondy_ticket_a=b", "d")
	f.Fuzz(func(t *testing.T, cookies, token string) {
		var header fasthttp.RequestHeader
		header.Set(fasthttp.HeaderCookie, cookies)
		header.Set(csrfHeader, token)
		hasTicket, hasToken := false, false
		for name, value := range header.Cookies() {
			hasTicket = hasTicket || strings.HasPrefix(string(name), ticketCookie)
			hasToken = hasToken || strings.HasPrefix(string(name), csrfCookie) && len(value) > 0 && bytes.Equal(value, header.Peek(csrfHeader))
		}
		if passes := passesCSRF(&header); passes && hasTicket && !hasToken || !passes && !hasTicket {
			t.Fatalf("passes is %v", passes)
		}
	})
}
