package gateway_test

import (
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func TestRequestsOnTheWire(t *testing.T) {
	t.Parallel()
	seen, record := recorder("Content-Type", "Accept", "Content-Length", "X-Key", "X-Trace", "Connection", "Correlation-Id", "Traceparent")
	s := service("s", serve(t, record).URL+"/{{version}}/")
	s.Auth.Vars = map[string]config.Secret{"version": "v2", "token": "key"}
	s.Auth.Apply.Name = "X-Key"
	r := start(t, s)
	const usual = " [Content-Type: application/json] [Accept: application/json]"
	for _, c := range [][3]string{
		{"s.get", `{"p":7,"unit":"k g"}`, "GET /v2/7?unit=k+g" + usual + " [X-Key: key]"},
		{"s.head", at("a"), "HEAD /v2/a" + usual + " [X-Key: key]"},
		{"s.delete", at("../x?y#z"), "DELETE /v2/..%2Fx%3Fy%23z" + usual + " [X-Key: key]"},
		{"s.post", at("a"), "POST /v2/a" + usual + " [Content-Length: 2] [X-Key: key] {}"},
		{"s.patch", `{"p":7,"full":true,"_headers":{"X-Trace":"t1"}}`, "PATCH /v2/7" + usual + ` [Content-Length: 13] [X-Key: key] [X-Trace: t1] {"full":true}`},
		{"s.put", `{"p":1,"_headers":{"content-type":"a/b","ACCEPT":"c/d","x-key":"mine","Content-Length":9,"Connection":"close"}}`,
			"PUT /v2/1 [Content-Type: a/b] [Accept: c/d] [Content-Length: 2] [X-Key: key] {}"},
	} {
		r.expect(c[0], c[1], empty)
		equal(t, c[1], routertest.Within(t, seen), c[2])
	}
	const trace = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"
	r.callWith(t.Context(), r.client, "s.get", wamp.Dict{"x_correlation_id": "c1", "traceparent": trace}, at("a"))
	equal(t, "traced", routertest.Within(t, seen), "GET /v2/a"+usual+" [X-Key: key] [Correlation-Id: c1] [Traceparent: "+trace+"]")

	r.expect("s.get", `{}`, `wamp.error.invalid_argument {"status":400,"message":"Missing required path variable: p"}`)
	r.expect("s.get", `{"p":1,"_headers":{"A":"b\r\nC: d"}}`, `wamp.error.invalid_argument {"status":400,"message":"header \"A\" holds a control character"}`)
	equal(t, "requests for refused calls", len(seen), 0)
}

func TestStatusTable(t *testing.T) {
	t.Parallel()
	api := serve(t, func(w http.ResponseWriter, r *http.Request) {
		status, _ := strconv.Atoi(r.URL.Path[1:])
		w.Header().Set("Location", "/200")
		w.WriteHeader(http.StatusEarlyHints)
		w.WriteHeader(status)
		fmt.Fprint(w, `{"a":1}`)
	})
	r, calls := start(t, service("s", api.URL)), int64(0)
	for uri, statuses := range map[string][]int{
		"":                              {200, 201, 299},
		"wamp.error.invalid_argument":   {400, 422},
		"wamp.error.not_authorized":     {401, 403},
		"wamp.error.not_found":          {404},
		"wamp.error.timeout":            {408, 504},
		"bondy.error.too_many_requests": {429},
		"bondy.error.invalid_argument":  {405, 409, 499},
		"bondy.error.bad_gateway":       {301, 302, 500, 502, 503},
	} {
		for _, status := range statuses {
			r.expect("s.get", at(strconv.Itoa(status)), strings.TrimSpace(fmt.Sprintf(`%s {"status":%d,"body":{"a":1}}`, uri, status)))
			calls++
		}
	}
	equal(t, "requests, as no status is retried", api.hits.Load(), calls)
	r.expect("s.get", at("204"), `{"status":204,"body":""}`)
	r.expect("s.head", at("200"), empty)
	r.expect("s.get", at("200"), `{"status":200,"body":{"a":1}}`)
}

func TestValuesSurviveInEverySerializer(t *testing.T) {
	t.Parallel()
	r := start(t, service("s", serve(t, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		_, _ = w.Write(body)
	}).URL))
	values := `"n":[9007199254740993,18446744073709551615,-9223372036854775808,1.0],"long":"` + strings.Repeat("é", 100_000) + `"}`
	for _, format := range []wamp.Format{wamp.JSON, wamp.MsgPack, wamp.CBOR} {
		if got := r.callWith(t.Context(), r.connect(format), "s.post", nil, `{"p":1,`+values); got != `{"status":200,"body":{`+values+`}` {
			t.Errorf("%s: got %.200s", format, got)
		}
	}
}

