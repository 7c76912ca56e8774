package template

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const (
	testSize = 4096
	order    = `{"user":{"name":"ann LEE"},"n":4,"sum":1234.5,"big":12345678901234567890123,"none":null,"key":"0.user.name",` +
		`"items":[{"sku":"A","tags":[{"t":1},{"t":2}]},{"sku":"B","tags":[],"qty":2}],"again":"[0.n]","braces":"{0-n}","code":"[1, 'a']","z":{"b":1.50,"a":2}}`
)

func raw(t testing.TB, text string) wamp.Raw {
	t.Helper()
	value, err := wamp.Check(wamp.JSON, []byte(text), 1000)
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return value
}

// sample has results at 0, 2 and 3. The entry at 1 failed.
func sample(t testing.TB, maxSize int) *Batch {
	now := time.Date(2030, 1, 2, 0, 30, 0, 250_000_000, time.FixedZone("", 3600))
	b := NewBatch(Options{MaxSize: maxSize, MaxDepth: 16, Now: func() time.Time { return now }, Random: rand.NewChaCha8([32]byte{})})
	b.Record(0, raw(t, order))
	b.Record(2, wamp.Encode(wamp.MsgPack, wamp.List{wamp.Dict{"sku": "C"}}))
	b.Record(3, wamp.Raw{})
	return b
}

func expand(b *Batch, template string) (wamp.Raw, error) {
	params, err := b.Expand(4, encode(wamp.Dict{"v": template}))
	return params.Get("v"), err
}

func TestExpressions(t *testing.T) {
	for template, want := range map[string]string{
		"plain: a[0]b": `"plain: a[0]b"`, "`[0.n]`": `"[0.n]"`, "`": "\"`\"", "": `""`,

		"[0.n]": `4`, "[!s:0.user.name]": `"ann LEE"`, "[0.z]": `{"b":1.50,"a":2}`, "[3]": `null`, "[2.sku]": `["C"]`,
		"[0.items.sku]": `["A","B"]`, "[0.items.tags.t]": `[[1,2],[]]`, "[[0.key]]": `"ann LEE"`, "[[!e:2]]": `[{"sku":"C"}]`,
		"[0.items.qty:0]": `[0,2]`, "[0.x:some text]": `"some text"`, "[0.x:'3']": `"3"`, "[0.x:]": `""`, "[0.x:007]": `"007"`,
		"[0.none:1]": `null`, "[1.a:None]": `null`, "[0.n.a:False]": `false`, "[0.x:[0.y:[0.n]]]": `4`, "[0.n:[0.x]]": `4`,
		"[0.x:`http://h/[a]`]": `"http://h/[a]"`, "[0.x:[0.y:`a:]b`]]": `"a:]b"`, "[0.x:`[1, {'a': (2,)},]`]": `[1,{"a":[2]}]`,

		// Text from a result is not expanded, whichever way it arrives.
		"[0.again]": `"[0.n]"`, "[0.x:[0.again]]": `"[0.n]"`, "[!f:{0-braces}]": `"{0-n}"`, "[!f:[0.braces]]": `"{0-n}"`, "[!x:first:[0.again]]": `"[0.n]"`,

		"[!e:True]": `true`, `[!e:1:-1.5:"x":None]`: `[1,-1.5,"x",null]`, "[!e:[0.code]]": `[1,"a"]`, "[!e:[0.n]]": `4`,
		"[!e:0x1F:1_000:1e3:.5:(7)]": `[31,1000,1000.0,0.5,7]`, `[!e:'\x41\u00e9\101\n\q\'']`: `"AéA\n\\q'"`,
		"[!e:`{'b': 1, 2: [], 'b': {}}`]": `{"b":{},"2":[]}`,

		"[!f:Hi {0-user-name}]": `"Hi ann LEE"`, "[!f:{0-x} {1}]": `"??? ???"`, "[!f:{{{0-n}}}]": `"{4}"`, "[!f:a:b`c:[0.n]]": "\"a,b`c,4\"",
		"[!f:`{0-sum:.2f}`]": `"1234.50"`, "[!f:`{0-x:.2f}`]": `"???"`, "[!f:{0-none} {0-items-qty} {0-z}]": `"None ['???', 2] {'b': 1.5, 'a': 2}"`,
		"[!f:{0-user-name!r}]": `"'ann LEE'"`,

		"[!x:true]": `true`, "[!x:timestamp]": `1893540600.25`, "[!x:now]": `"2030-01-02T00:30:00.250000+01:00"`,
		"[!x:utcnow]": `"2030-01-01T23:30:00.250000+00:00"`, "[!x:now_date]": `"2030-01-02"`,
		"[!x:str:True]": `"True"`, "[!x:str:1e16]": `"1e+16"`, "[!x:int:' -12 ']": `-12`, "[!x:int:-2.9]": `-2`, "[!x:int:True]": `1`,
		"[!x:bool:'']": `false`, "[!x:bool:[0.items]]": `true`, "[!x:not:0.0]": `true`, "[!x:not:`{}`]": `true`,
		"[!x:len:'né']": `2`, "[!x:len:[0.items]]": `2`, "[!x:len:[0.user]]": `1`, "[!x:len:[!x:urandom:7]]": `7`, "[!x:len:[!x:str:[!x:urandom:6]]]": `8`,
		"[!x:upper:'é']": `"É"`, "[!x:lower:[0.user.name]]": `"ann lee"`, "[!x:capitalize:[0.user.name]]": `"Ann lee"`,
		"[!x:datetime:'2030-02-03']": `"2030-02-03T00:00:00"`, "[!x:datetime:`'2030-02-03 04:05Z'`]": `"2030-02-03T04:05:00+00:00"`,
		"[!x:date:[!x:now]]": `"2030-01-02"`, "[!x:date:'20300203']": `"2030-02-03"`,
		"[!x:diff:[0.n]:5]": `-1`, "[!x:diff:1:0.5]": `0.5`, "[!x:diff:'2030-01-02':'2030-01-01']": `86400.0`, "[!x:randint:3:3]": `3`,
		"[!x:split:' ':[0.user.name]]": `["ann","LEE"]`, "[!x:join:`':'`:'a':[0.again]]": `"a:[0.n]"`, "[!x:join:'-']": `""`,
		"[!x:sum:[0.n]:1]": `5`, "[!x:sum:[0.big]:1]": `12345678901234567890124`, "[!x:sum:1:0.5]": `1.5`, "[!x:sum]": `0`,
		"[!x:min:2:1.5:3]": `1.5`, "[!x:max:'a':'b']": `"b"`, "[!x:max:9007199254740992.0:9007199254740993]": `9007199254740993`,
		"[!x:all:1:'']": `false`, "[!x:all:`[0]`]": `true`, "[!x:any:0:None:'a']": `true`,
		"[!x:first:[0.items.sku]]": `["A","B"]`, "[!x:last:1:2]": `2`,
	} {
		if got, err := expand(sample(t, testSize), template); err != nil || string(got.Bytes()) != want {
			t.Errorf("%s: got %s (%v), want %s", template, got.Bytes(), err, want)
		}
	}
}

