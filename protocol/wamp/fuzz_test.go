package wamp

import (
	"bytes"
	"encoding/json"
	"errors"
	"reflect"
	"testing"
	"unicode/utf8"

	"github.com/fxamacker/cbor/v2"
	"github.com/tinylib/msgp/msgp"
)

func addSeeds(f *testing.F, format Format) {
	for _, text := range []string{
		`[48,1,{"timeout":5,"x_a":[1]},"a.b",[1,-2.5e3,"é\n\ud83d\ude00","\u0000AAEC",null,true],{"k":{"n":18446744073709551615}}]`,
		`[16,1,{"exclude":[1],"eligible_authid":["a"]},"a.b"]`, `[8,68,1,{},"a.b",[],{}]`, `[1,"r",{"roles":{"caller":{}}}]`, ` [ 35 , 0 , {"a":1} ] `,
	} {
		f.Add(Raw{[]byte(text), JSON}.In(format).Bytes())
	}
}

// checkEverywhere requires that what we accept converts into what the reference
// libraries accept, and that a message stays the same once it is in strict form.
func checkEverywhere(t *testing.T, format Format, data []byte) {
	const deepest = 1000
	reference, _ := cbor.DecOptions{MaxNestedLevels: 2 * deepest, MaxArrayElements: 1 << 30, MaxMapPairs: 1 << 30}.DecMode()
	raw, err := Check(format, data, DefaultMaxDepth)
	m, decodeErr := Decode(format, data, DefaultMaxDepth)
	if err != nil {
		if decodeErr == nil {
			t.Fatalf("Decode accepts what Check refuses: %v", err)
		}
		return
	}
	if text := raw.In(JSON).Bytes(); !json.Valid(text) || !utf8.Valid(text) {
		t.Fatalf("became invalid JSON: %q", text)
	}
	if err := reference.Wellformed(raw.In(CBOR).Bytes()); err != nil {
		t.Fatalf("became invalid CBOR: %v", err)
	}
	if rest, err := msgp.Skip(raw.In(MsgPack).Bytes()); err != nil || len(rest) > 0 {
		t.Fatalf("became invalid MessagePack: %v", err)
	}
	if decodeErr != nil {
		return
	}
	strict := Append(nil, format, m)
	if again, err := Decode(format, strict, deepest); err != nil || again.Type() != m.Type() {
		t.Fatalf("the strict form %q does not decode: %v", strict, err)
	}
	if publish, ok := m.(*Publish); ok {
		_, _ = ParsePublishOptions(publish.Options)
		_, _ = ParseCallOptions(publish.Options)
	}
}

func FuzzJSON(f *testing.F) {
	addSeeds(f, JSON)
	f.Fuzz(func(t *testing.T, data []byte) {
		raw, err := Check(JSON, data, DefaultMaxDepth)
		if want := json.Valid(data) && utf8.Valid(data); (err == nil) != want && !errors.Is(err, ErrTooDeep) {
			t.Fatalf("got %v, but encoding/json says valid is %v", err, want)
		}
		checkEverywhere(t, JSON, data)
		// Strings that open with NUL are binary data, whose base64 is rewritten.
		var before, after any
		if err == nil && !bytes.Contains(data, []byte(`\u0000`)) && json.Unmarshal(data, &before) == nil {
			if err := json.Unmarshal(raw.In(CBOR).In(JSON).Bytes(), &after); err != nil || !reflect.DeepEqual(before, after) {
				t.Fatalf("%v became %v, %v", before, after, err)
			}
		}
	})
}

// FuzzCheckMembers holds the single pass to the two that it stands for, and the short cuts
// for JSON strings to the way through another serializer.
func FuzzCheckMembers(f *testing.F) {
	for _, seed := range []string{
		` { "a" : "b" , "\u0061é" : [1,{"c":null}], "\u0000AA==":"\u0000AA==", "":"\\" } `, `{}`, `[{"a":1}]`, `"a"`, ``, `{"a":[[[1]]]}`,
		`{"a":1,}`, `{"a":1}}`, `{"a":1{"b":2}`, `{"a"1}`, `{a:1}`, `{"a":`, `{"a`, "{\"\xff\":1}", `,"a":1}`,
	} {
		f.Add([]byte(seed), uint8(3))
	}
	f.Add([]byte(`{"a":1}`), uint8(0))
	f.Fuzz(func(t *testing.T, data []byte, depth uint8) {
		type member struct{ name, value string }
		var got, want []member
		whole, err := CheckMembers(data, int(depth), func(name []byte, value Raw) {
			got = append(got, member{string(name), string(value.Bytes())})
		})
		checked, wantErr := Check(JSON, data, int(depth))
		if !reflect.DeepEqual(err, wantErr) || !reflect.DeepEqual(whole, checked) {
			t.Fatalf("got %q, %v; want %q, %v", whole.Bytes(), err, checked.Bytes(), wantErr)
		}
		for name, value := range checked.Members() {
			want = append(want, member{name, string(value.Bytes())})
			text, isText := value.Text()
			converted := value.In(CBOR)
			if wantText, wantIsText := converted.Text(); text != wantText || isText != wantIsText || value.Kind() != converted.Kind() {
				t.Fatalf("%s is read as %v %q, but in CBOR as %v %q", value, value.Kind(), text, converted.Kind(), wantText)
			}
		}
		if err == nil && !reflect.DeepEqual(got, want) {
			t.Fatalf("the members are %q, not %q", want, got)
		}
	})
}

func FuzzMsgPack(f *testing.F) {
	addSeeds(f, MsgPack)
	f.Add([]byte("\x93\xd7\xff\x00\x00\x00\x04\x00\x00\x00\x01\xc7\x01\x05a\x81\xc4\x01a\xca\x3f\x80\x00\x00"))
	f.Fuzz(func(t *testing.T, data []byte) { checkEverywhere(t, MsgPack, data) })
}

func FuzzCBOR(f *testing.F) {
	addSeeds(f, CBOR)
	f.Add([]byte("\x9f\x18\x30\x01\xbf\xff\x7f\x61a\xff\x83\xc3\x41\x01\xf9\x3c\x00\xf8\x20\xff"))
	f.Fuzz(func(t *testing.T, data []byte) { checkEverywhere(t, CBOR, data) })
}
