package wamp

import (
	"flag"
	"math"
	"os"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

func values(depth int) *rapid.Generator[Value] {
	text := rapid.String().Filter(func(s string) bool { return !strings.HasPrefix(s, "\x00") })
	choices := []*rapid.Generator[Value]{
		rapid.Just[Value](nil), rapid.Bool().AsAny(), rapid.Int64().AsAny(), rapid.Uint64Min(math.MaxInt64 + 1).AsAny(),
		rapid.Float64Range(-math.MaxFloat64, math.MaxFloat64).AsAny(), text.AsAny(), rapid.SliceOf(rapid.Byte()).AsAny(),
	}
	if depth > 0 {
		choices = append(choices, rapid.SliceOfN(values(depth-1), 0, 30).AsAny(), rapid.MapOfN(text, values(depth-1), 0, 30).AsAny())
	}
	return rapid.OneOf(choices...)
}

func TestEveryValueSurvivesEveryConversion(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := values(2).Draw(t, "value")
		for from := range Format(formatCount) {
			for to := range Format(formatCount) {
				converted, err := Check(to, Encode(from, want).In(to).Bytes(), DefaultMaxDepth)
				if got := converted.Decode(); err != nil || !reflect.DeepEqual(got, want) {
					t.Fatalf("%s to %s: got %#v, %v", from, to, got, err)
				}
			}
		}
	})
}

func TestValuesThatOnlyOneFormatHas(t *testing.T) {
	for _, c := range []struct {
		format     Format
		data, json string
	}{
		{MsgPack, "\xcb\x7f\xf0\x00\x00\x00\x00\x00\x00", `null`},
		{MsgPack, "\x82\xff\x01\xc3\x02", `{"-1":1,"true":2}`},
		{MsgPack, "\xd6\xff\x00\x00\x00\x01", `"1970-01-01T00:00:01Z"`},
		{MsgPack, "\xd4\x00\x00", `null`},
		{MsgPack, "\xd5\x07\x01\x02", `"\u0000AQI="`},
		{MsgPack, "\xd1\xff\x00", `-256`},
		{CBOR, "\xc2\x49\x01\x00\x00\x00\x00\x00\x00\x00\x00", `18446744073709551616`},
		{CBOR, "\x3b\xff\xff\xff\xff\xff\xff\xff\xff", `-18446744073709551616`},
		{CBOR, "\xd8\x40\x41\x01", `"\u0000AQ=="`},
		{CBOR, "\xbf\x7f\x61a\x61b\xff\x9f\xf7\xf9\x3c\x00\xff\xff", `{"ab":[null,1.0]}`},
	} {
		if raw, err := Check(c.format, []byte(c.data), 3); err != nil || raw.String() != c.json {
			t.Errorf("%s %x: got %s, %v; want %s", c.format, c.data, raw, err, c.json)
		}
	}
	for text, want := range map[string]string{
		`"\ud83d\ude00\ud83d"`:  "\"😀\uFFFD\"",
		`18446744073709551616`:  `18446744073709551616`,
		`-18446744073709551617`: `-18446744073709551617`,
		`1E2`:                   `100.0`,
	} {
		if got := (Raw{[]byte(text), JSON}).In(CBOR).String(); got != want {
			t.Errorf("%s through CBOR: got %s, want %s", text, got, want)
		}
	}
}

func TestBadMessagesNameTheirFault(t *testing.T) {
	for _, c := range []struct {
		format     Format
		data, says string
	}{
		{JSON, `[48,1,{},"a",[1,]]`, "syntax"},
		{JSON, `[48,1,{},"a"] x`, "more data"},
		{JSON, `[48,1,{},"a",`, "ends in the middle"},
		{JSON, `[48,0,{},"a"]`, "request must be a whole number from 1"},
		{JSON, `[48,9007199254740993,{},"a"]`, "request must be"},
		{JSON, `[48,1.5,{},"a"]`, "got a float"},
		{JSON, `[48,1,{}]`, "procedure must be a string, got nothing"},
		{JSON, `[48,1,[1],"a"]`, "options must be a dict"},
		{JSON, `[48,1,{},"a",[],{},1]`, "too many"},
		{JSON, `[48,1,{"a":[` + strings.Repeat("0,", maxOptionValues) + `0]},"a"]`, "too many values"},
		{JSON, `[]`, "type must be"},
		{MsgPack, "\x95\x30\x01\x80\xa1a\x91\xa1\xff", "not UTF-8"},
		{MsgPack, "\x95\x30\x01\x80\xa1a\x91\x81\x90\x01", "key is itself"},
		{MsgPack, "\x95\x30\x01\x80\xa1a\xdd\xff\xff\xff\xff", "ends in the middle"},
		{CBOR, "\x85\x18\x30\x01\xa0\x61a\x9b\x7f\xff\xff\xff\xff\xff\xff\xff", "ends in the middle"},
		{CBOR, "\x85\x18\x30\x01\xa0\x61a\x81\x5b\xff\xff\xff\xff\xff\xff\xff\xff", "ends in the middle"},
		{CBOR, "\x85\x18\x30\x01\xa0\x61a\x81" + strings.Repeat("\xc1", 200) + "\x01", "too deeply"},
	} {
		if _, err := Decode(c.format, []byte(c.data), DefaultMaxDepth); err == nil || !strings.Contains(err.Error(), c.says) {
			t.Errorf("%.40q: got %v, want %q", c.data, err, c.says)
		}
	}
}

func TestCheckingAllocatesNothing(t *testing.T) {
	for format := range Format(formatCount) {
		data := Encode(format, List{Dict{"a": List{1, 2.5, "é"}}, []byte{1}}).Bytes()
		if n := testing.AllocsPerRun(10, func() { _, _ = Check(format, data, DefaultMaxDepth) }); n != 0 {
			t.Errorf("%s: %v allocations", format, n)
		}
	}
}

func TestValidURI(t *testing.T) {
	// Each string has a letter for what the URI is valid as: exact, prefix, wildcard, strict.
	for uri, want := range map[string]string{
		"a.b_1": "epws", "A-b.é": "epw", "a.": "pw", "": "pw", "a..b": "w", ".a": "w",
		"a b": "", "a#": "", "a\u00a0": "", "a\n": "", strings.Repeat("a", MaxURILength+1): "",
	} {
		got := ""
		for i, valid := range []bool{
			ValidURI(uri, MatchExact, false), ValidURI(uri, MatchPrefix, false), ValidURI(uri, MatchWildcard, false), ValidURI(uri, MatchExact, true),
		} {
			if valid {
				got += "epws"[i : i+1]
			}
		}
		if got != want {
			t.Errorf("%.20q is valid as %q, want %q", uri, got, want)
		}
	}
}