// The expected texts are those of Python's format().
func TestFormatSpecs(t *testing.T) {
	for _, c := range [][3]string{
		{`"ab"`, "*^5", "*ab**"}, {`"éab"`, ">4.2", "  éa"}, {`"a"`, "03", "a00"}, {`true`, "d", "1"},
		{`42`, "+06d", "+00042"}, {`-42`, "=6", "-   42"}, {`1234567`, ",", "1,234,567"}, {`1234`, "08,", "0,001,234"}, {`1234`, "07,", "001,234"},
		{`255`, "#X", "0XFF"}, {`255`, "#_b", "0b1111_1111"}, {`8`, "o", "10"}, {`233`, "c", "é"}, {`3`, ".1f", "3.0"},
		{`1234.5`, ",.2f", "1,234.50"}, {`0.256`, ".1%", "25.6%"}, {`1234.5`, ".2E", "1.23E+03"}, {`-0.001`, "z.1f", "0.0"}, {`2.0`, "#.0f", "2."},
		{`100000.0`, "g", "100000"}, {`1000000.0`, "g", "1e+06"}, {`0.00001`, "g", "1e-05"}, {`1.5`, "#.3g", "1.50"},
		{`12.0`, ".3", "12.0"}, {`123.0`, ".3", "1.23e+02"}, {`1.5`, " 6", "   1.5"},
	} {
		b := sample(t, testSize)
		b.Record(1, raw(t, c[0]))
		got, err := expand(b, "[!f:`{1:"+c[1]+"}`]")
		if text, _ := got.Text(); text != c[2] {
			t.Errorf("%s as %q: got %q (%v), want %q", c[0], c[1], text, err, c[2])
		}
	}
}

func TestChance(t *testing.T) {
	b, seen := sample(t, testSize), map[string]bool{}
	for range 100 {
		for template, form := range map[string]string{
			"[!x:uuid4]":  `^"[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}"$`,
			"[!x:random]": `^0\.\d+$`, "[!x:randint:-1:1]": `^(-1|0|1)$`,
		} {
			got, err := expand(b, template)
			if seen[got.String()] = true; !regexp.MustCompile(form).MatchString(got.String()) {
				t.Fatalf("%s gave %s (%v)", template, got, err)
			}
		}
	}
	if len(seen) != 100+100+3 {
		t.Errorf("there were %d different values", len(seen))
	}
}

