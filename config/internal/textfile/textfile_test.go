package textfile

import (
	"encoding/json"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestDecode(t *testing.T) {
	const want = "token = blåbær €\n\nport = 1\n"
	for _, enc := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM, charmap.Windows1252, utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		unicode.UTF16(unicode.BigEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	} {
		for _, end := range []string{"\n", "\r\n", "\r", "\r\r\n"} {
			data, _ := enc.NewEncoder().Bytes([]byte(strings.ReplaceAll(want, "\n", end)))
			if got, err := Decode(data); got != want {
				t.Errorf("%v with %q: got %q, %v", enc, end, got, err)
			}
		}
	}
	for _, damaged := range []string{"\xff\xfea", "\xff\xfe\x00\xd8a\x00", "a = \x81", "blå \xe9", "a long line\x00with a NUL"} {
		if got, err := Decode([]byte(damaged)); err == nil {
			t.Errorf("%q was read as %q", damaged, got)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("\xff\xfea\x00\r\x00"))
	f.Add([]byte("\xef\xbb\xbfa\xe5\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if text, _ := Decode(data); !utf8.ValidString(text) || strings.ContainsAny(text, "\r\x00") {
			t.Errorf("got %q", text)
		}
	})
}

func FuzzExpandKeepsJSONStringsText(f *testing.F) {
	f.Add(`a"\`, `","x":"${A}`)
	f.Fuzz(func(t *testing.T, before, value string) {
		expander := Expander{JSON: true, Env: func(string) (string, bool) { return value, true }}
		expander.Expand(before)
		if strings.Contains(before, "$") || !utf8.ValidString(before) || !utf8.ValidString(value) {
			return
		}
		template, _ := json.Marshal(before + "${A}")
		text, failures := expander.Expand(string(template))
		var got string
		if err := json.Unmarshal([]byte(text), &got); err != nil || failures != nil || got != before+value {
			t.Errorf("%s became %s", template, text)
		}
	})
}
