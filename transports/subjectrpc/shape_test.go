package subjectrpc

import (
	"bufio"
	"bytes"
	"net/http"
	"strings"
	"testing"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// FuzzShape checks that no httpResponse breaks a response's framing or sets a router's cookie.
func FuzzShape(f *testing.F) {
	f.Add(`{"code":201,"type":"a/b","redirect":"/x","header":[["A",1],["Content-Length","1"],["Transfer-Encoding","chunked"]]}`)
	f.Add(`{"state":[["a","b",{"ttl":1e4,"path":"/","domain":"a.test"}],["bondy_ticket_r","x"],[]],"unstate":"c","header":["A","\r\nB: c"]}`)
	f.Fuzz(func(t *testing.T, text string) {
		wanted, err := wamp.Check(wamp.JSON, []byte(text), 16)
		if err != nil {
			return
		}
		var response fasthttp.Response
		response.SetBodyString("body")
		_ = (&Face{}).shape(&response.Header, wanted) // what it kept is the question
		wire := response.String()
		read, err := http.ReadResponse(bufio.NewReader(strings.NewReader(wire)), nil)
		if err != nil {
			t.Fatalf("%q: %v", wire, err)
		}
		defer read.Body.Close()
		var body bytes.Buffer
		if _, err := body.ReadFrom(read.Body); err != nil || body.String() != "body" && read.StatusCode != http.StatusNoContent && read.StatusCode != http.StatusNotModified {
			t.Fatalf("%q has the body %q (%v)", wire, &body, err)
		}
		for _, cookie := range read.Cookies() {
			if strings.HasPrefix(cookie.Name, "bondy_") {
				t.Fatalf("%q sets a cookie of the router's", wire)
			}
		}
	})
}
