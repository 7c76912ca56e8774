package eventbus

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func raw(t *testing.T, text string) wamp.Raw {
	t.Helper()
	value, err := wamp.Check(wamp.JSON, []byte(text), 16)
	if err != nil {
		t.Fatal(err)
	}
	return value
}

func TestPermittedList(t *testing.T) {
	var list List
	for _, e := range []Entry{
		{Address: "exact", AddressRegex: ".*"},
		{AddressRegex: "a|b+"},
		{Address: "db", Match: `{"op":"find","n":1,"in":{"of":null},"tags":["x",1.5]}`},
		{Address: "vault", RequiredAuthority: "keys"},
		{Address: "vault"},
	} {
		if err := list.Add(e); err != nil {
			t.Fatal(err)
		}
	}
	keeper, visitor := jsonrpc.RightsOf(nil, []string{"keys"}), jsonrpc.RightsOf([]string{"user"}, nil)
	for _, c := range []struct {
		address, body string
		user          *jsonrpc.Rights
		want          Verdict
	}{
		{"exact", "1", nil, Permitted}, {"other", "1", nil, Unlisted},
		{"bb", "1", nil, Permitted}, {"ab", "1", nil, Unlisted}, {"a\n", "1", nil, Unlisted},
		{"db", `{"op":"f\u0069nd","n":1.0,"in":{"of":null,"more":1},"tags":["x",1.5],"more":1}`, nil, Permitted},
		{"db", `{"op":"find","n":"1","in":{"of":null},"tags":["x",1.5]}`, nil, Unlisted},
		{"db", `{"op":"find","n":1,"in":{},"tags":["x",1.5]}`, nil, Unlisted},
		{"db", `{"op":"find","n":1,"in":{"of":null},"tags":["x",1.5,2]}`, nil, Unlisted},
		{"db", `{"op":"drop","op":"find","n":1,"in":{"of":null},"tags":["x",1.5]}`, nil, Unlisted},
		{"db", `{"op":"find","n":1,"in":{"of":1,"o\u0066":null},"tags":["x",1.5]}`, nil, Unlisted},
		{"db", `{"op":"find","n":1,"in":{"of":null},"tags":["x",1.5],"more":1,"more":2}`, nil, Permitted},
		{"db", `"find"`, nil, Unlisted}, {"db", "", nil, Permitted},
		{"vault", "1", nil, LacksUser}, {"vault", "1", &visitor, LacksAuthority}, {"vault", "1", &keeper, Permitted},
	} {
		var body *wamp.Raw
		if c.body != "" {
			body = new(raw(t, c.body))
		}
		if got := list.For(c.address).Judge(body, c.user); got != c.want {
			t.Errorf("%q with %s: verdict %d, want %d", c.address, c.body, got, c.want)
		}
	}
	var other List
	if other.For("a").Judge(nil, &keeper) != Unlisted || other.Add(Entry{AddressRegex: "a)|(b"}) == nil {
		t.Error("an empty list permits something, or a bracket undoes the anchors")
	}
	if other.Add(Entry{}) != nil || other.For("a").Judge(&wamp.Raw{}, nil) != Permitted {
		t.Error("an empty entry does not permit everything")
	}
}

func TestEscaping(t *testing.T) {
	for address, want := range map[string][2]string{
		"stock.get_item": {"stock.get_item", "stock.get_item"},
		"News feed":      {"News%20feed", "_x4eews_x20feed"},
		".a..b.":         {"%2Ea.%2Eb%2E", "_x2ea._x2eb_x2e"},
		"5%":             {"5%", "5_x25"},
		"%20_x20":        {"%2520_x20", "_x2520_x5fx20"},
	} {
		if got := [2]string{NewEscaping(false).URI(address), NewEscaping(true).URI(address)}; got != want {
			t.Errorf("%q becomes %q, want %q", address, got, want)
		}
	}
	if got := NewEscaping(false).Method("stock", "admin.drop"); got != "stock.admin%2Edrop" {
		t.Errorf("an action reaches %q", got)
	}
}

func TestFollowUpCannotNameAnotherProcedure(t *testing.T) {
	details := func(procedure string) wamp.Dict {
		return wamp.Dict{optionFollowUp: wamp.Dict{"procedure": procedure, "token": "t"}}
	}
	if FollowUpOf(details("bank.transfer")) != nil || FollowUpOf(details(FollowUpPrefix+"a")) == nil {
		t.Error("a follow-up is not judged by its procedure")
	}
}

func FuzzEscaping(f *testing.F) {
	for _, seed := range []string{"a.b", "...", "%2E%", "_x5f_x2 0", "é #\u00a0", "a.%4 "} {
		f.Add(seed, true)
		f.Add(seed, false)
	}
	escapes := map[bool]*regexp.Regexp{false: regexp.MustCompile("%[0-9A-F]{2}"), true: regexp.MustCompile("_x[0-9a-f]{2}")}
	f.Fuzz(func(t *testing.T, address string, strict bool) {
		if address == "" || len(address) > 1000 || !utf8.ValidString(address) {
			return
		}
		uri := NewEscaping(strict).URI(address)
		back := escapes[strict].ReplaceAllStringFunc(uri, func(escape string) string {
			b, _ := hex.DecodeString(escape[len(escape)-2:])
			return string(b)
		})
		if back != address || !wamp.ValidURI(uri, wamp.MatchExact, strict) {
			t.Errorf("%q becomes %q, which reads back as %q", address, uri, back)
		}
	})
}

