package sse

import (
	"reflect"
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Any message that the router accepts, in any serializer, becomes exactly one event.
func FuzzFrame(f *testing.F) {
	f.Add(uint8(0), []byte("[16,1,{},\"a\",[\r\n\n\"\\n\\nid: 9\"\r],{\n}]"))
	f.Add(uint8(1), []byte("\x95\x10\x01\x80\xa1a\x91\xa3\r\n\n"))
	f.Add(uint8(2), []byte("\x83\x06\xa1\x61\n\x61\r\x61a"))
	f.Fuzz(func(t *testing.T, format uint8, data []byte) {
		m, err := wamp.Decode([]wamp.Format{wamp.JSON, wamp.MsgPack, wamp.CBOR}[format%3], data, 32)
		if err != nil {
			return
		}
		event := string(frame(nil, nil, 7, m))
		line, starts := strings.CutPrefix(event, "id: 7\nevent: wamp\ndata: ")
		line, ends := strings.CutSuffix(line, "\n\n")
		if !starts || !ends || strings.ContainsAny(line, "\r\n") {
			t.Fatalf("the event is %q", event)
		}
		got, err := wamp.Check(wamp.JSON, []byte(line), 64)
		want, _ := wamp.Check(wamp.JSON, wamp.Append(nil, wamp.JSON, m), 64)
		if err != nil || !reflect.DeepEqual(got.Decode(), want.Decode()) {
			t.Fatalf("got %s, %v, want %s", line, err, want)
		}
	})
}
