package pool

import (
	"strings"
	"testing"
)

func TestParseURL(t *testing.T) {
	for text, want := range map[string]string{
		"HTTPS://Stock.Test:443":       "https://stock.test/",
		"http://[::1]:8080?a=b c#d":    "http://[::1]:8080/?a=b%20c",
		"http://bücher.test/a/..%2F/%": "http://xn--bcher-kva.test/a/..%2F/%25",
		"http://user:MARK@stock.test":  "",
		"http://stock.test:MARK":       "",
		"ftp://MARK":                   "",
		"http:///MARK":                 "",
	} {
		got, err := ParseURL(text)
		if (err != nil) != (want == "") || err == nil && got.String() != want || err != nil && strings.Contains(err.Error(), "MARK") {
			t.Errorf("%s gave %s, %v; want %q", text, got, err, want)
		}
	}
}

func FuzzLocation(f *testing.F) {
	for _, seed := range []string{"../b c?d#e", "//other.test", "https://a.test:1/%zz", "http://a\r\nb/"} {
		f.Add(seed)
	}
	base := URL{Origin{Host: "stock.test"}, "/v1/a", ""}
	f.Fuzz(func(t *testing.T, location string) {
		got, err := base.Resolve(location)
		unfit := func(r rune) bool { return r <= ' ' || r > '~' || r == '#' }
		if err == nil && (!strings.HasPrefix(got.Path, "/") || strings.ContainsFunc(got.String(), unfit)) {
			t.Fatalf("%q gave %q", location, got)
		}
	})
}
