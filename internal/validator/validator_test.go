package validator_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay/internal/validator"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func compile(t testing.TB, schema string) *validator.Validator {
	t.Helper()
	v, err := validator.FromJSON([]byte(schema))
	if err != nil {
		t.Fatal(err)
	}
	return v
}

func raw(t *testing.T, text string) wamp.Raw {
	t.Helper()
	value, err := wamp.Check(wamp.JSON, []byte(text), wamp.DefaultMaxDepth)
	if err != nil {
		t.Fatal(err)
	}
	return value
}

func expect(t *testing.T, v *validator.Validator, value wamp.Raw, want string) {
	t.Helper()
	if got := fmt.Sprint(v.Check("v", value)); !strings.HasPrefix(got, want) {
		t.Errorf("%.80s in %s:\n got %s\nwant %s", value, value.Format(), got, want)
	}
}

const valid = "<nil>"

func TestEverySerializerGetsOneVerdict(t *testing.T) {
	v := compile(t, `{"required":["n"],"properties":{
		"n":{"type":"integer","maximum":9007199254740992},
		"s":{"type":"string"}, "b":{"const":true},
		"either":{"anyOf":[{"type":"null"},{"type":"array","items":{"multipleOf":0.01}}]}}}`)
	for value, want := range map[string]string{
		`{"n":9007199254740992,"b":true,"s":"\u0000aGk=","either":[0.07]}`: valid,
		`{"n":9007199254740993}`:   "v.n: maximum",
		`{}`:                       "v: missing property 'n'",
		`{"s":1,"n":"","b":0}`:     "v.b: ",
		`{"n":1,"either":[0.001]}`: "v.either.0: multipleOf",
		`{"n":"x","n":1}`:          `v: the key "n" is given twice`,
	} {
		for _, format := range []wamp.Format{wamp.JSON, wamp.MsgPack, wamp.CBOR} {
			expect(t, v, raw(t, value).In(format), want)
		}
	}
	expect(t, compile(t, `{"type":"null"}`), wamp.Raw{}, valid)
}

func TestViolationIsThatOfTheIntendedAlternative(t *testing.T) {
	v := compile(t, `{"oneOf":[
		{"properties":{"by":{"const":"card"}},"required":["number"]},
		{"properties":{"by":{"enum":["bank"]}},"required":["iban"]}]}`)
	expect(t, v, raw(t, `{"by":"card"}`), "v: missing property 'number'")
	expect(t, v, raw(t, `{"by":"bank"}`), "v: missing property 'iban'")
	expect(t, v, raw(t, `{"by":"cash"}`), "v.by: value must be")
}

func TestCostlyValuesAreRefused(t *testing.T) {
	v := compile(t, `{"items":{"minimum":0},"uniqueItems":true}`)
	expect(t, v, raw(t, `[1.7976931348623157e308,5e-324,1E+0000000000002]`), valid)
	for _, number := range []string{"1e9999999", "1e-999999", "0E401", "1e99999999999999999999", strings.Repeat("9", 401)} {
		expect(t, v, raw(t, "["+number+"]"), "v: a number is too long")
	}
	expect(t, v, raw(t, "["+strings.Repeat("0,", 100_000)+"0]"), "v: more than 100000 values")
}

func TestBranchingRecursionEnds(t *testing.T) {
	for _, draft := range []string{"http://json-schema.org/draft-07/schema", "https://json-schema.org/draft/2020-12/schema"} {
		v := compile(t, `{"$schema":"`+draft+`","oneOf":[
			{"required":["a"],"properties":{"next":{"$ref":"#"}}},
			{"required":["b"],"properties":{"next":{"$ref":"#"}}}]}`)
		nested := func(depth int) wamp.Raw {
			return raw(t, strings.Repeat(`{"b":1,"next":`, depth)+`{"b":1}`+strings.Repeat("}", depth))
		}
		expect(t, v, nested(50), "v: too complex to validate")
		expect(t, v, nested(5), valid)
	}
}

func TestBadSchemas(t *testing.T) {
	for schema, want := range map[string]string{
		`{`:                 "the schema is not JSON",
		`{"minimum":"one"}`: "not a valid JSON Schema: schema.minimum: ",
		`{"$ref":"https://user:MARK@schemas.invalid/a?key=MARK"}`: "cannot read https://schemas.invalid/a: only files",
	} {
		if _, err := validator.FromJSON([]byte(schema)); !strings.HasPrefix(fmt.Sprint(err), want) {
			t.Errorf("%s:\n got %v\nwant %s", schema, err, want)
		}
	}
}

// FuzzCheck relies on the library panicking at a number that it cannot work out.
func FuzzCheck(f *testing.F) {
	v := compile(f, `{"minimum":0,"multipleOf":3,"uniqueItems":true,"items":{"$ref":"#"},"additionalProperties":{"$ref":"#"}}`)
	f.Add(uint8(wamp.JSON), []byte(`[1e9999999,{"a":-0.5E-3},true,"\u0000aGk="]`))
	f.Add(uint8(wamp.CBOR), []byte{0x82, 0xf9, 0x7e, 0x00, 0xf9, 0x7c, 0x00})
	f.Fuzz(func(t *testing.T, format uint8, data []byte) {
		value, err := wamp.Check([]wamp.Format{wamp.JSON, wamp.MsgPack, wamp.CBOR}[format%3], data, wamp.DefaultMaxDepth)
		if err != nil {
			return
		}
		if err := v.Check("v", value); err != nil && (err.Error()[0] != 'v' || len(err.Error()) > 2100) {
			t.Errorf("%s gave %v", value, err)
		}
	})
}
