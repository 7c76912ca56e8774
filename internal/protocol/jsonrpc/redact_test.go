package jsonrpc

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// FuzzForLog checks that what is logged is bounded, is JSON unless it was cut, and has no password.
func FuzzForLog(f *testing.F) {
	for _, seed := range []string{`{"password":1,"a":[{"Password":2},3],"pass\u0077ord":4}`, `"` + strings.Repeat("é", 3000) + `"`, `[[],{}]`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		request, err := Parse(body, wamp.DefaultMaxDepth, nil)
		if err != nil {
			return
		}
		logged := ForLog(request.Whole)
		if len(logged) > maxLogged+3 || !strings.HasSuffix(logged, "...") && !json.Valid([]byte(logged)) || strings.Contains(strings.ToLower(logged), `"password":`) {
			t.Fatalf("%s is logged as %s", body, logged)
		}
	})
}
