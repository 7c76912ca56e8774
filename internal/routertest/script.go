package routertest

import (
	"context"
	"fmt"
	"reflect"
	"testing"

	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Script is a client that a test drives by messages written as JSON, whatever
// serializer is on the wire. It reads only when asked.
type Script struct {
	wampclient.Conn
	// ID is set by Join.
	ID wamp.ID
	t  testing.TB
}

// Dial connects, and closes the connection with the test.
func Dial(t testing.TB, url string, options wampclient.Options) *Script {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	defer cancel()
	conn, err := wampclient.Dial(ctx, url, options)
	if err != nil {
		t.Fatalf("dial %s: %v", url, err)
	}
	return NewScript(t, conn)
}

// NewScript drives an open connection, and closes it with the test.
func NewScript(t testing.TB, conn wampclient.Conn) *Script {
	t.Cleanup(func() { conn.Drop() })
	return &Script{Conn: conn, t: t}
}

// Join opens an anonymous session that announces every feature.
func (s *Script) Join(realm string) *Script {
	s.t.Helper()
	return s.JoinWith(realm, `{"roles":{"publisher":{},"subscriber":{"features":{"subscription_revocation":true}},
		"caller":{"features":{"payload_passthru_mode":true}},
		"callee":{"features":{"call_canceling":true,"progressive_call_results":true,"progressive_call_invocations":true,
			"registration_revocation":true,"payload_passthru_mode":true}}}}`)
}

// JoinWith opens a session with the given HELLO details.
func (s *Script) JoinWith(realm, details string) *Script {
	s.t.Helper()
	s.ID = s.Ask(fmt.Sprintf(`[1,%q,%s]`, realm, details), `[2,"$","*"]`)
	return s
}

// Say sends a JSON text, formatted as by fmt, in the connection's serializer. It
// need not be a valid message.
func (s *Script) Say(format string, args ...any) {
	s.t.Helper()
	if err := s.SendRaw(s.parse(fmt.Sprintf(format, args...)).In(s.Format()).Bytes()); err != nil {
		s.t.Fatalf("send: %v", err)
	}
}

func (s *Script) parse(text string) wamp.Raw {
	s.t.Helper()
	raw, err := wamp.Check(wamp.JSON, []byte(text), 1000)
	if err != nil {
		s.t.Fatalf("the test's own JSON %.200s: %v", text, err)
	}
	return raw
}

// Next returns the next message.
func (s *Script) Next() wamp.Message {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(s.t.Context(), Patience)
	defer cancel()
	m, err := s.Receive(ctx)
	if err != nil {
		s.t.Fatalf("receive: %v", err)
	}
	return m
}

// Expect requires the next message to match a JSON pattern, in which "*" stands for
// any value, and "$" for an id. It returns the last such id.
func (s *Script) Expect(format string, args ...any) (id wamp.ID) {
	s.t.Helper()
	want := s.parse(fmt.Sprintf(format, args...))
	got, _ := wamp.Check(wamp.CBOR, wamp.Append(nil, wamp.CBOR, s.Next()), 1000)
	if !matches(want.Decode(), got.Decode(), &id) {
		s.t.Fatalf("got  %.600s\nwant %.600s", got, want)
	}
	return id
}

// Ask is Say and then Expect.
func (s *Script) Ask(message, answer string) wamp.ID {
	s.t.Helper()
	s.Say("%s", message)
	return s.Expect("%s", answer)
}

// Sync returns once the router has acted on all that was sent, and requires that
// it has sent nothing meanwhile.
func (s *Script) Sync() {
	s.t.Helper()
	s.Ask(`[48,9007199254740992,{},"bondy.ping"]`, `[50,9007199254740992,{},["pong"]]`)
}

// ExpectClosed requires the connection to end with no further message, and returns how.
func (s *Script) ExpectClosed() error {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(s.t.Context(), Patience)
	defer cancel()
	m, err := s.Receive(ctx)
	if err == nil {
		s.t.Fatalf("got %s, want the connection closed", wamp.Append(nil, wamp.JSON, m))
	}
	if ctx.Err() != nil {
		s.t.Fatal("the connection is still open")
	}
	return err
}

func matches(want, got wamp.Value, id *wamp.ID) (ok bool) {
	switch want := want.(type) {
	case string:
		if want == "$" {
			*id, ok = wamp.AsID(got)
			return ok
		}
		return want == "*" || want == got
	case wamp.List:
		list, isList := got.(wamp.List)
		ok = isList && len(list) == len(want)
		for i := 0; ok && i < len(want); i++ {
			ok = matches(want[i], list[i], id)
		}
		return ok
	case wamp.Dict:
		dict, isDict := got.(wamp.Dict)
		ok = isDict && len(dict) == len(want)
		for key := range want {
			value, present := dict[key]
			ok = ok && present && matches(want[key], value, id)
		}
		return ok
	default:
		return reflect.DeepEqual(want, got)
	}
}