func TestErrorsNameTheirCause(t *testing.T) {
	const large = "larger than 4096 bytes"
	for template, want := range map[string]string{
		"[0.n": "only one end", "0.n]": "only one end", "[0] [2]": "pair up", "[[0]": "pair up", "[0.x:`a]": "pair up",
		"[]": "no earlier result", "[0.x]": `has "0.x"`, "[1]": `has "1"`, "[4]": `has "4"`, "[0.items.0]": "no earlier result", "[0.items.qty]": "no earlier result",
		"[0.x:a:b]": "one default", "[0.x:[!e:a]]": "no literal", "[[0.user]]": "not a dict", "[!q:1]": "operator", "[!e]": "needs an argument",
		"[!e:true]": "no literal", "[!e:'a]": "no literal", "[!e:1e999]": "no literal", "[!e:`[1 2]`]": "no literal", `[!e:'\ud800']`: "no literal",
		"[!f:{0-sum:.2f}]": "needs backquotes", "[!f:a}]": "doubled", "[!f:{0!x}]": "conversion", "[!f:`{0-n:q}`]": "no format spec",
		"[!f:`{0-sum:d}`]": "does not suit", "[!f:`{0-key:f}`]": "for a number", "[!f:`{0-n:.2d}`]": "no precision",
		"[!x:eval:1]": "no function", "[!x:len]": "takes 1", "[!x:first]": "needs an argument", "[!x:upper:abc]": "no literal",
		"[!x:sum:[0.items.sku]]": "not a list", "[!x:sum:1e308:1e308]": "too large", "[!x:max:1:'a']": "not a string", "[!x:len:1]": "no length",
		"[!x:int:'1.5']": "no whole number", "[!x:date:'2030-02-30']": "ISO 8601", "[!x:randint:2:1]": "empty", "[!x:split:'':'a']": "empty",
		"[!x:join:'':1]": "not an integer", "[!x:urandom:-1]": "negative",

		"[!x:urandom:99999999999999999999]": large, "[!x:urandom:4000]": large,
		"[!f:`{0-n:99999999999999999999}`]": large, "[!f:`{0-sum:.999999999f}`]": large, "[!f:`{0-n:4000}{0-n:4000}`]": large,
		"[!x:join:[!f:`{0-n:2000}`]:'':'':'':'']": large, "[0.items.x:[!f:`{0-n:3000}`]]": large,
		strings.Repeat("[", 40) + "0" + strings.Repeat("]", 40):            "nested more than 32",
		"[!e:`" + strings.Repeat("(", 40) + "`]":                           "nested more than 32",
		"[!e:`" + strings.Repeat("[", 20) + strings.Repeat("]", 20) + "`]": "nested too deeply",
	} {
		if got, err := expand(sample(t, testSize), template); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %s (%v), want an error with %q", template, got, err, want)
		}
	}
}

func TestOnlyValuesAfterTheFirstEntryAreExpanded(t *testing.T) {
	params := raw(t, `{"[0.n]": ["[0.n]", {"a": "\u005b0.n\u005d", "b": []}, 1.10], "c": "\u0000AAE="}`)
	for position, want := range map[int]string{0: string(params.Bytes()), 1: `{"[0.n]":[4,{"a":4,"b":[]},1.10],"c":"\u0000AAE="}`} {
		if got, err := sample(t, testSize).Expand(position, params); string(got.Bytes()) != want {
			t.Errorf("at %d: got %s (%v), want %s", position, got.Bytes(), err, want)
		}
	}
	if got, err := sample(t, testSize).Expand(1, wamp.Raw{}); err != nil || !got.Absent() {
		t.Errorf("no params became %s (%v)", got, err)
	}
}

func TestWorkIsBoundedOverTheWholeBatch(t *testing.T) {
	// Each is small in the end, and costly on the way.
	for _, template := range []string{"[!x:len:[!x:urandom:2000]]", "[!f:`{0-sum:.4000g}`]"} {
		b := sample(t, testSize)
		b.workLeft /= 100
		var err error
		entries := 0
		for ; err == nil && entries < 200; entries++ {
			_, err = expand(b, template)
		}
		if entries == 1 || !errors.Is(err, errTooMuchWork) {
			t.Errorf("%s, after %d entries: %v", template, entries, err)
		}
	}
}

// FuzzExpand checks the bounds, and that any value's literal reads back as that value.
func FuzzExpand(f *testing.F) {
	for _, seed := range []string{
		"[0.items.qty:[!x:sum:1:2.5]]", "[!f:`{0-sum:*>+12,.3g}`:{0-z!r}]", "[!e:`{'a': [1, (2,), \"\\x41\"]}`]",
		"[[0.key]]", "[!x:diff:[!x:now]:'2030-01-01']", "[!x:split:'a':[!x:str:[0]]]", "`[a]`",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, template string) {
		b := sample(t, testSize)
		got, err := expand(b, strings.ToValidUTF8(template, "?"))
		if err != nil {
			return
		}
		if !json.Valid(got.Bytes()) || len(got.Bytes()) > max(testSize, 6*len(template)+2) {
			t.Fatalf("%s gave %s", template, got.Bytes())
		}
		if strings.Contains(got.String(), `\u0000`) {
			return // binary data is shown as text
		}
		literal, err := b.appendRepr(nil, got)
		if err != nil {
			t.Fatal(err)
		}
		if back, err := b.literal(string(literal)); len(literal) < maxDigits && fmt.Sprint(back.Decode()) != fmt.Sprint(got.Decode()) {
			t.Fatalf("%s was shown as %s and read as %s (%v)", got, literal, back, err)
		}
	})
}
