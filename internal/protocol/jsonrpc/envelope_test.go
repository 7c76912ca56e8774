package jsonrpc

import (
	"bytes"
	"encoding/json"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func raw(t *testing.T, text string) wamp.Raw {
	t.Helper()
	if text == "" {
		return wamp.Raw{}
	}
	e, err := Parse([]byte(text), wamp.DefaultMaxDepth, nil)
	if err != nil {
		t.Fatal(err)
	}
	return e.Whole
}

func TestResponsesRepeatTheirRequests(t *testing.T) {
	for request, want := range map[string]string{
		`{"method":"a"}`:                                       `{"id":7,"result":null}`,
		"\uFEFF" + `{"method":"a","id":1.50}`:                  `{"id":1.50,"result":null}`,
		`{"method":"a","id":123456789012345678901234567890}`:   `{"id":123456789012345678901234567890,"result":null}`,
		`{"jsonrpc":"2\u002e0","method":"a","id":1,"id":"x"}`:  `{"jsonrpc":"2.0","id":"x","result":null}`,
		`{"jsonrpc":"2.0","method":"a","params":null,"id":""}`: `{"jsonrpc":"2.0","id":"","result":null}`,
	} {
		e := open(raw(t, request))
		r, failure := e.Public(7)
		if got := string(r.AppendResult(nil, wamp.Raw{})); failure != nil || got != want {
			t.Errorf("%s: got %s, %v", request, got, failure)
		}
	}
}

func TestPayloadsBecomeValues(t *testing.T) {
	for _, c := range [][3]string{
		{"", "", "null"}, {"[]", "{}", "null"}, {"[5]", "", "5"}, {"[[5]]", "{}", "[5]"}, {"[1,2]", "", "[1,2]"},
		{"[]", `{"a":1}`, `{"a":1}`}, {"[1]", `{"a":1}`, `{"args":[1],"kwargs":{"a":1}}`},
	} {
		for _, format := range []wamp.Format{wamp.JSON, wamp.MsgPack, wamp.CBOR} {
			if got := Value(wamp.Payload{Args: raw(t, c[0]).In(format), Kwargs: raw(t, c[1]).In(format)}).String(); got != c[2] {
				t.Errorf("%s %s in %s: got %s, want %s", c[0], c[1], format, got, c[2])
			}
		}
	}
	for _, result := range []string{"null", "0", `""`, "[]", "[1]", "[1,2]", "{}", `{"a":{}}`} {
		if got := Value(ResultPayload(raw(t, result))).String(); got != result {
			t.Errorf("%s came back as %s", result, got)
		}
	}
}

func TestErrorsCrossFromWAMP(t *testing.T) {
	callee := func(uri, args, kwargs string) *wamp.Error {
		return &wamp.Error{URI: uri, Payload: wamp.Payload{Args: raw(t, args), Kwargs: raw(t, kwargs)}}
	}
	for want, failure := range map[string]*wamp.Error{
		`{"code":-32601,"message":"Method not found","data":{"type":"MethodNotFound","request_method":"m"}}`: wamp.Errorf(wamp.ErrNotAuthorized, "no"),
		`{"code":-32602,"message":"bad","data":{"type":"InvalidParams"}}`:                                    wamp.Errorf(wamp.ErrInvalidArgument, "bad"),
		`{"code":-32002,"message":"Request timeout","data":{"type":"RequestTimeout","request_deadline":9}}`:  wamp.Errorf(wamp.ErrTimeout, "late"),
		`{"code":500,"message":"wamp.error.timeout","data":{"type":"wamp.error.timeout"}}`:                   callee(wamp.ErrTimeout, "", ""),
		`{"code":404,"message":"gone","data":{"type":"a.b","code":"x","status":404}}`:                        callee("a.b", `[1,"gone"]`, `{"code":"x","status":404,"type":1}`),
		`{"code":409,"message":"taken","data":{"type":"Conflict","code":409}}`:                               NewError(409, "taken").WAMP(),
	} {
		if got := wamp.Encode(wamp.JSON, FromWAMP(failure, "m", time.Unix(9, 0)).fields()).String(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

// FuzzEnvelope holds the parser to encoding/json, and checks that every answer is JSON.
func FuzzEnvelope(f *testing.F) {
	for _, seed := range []string{`{"method":"a.b","params":{"x":[1]}}`, `[{"jsonrpc":"2.0","method":"a","id":"\u0000"},1]`, `{"id":{}}`, `[]`, `{"`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		single, err := Parse(body, 10000, nil)
		if valid := json.Valid(bytes.TrimPrefix(body, []byte("\uFEFF"))) && utf8.Valid(body); valid != (err == nil) {
			t.Fatalf("encoding/json says valid is %v, but the error is %v", valid, err)
		}
		if err != nil {
			return
		}
		entries, _ := Batch(single.Whole, 10)
		for i, e := range append(entries, single) {
			var members map[string]json.RawMessage
			if json.Unmarshal(e.Whole.Bytes(), &members) == nil && !bytes.Equal(members["params"], e.Params.Bytes()) {
				t.Fatalf("params are %s, not %s", members["params"], e.Params.Bytes())
			}
			r, failure := e.Public(i)
			answer := r.AppendResult(nil, Value(ParamsPayload(r.Params)))
			if failure != nil {
				answer = r.AppendError(nil, failure)
			}
			if !json.Valid(answer) {
				t.Fatalf("the answer %s is not JSON", answer)
			}
		}
	})
}
