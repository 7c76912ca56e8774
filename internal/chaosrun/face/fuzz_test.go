package face

import (
	"context"
	"io"
	"net"
	"testing"
)

type sink struct{ ended chan error }

func (sink) Answered(_ uint64, answer Answer)    { _ = answer.Note.Intact() }
func (sink) Event(note Note)                     { _ = note.Intact() }
func (sink) Invoked(call Note, reply func(Note)) { reply(call) }
func (s sink) Ended(why error)                   { s.ended <- why }

// Whatever a router sends on the framed wire, the client ends with a reason.
func FuzzFramed(f *testing.F) {
	f.Add([]byte("\x00\x00\x00\x0f" + `{"type":"pong"}`))
	f.Add([]byte("\x00\x00\x00\x25" + `{"type":"message","body":{"size":-1}}`))
	f.Add([]byte("\xff\xff\xff\xff"))
	f.Fuzz(func(t *testing.T, data []byte) {
		near, far := net.Pipe()
		s, err := dialFramed(t.Context(), Endpoint{Dial: func(context.Context, string, string) (net.Conn, error) { return near, nil }})
		if err != nil {
			t.Fatal(err)
		}
		receiver := sink{make(chan error)}
		speakLegacyBus(s, receiver)
		go func() { _, _ = io.Copy(io.Discard, far) }()
		_, _ = far.Write(data)
		if far.Close(); <-receiver.ended == nil {
			t.Error("it ended without a reason")
		}
	})
}
