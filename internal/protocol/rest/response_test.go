package rest_test

import (
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay/internal/protocol/rest"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func TestResponseBodies(t *testing.T) {
	deep := strings.Repeat("[", 7) + strings.Repeat("]", 7)
	for body, want := range map[string]string{
		``:                                    `""`,
		"\uFEFF {\"n\":18446744073709551617}": `{"n":18446744073709551617}`,
		`null`:                                `null`,
		`<b>é</b>`:                            `"<b>é</b>"`,
		`1,"status":500`:                      `"1,\"status\":500"`,
		"\xff\x00\x01":                        `"\u0000/wAB"`,
		"\x00AAEC":                            `"\u0000AEFBRUM="`,
		deep[1:13]:                            deep[1:13],
		deep:                                  `"` + deep + `"`,
	} {
		result, failure := rest.Answer(201, []byte(body), 8)
		if want = `{"status":201,"body":` + want + `}`; failure != nil || !result.Args.Absent() || result.Kwargs.String() != want {
			t.Errorf("%q gave %s, %v; want %s", body, result.Kwargs, failure, want)
		}
	}
}

func FuzzAnswer(f *testing.F) {
	f.Add([]byte(`{"a":[1,"\ud800"]}`))
	f.Add([]byte("\xef\xbb\xbf1}"))
	f.Fuzz(func(t *testing.T, body []byte) {
		result, _ := rest.Answer(200, body, wamp.DefaultMaxDepth)
		for _, format := range []wamp.Format{wamp.JSON, wamp.MsgPack, wamp.CBOR} {
			kwargs, err := wamp.Check(format, result.Kwargs.In(format).Bytes(), wamp.DefaultMaxDepth-1)
			if fields, _ := kwargs.Decode().(wamp.Dict); err != nil || len(fields) != 2 || kwargs.Get("status").String() != "200" {
				t.Fatalf("%q gave %s in %s: %v", body, kwargs, format, err)
			}
		}
	})
}
