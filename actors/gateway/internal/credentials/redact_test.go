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