func TestCompressedResponses(t *testing.T) {
	t.Parallel()
	cfg := configure(t, service("s", serve(t, func(w http.ResponseWriter, r *http.Request) {
		var packed io.WriteCloser
		encoding, text := "deflate", []byte(`{"a":1}`)
		switch r.URL.Path {
		case "/zlib":
			packed = zlib.NewWriter(w)
		case "/bare":
			packed, _ = flate.NewWriter(w, 1)
		case "/broken":
			w.Header().Set("Content-Encoding", "gzip")
			fmt.Fprint(w, "not gzip")
			return
		case "/bomb":
			text = bytes.Repeat([]byte("a"), 1<<20)
			fallthrough
		default:
			encoding, packed = r.Header.Get("Accept-Encoding"), gzip.NewWriter(w)
		}
		w.Header().Set("Content-Encoding", encoding)
		_, _ = packed.Write(text)
		packed.Close()
	}).URL))
	cfg.Limits.MaxUpstreamResponse = 64 << 10
	r := startWith(t, cfg)
	for _, kind := range []string{"gzip", "zlib", "bare"} {
		r.expect("s.get", at(kind), `{"status":200,"body":{"a":1}}`)
	}
	r.expect("s.get", at("bomb"), tooLarge)
	r.expect("s.get", at("broken"), unusable+`the response's content encoding cannot be decoded"}`)
}

func TestSchema(t *testing.T) {
	t.Parallel()
	api := serve(t, nothing)
	s := service("s", api.URL)
	s.Procedures[1].SchemaFile = writeFile(t, "order.json", []byte("\uFEFF"+`{"properties":{"qty":{"maximum":9007199254740992}},"required":["qty"]}`))
	r := start(t, s)
	r.expect("s.post", `{"p":1,"qty":9007199254740992}`, empty)
	r.expect("s.post", `{"p":1}`, `wamp.error.invalid_argument {"status":400,"message":"kwargs: missing property 'qty'"}`)
	if got := r.call("s.post", `{"p":1,"qty":9007199254740993}`); !strings.Contains(got, `400,"message":"kwargs.qty: maximum`) {
		t.Error(got)
	}
	r.expect("s.post", `{"p":1,"qty":1e9999999}`,
		`wamp.error.invalid_argument {"status":400,"message":"kwargs: a number is too long, or its exponent too large, to validate"}`)
	equal(t, "requests", api.hits.Load(), 1)
}

func TestRedirects(t *testing.T) {
	t.Parallel()
	for _, placement := range []string{"header", "query_param"} {
		seen, record := recorder("Key", "Cookie")
		other := serve(t, record)
		api := serve(t, func(w http.ResponseWriter, r *http.Request) {
			switch status, _ := strconv.Atoi(strings.TrimPrefix(r.URL.Path, "/v1/")); {
			case status != 0:
				w.Header().Set("Location", "end?"+r.URL.RawQuery)
				w.WriteHeader(status)
			case r.URL.Path == "/v1/away":
				w.Header().Set("Location", other.URL+"/end?"+r.URL.RawQuery)
				w.WriteHeader(http.StatusFound)
			case r.URL.Path == "/v1/loop":
				w.Header().Set("Location", "/v1/loop")
				w.WriteHeader(http.StatusFound)
			default:
				record(w, r)
			}
		})
		s := service("s", api.URL+"/v1")
		s.Pool.FollowRedirect, s.Pool.MaxRedirects, s.Pool.Size = true, 2, 1
		s.Auth.Vars = map[string]config.Secret{"token": "k"}
		s.Auth.Apply.Placement, s.Auth.Apply.Name = placement, "Key"
		r, end := start(t, s), map[string]string{"header": "GET /v1/end [Key: k]", "query_param": "GET /v1/end?Key=k"}[placement]

		r.expect("s.get", at("loop"), `bondy.error.bad_gateway {"status":302,"body":""}`)
		equal(t, "requests in a loop", api.hits.Load(), 3)
		for _, c := range [][2]string{{"s.get", "301"}, {"s.get", "302"}, {"s.get", "307"}, {"s.get", "308"}, {"s.post", "303"}} {
			r.expect(c[0], at(c[1]), empty)
			equal(t, c[1], routertest.Within(t, seen), end)
		}
		r.expect("s.post", at("307"), `bondy.error.bad_gateway {"status":307,"body":""}`)
		r.expect("s.get", `{"p":"away","a":1,"_headers":{"Cookie":"c"}}`, empty)
		equal(t, "on another host", routertest.Within(t, seen), "GET /end?a=1")
	}
}
