package conf

import (
	"reflect"
	"testing"

	"github.com/patchbay-router/patchbay/config/internal/schema"
)

const example = "# note\n\n a.B\\.c\u00a0= x = y#z # note\u2028include d/*\ninclude = 1\nempty ="

func TestParse(t *testing.T) {
	want := []Line{
		{Number: 3, Path: []string{"a", "B.c"}, Value: "x = y#z", InnerHash: true, Commented: true},
		{Number: 4, Value: "d/*"},
		{Number: 5, Path: []string{"include"}, Value: "1"},
		{Number: 6, Path: []string{"empty"}},
	}
	if got := Parse(example); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}

func FuzzSettingsSurviveRewriting(f *testing.F) {
	f.Add(example)
	f.Fuzz(func(t *testing.T, text string) {
		for _, line := range Parse(text) {
			if line.Path == nil {
				continue
			}
			again := Parse(schema.Join(line.Path) + "=" + line.Value)
			if len(again) != 1 || again[0].Value != line.Value || !reflect.DeepEqual(again[0].Path, line.Path) {
				t.Errorf("%+v came back as %+v", line, again)
			}
			Unquote(line.Value)
		}
	})
}