// FuzzParse requires that whatever can be read can be answered, in every framing.
func FuzzParse(f *testing.F) {
	for _, seed := range []string{
		`{"type":"send","address":"a","headers":{"timeout":5,"h":["v"]},"body":{"n":2},"replyAddress":"r"}`,
		`{"type":"send","address":"a","failureCode":4,"message":"m"}`, "{\"type\":\"publish\",\"address\":\"\\n\",\"body\":[\n\"\u2028\"]}",
		`[{"jsonrpc":"2.0","id":1,"method":"a/b","params":{"headers":{"X-Publish":true},"body":{}}},3]`,
		`{"jsonrpc":"2.0","id":"x","method":"send","params":{"address":"a","error":{"failureCode":1}}}`,
		`{"jsonrpc":"2.0","id":1,"method":"$/ping","params":{"headers":7}}`, `{"type":`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var single Request
		requests := (&Parser{MaxDepth: 16, MaxBatch: 8}).Parse(data, &single)
		if requests == nil {
			requests = []Request{single}
		} else if !json.Valid(bytes.TrimPrefix(data, []byte("\uFEFF"))) {
			t.Fatal("a batch was read from invalid JSON")
		}
		for _, r := range requests {
			if r.Refusal != nil {
				checkFramings(t, &Output{Kind: Refusing, To: r.Asker, Refusal: r.Refusal})
				continue
			}
			m := Inbound(r.Outbound())
			if m.Body.String() != r.Body.String() || len(m.Headers) != len(r.Headers) {
				t.Errorf("%s with %v arrives as %s with %v", r.Body, r.Headers, m.Body, m.Headers)
			}
			for _, kind := range []Kind{Delivery, Reply, Pong} {
				checkFramings(t, &Output{Kind: kind, To: r.Asker, Address: r.Address, Message: m, ReplyAddress: ReplyAddress{1}})
			}
		}
	})
}

func checkFramings(t *testing.T, o *Output) {
	t.Helper()
	if line := o.AppendLine(nil); !json.Valid(line) || bytes.ContainsAny(line, "\r\n") {
		t.Errorf("the line is %q", line)
	}
	if event := o.AppendEvent(nil); bytes.Count(event, []byte("\n")) > 3 || bytes.Contains(event, []byte("\r")) {
		t.Errorf("the event is %q", event)
	}
	frame := string(o.AppendSockJS([]byte("before")))
	var joined []string
	one := strings.TrimPrefix(frame, "before") + "\n"
	if err := json.Unmarshal(JoinSockJS([]byte(one + one))[1:], &joined); err != nil || len(joined) != 2 || joined[1] != string(o.Append(nil, true)) {
		t.Errorf("the SockJS frame is %q (%v)", frame, err)
	}
}

func split(data []byte, chunk, limit int) (messages []string, err error) {
	s := Splitter{Limit: limit}
	for part := range slices.Chunk(data, chunk) {
		for len(part) > 0 {
			var message []byte
			if message, part, err = s.Next(part); err != nil {
				return messages, err
			}
			if message != nil {
				messages = append(messages, string(message))
			}
		}
	}
	return messages, nil
}

func TestSplitter(t *testing.T) {
	for data, want := range map[string][]string{
		"\x00\x00\x00\x02{}\x00\x00\x00\x00\x00\x00\x00\x01": {"{}", ""},
		` {"a":"}\"\\"}[{},` + "\n" + `1]` + "\r\n{":         {`{"a":"}\"\\"}`, "[{},\n1]"},
		"\njunk{} 7\n{\"open\n[]":                            {"junk", "{}", "7", `{"open`, "[]"},
	} {
		for chunk := 1; chunk <= len(data); chunk++ {
			if got, err := split([]byte(data), chunk, 16); err != nil || !slices.Equal(got, want) {
				t.Errorf("%q in chunks of %d: %q, %v", data, chunk, got, err)
			}
		}
	}
	for _, data := range [][]byte{binary.BigEndian.AppendUint32(nil, 17), bytes.Repeat([]byte("["), 17)} {
		if _, err := split(data, 5, 16); !errors.Is(err, ErrTooLarge) {
			t.Errorf("%q: %v", data, err)
		}
	}
}

// FuzzSplitter requires that how bytes arrive makes no difference.
func FuzzSplitter(f *testing.F) {
	f.Add([]byte("\x00\x00\x00\x02{}\x00\x00\x00\x00"), uint8(2))
	f.Add([]byte(`{"a":["\"}"]} x[]`), uint8(0))
	f.Fuzz(func(t *testing.T, data []byte, chunk uint8) {
		whole, wholeErr := split(data, len(data)+1, 64)
		parts, partsErr := split(data, int(chunk)+1, 64)
		if !slices.Equal(whole, parts) || !errors.Is(partsErr, wholeErr) {
			t.Errorf("at once %q (%v), in parts %q (%v)", whole, wholeErr, parts, partsErr)
		}
		if value := bytes.TrimSpace(data); json.Valid(data) && len(data) <= 64 && opens(value[0]) && !slices.Equal(whole, []string{string(value)}) {
			t.Errorf("one value became %q", whole)
		}
	})
}

func FuzzSockJSMessages(f *testing.F) {
	for _, seed := range []string{`["a","\"b\""]`, `"a"`, `[]`, `[1]`, `{}`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		messages, err := SockJSMessages(frame, 8)
		if err != nil || len(frame) == 0 {
			return
		}
		want := make([]string, 1)
		if json.Unmarshal(frame, &want[0]) != nil && json.Unmarshal(frame, &want) != nil {
			t.Fatalf("%q was accepted", frame)
		}
		if !slices.EqualFunc(messages, want, func(got []byte, want string) bool { return string(got) == want }) {
			t.Errorf("got %q, want %q", messages, want)
		}
	})
}
