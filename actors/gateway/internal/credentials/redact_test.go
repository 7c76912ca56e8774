package credentials

import "testing"

func TestRedactURLs(t *testing.T) {
	for text, want := range map[string]string{
		`Post "https://ann:MARK@login.test/a?key=MARK": EOF`: `Post "https://login.test/a": EOF`,
		"endpoint `http://ann:M/A?R@K@vault.test` is bad":    "endpoint `http://vault.test` is bad",
		"http://a.test?MARK and http://MARK@b.test":          "http://a.test and http://b.test",
		"is ann@a.test there?":                               "is ann@a.test there?",
	} {
		if got := RedactURLs(text); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestRedactSeesThroughJSONEscapes(t *testing.T) {
	for _, c := range []struct{ text, secret, want string }{
		{`{"got":"Bearer TUFSSw\u003d\u003d","n":"\u00e9"}`, "TUFSSw==", `{"got":"Bearer [redacted]","n":"\u00e9"}`},
		{`["a\"b","MARK\u002Bx\/y"]`, "MARK+x/y", `["a\"b","[redacted]"]`},
		{`{"key":"<MARK\"\\x>"}`, `MARK"\x`, `{"key":"\u003c[redacted]\u003e"}`},
		{`no "C:\MARKED" here`, "MARKED", `no "C:\[redacted]" here`},
	} {
		if got := Redact(c.text, c.secret); got != c.want {
			t.Errorf("got %s, want %s", got, c.want)
		}
	}
}
