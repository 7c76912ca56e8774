package rest_test

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay/internal/protocol/rest"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func raw(t testing.TB, text string) wamp.Raw {
	t.Helper()
	if text == "" {
		return wamp.Raw{}
	}
	value, err := wamp.Check(wamp.JSON, []byte(text), wamp.DefaultMaxDepth)
	if err != nil {
		t.Fatal(text, err)
	}
	return value
}

func compile(t testing.TB, p rest.Procedure) *rest.Route {
	t.Helper()
	route, err := rest.Compile(p)
	if err != nil {
		t.Fatal(err)
	}
	return route
}

// show spells a request, or its refusal, on one line.
func show(request rest.Request, refusal *wamp.Error) string {
	if refusal != nil {
		return fmt.Sprintf("%s %s: %s", refusal.URI, refusal.Kwargs.Get("status"), refusal.Text())
	}
	line := strings.TrimSuffix(request.Path+"?"+request.Query, "?")
	for _, header := range request.Headers {
		line += " [" + header.Name + ": " + header.Value + "]"
	}
	return strings.TrimSpace(line + " " + string(request.Body))
}

// expect builds the call from every serializer. A refusal need only start with want.
func expect(t *testing.T, p rest.Procedure, args, kwargs, want string) {
	t.Helper()
	for _, format := range []wamp.Format{wamp.JSON, wamp.MsgPack, wamp.CBOR} {
		got := show(compile(t, p).Build(nil, wamp.Payload{Args: raw(t, args).In(format), Kwargs: raw(t, kwargs).In(format)}))
		if got != want && (!strings.HasPrefix(want, invalid) || !strings.HasPrefix(got, want)) {
			t.Errorf("%s %s with %s %s in %s:\n got %s\nwant %s", p.Method, p.Path, args, kwargs, format, got, want)
		}
	}
}

const invalid = "wamp.error.invalid_argument 400: "

func TestCallBecomesRequest(t *testing.T) {
	for _, c := range []struct{ method, path, kwargs, want string }{
		{"GET", "/depots/{{d}}/bins/{{n}}", `{"d":"oslo","n":7,"unit":"kg"}`, "/depots/oslo/bins/7?unit=kg"},
		{"PATCH", "/bins/{{n}}", `{"n":7,"full":true,"_headers":{"X-Trace":"t1"}}`, `/bins/7 [X-Trace: t1] {"full":true}`},
		{"GET", "", "", "/"},
		{"POST", "//a", "", "/a {}"},
		{"PUT", "/{{a}}/{{ a }}", `{"a":1}`, "/1/1 {}"},
		{"DELETE", "/a", `{"b":false,"f":0.250,"g":1e21,"n":18446744073709551615}`, "/a?b=false&f=0.25&g=1e%2B21&n=18446744073709551615"},
		{"POST", "/a", `{"n":9007199254740993,"f":1.0}`, `/a {"n":9007199254740993,"f":1.0}`},
		{"HEAD", "/a", `{"t":["a",2],"z":null,"a b":"c d&e=é"}`, "/a?t=a&t=2&a+b=c+d%26e%3D%C3%A9"},
		{"GET", "/a b/%2F/{{x}}", `{"x":"../a b?#%2F"}`, "/a%20b/%2F/..%2Fa%20b%3F%23%252F"},
		{"GET", "/s?v=1&q={{q}}", `{"q":"a&b","p":2}`, "/s?v=1&q=a%26b&p=2"},
		{"GET", "/a", `{"_headers":"text"}`, "/a?_headers=text"},
		{"GET", "/a", `{"_headers":{"HOST":"x","Content-Length":1,"Transfer-Encoding":"x","n":1,"N":true}}`, "/a [n: true]"},
		{"GET", "/{{n}}", `{}`, invalid + "Missing required path variable: n"},
		{"GET", "/{{n}}", `{"n":""}`, invalid + "path variable"},
		{"GET", "/{{n}}", `{"n":"."}`, invalid + "path variable"},
		{"GET", "/{{n}}", `{"n":".."}`, invalid + "path variable"},
		{"GET", "/{{n}}", `{"n":null}`, invalid + `"n" must be`},
		{"GET", "/{{n}}", `{"n":["a"]}`, invalid + `"n" must be`},
		{"GET", "/", `{"n":{"a":1}}`, invalid + `"n" must be`},
		{"GET", "/", `{"n":[[1]]}`, invalid + `"n" must be`},
		{"GET", "/", `{"n":"\u0000AAEC"}`, invalid + `"n" must be`},
		{"GET", "/", `{"_headers":{"A":"b\r\nC: d"}}`, invalid + `header "A" holds a control`},
		{"GET", "/", `{"_headers":{"A: b":"c"}}`, invalid + `"A: b" is not a valid header name`},
		{"GET", "/", `{"_headers":{"A":null}}`, invalid + `header "A" must be`},
		{"GET", "/", `{"` + strings.Repeat("k", 1<<16) + `":[1` + strings.Repeat(",1", 1<<16) + `]}`, invalid + "the encoded parameters exceed"},
	} {
		expect(t, rest.Procedure{Method: c.method, Path: c.path}, "", c.kwargs, c.want)
	}
}

func TestPositionalArguments(t *testing.T) {
	get := rest.Procedure{Method: "GET"}
	expect(t, get, `[{"a":1}]`, "", "/?a=1")
	expect(t, get, `[{"a":1}]`, "{}", "/?a=1")
	expect(t, get, `[]`, `{"a":1}`, "/?a=1")
	for _, c := range [][2]string{{`[1]`, ""}, {`[{},{}]`, ""}, {`[{"a":1}]`, `{"b":1}`}} {
		expect(t, get, c[0], c[1], invalid+"expected keyword arguments")
	}
}

func TestDetails(t *testing.T) {
	route := compile(t, rest.Procedure{Method: "GET"})
	if got := show(route.Build(wamp.Dict{"ppt_scheme": "x"}, wamp.Payload{})); !strings.HasPrefix(got, invalid) {
		t.Errorf("a passed-through payload gave %s", got)
	}
	got := show(route.Build(wamp.Dict{"x_correlation_id": "c1", "traceparent": "00-a", "tracestate": "a\nb"}, wamp.Payload{}))
	if want := "/ [Correlation-Id: c1] [traceparent: 00-a]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestParameterStyles(t *testing.T) {
	values := [3]string{`"a b"`, `[1,2]`, `{"R":1,"G":2}`}
	for _, c := range []struct {
		in      rest.Location
		style   rest.Style
		explode bool
		want    [3]string
	}{
		{rest.InPath, "", false, [3]string{"/a%20b", "/1,2", "/R,1,G,2"}},
		{rest.InPath, "", true, [3]string{"/a%20b", "/1,2", "/R=1,G=2"}},
		{rest.InPath, rest.StyleLabel, false, [3]string{"/.a%20b", "/.1,2", "/.R,1,G,2"}},
		{rest.InPath, rest.StyleLabel, true, [3]string{"/.a%20b", "/.1.2", "/.R=1.G=2"}},
		{rest.InPath, rest.StyleMatrix, false, [3]string{"/;p=a%20b", "/;p=1,2", "/;p=R,1,G,2"}},
		{rest.InPath, rest.StyleMatrix, true, [3]string{"/;p=a%20b", "/;p=1;p=2", "/;R=1;G=2"}},
		{rest.InQuery, "", false, [3]string{"/?p=a+b", "/?p=1,2", "/?p=R,1,G,2"}},
		{rest.InQuery, "", true, [3]string{"/?p=a+b", "/?p=1&p=2", "/?R=1&G=2"}},
		{rest.InQuery, rest.StyleSpaceDelimited, false, [3]string{"/?p=a+b", "/?p=1%202", "/?p=R%201%20G%202"}},
		{rest.InQuery, rest.StylePipeDelimited, false, [3]string{"/?p=a+b", "/?p=1%7C2", "/?p=R%7C1%7CG%7C2"}},
		{rest.InQuery, rest.StyleDeepObject, true, [3]string{"/?p=a+b", "/?p%5B0%5D=1&p%5B1%5D=2", "/?p%5BR%5D=1&p%5BG%5D=2"}},
		{rest.InHeader, "", false, [3]string{"/ [p: a b]", "/ [p: 1,2]", "/ [p: R,1,G,2]"}},
		{rest.InHeader, rest.StyleJSON, false, [3]string{`/ [p: "a b"]`, "/ [p: [1,2]]", `/ [p: {"R":1,"G":2}]`}},
		{rest.InCookie, "", true, [3]string{"/ [Cookie: p=a%20b]", "/ [Cookie: p=1; p=2]", "/ [Cookie: R=1; G=2]"}},
	} {
		p := rest.Procedure{Method: "GET", Params: []rest.Param{{Name: "p", Kwarg: "k", In: c.in, Style: c.style, Explode: c.explode}}}
		if c.in == rest.InPath {
			p.Path = "/{{p}}"
		}
		for i, value := range values {
			expect(t, p, "", `{"k":`+value+`}`, c.want[i])
		}
	}
	label := rest.Procedure{Method: "GET", Path: "/{{p}}", Params: []rest.Param{{Name: "p", In: rest.InPath, Style: rest.StyleLabel}}}
	expect(t, label, "", `{"p":"."}`, invalid+"path variable")
}

func TestBodies(t *testing.T) {
	post := func(body rest.Body) rest.Procedure { return rest.Procedure{Method: "POST", Body: body} }
	expect(t, post(rest.Body{Encoding: rest.BodyNone}), "", `{"a":1}`, "/?a=1")
	expect(t, post(rest.Body{Kwarg: "body"}), "", `{"a":1,"body":[1]}`, "/?a=1 [1]")
	expect(t, post(rest.Body{Kwarg: "body"}), "", `{}`, "/")
	expect(t, post(rest.Body{Encoding: rest.BodyVerbatim, Kwarg: "b"}), "", `{"b":"\u0000aGk="}`, "/ hi")
	expect(t, post(rest.Body{Encoding: rest.BodyForm}), "", `{"a":[1,2],"m":{"k":"v"},"l":[{"x":1}],"z":null}`, "/ a=1&a=2&m%5Bk%5D=v&l%5B0%5D%5Bx%5D=1")
	expect(t, post(rest.Body{Encoding: rest.BodyForm, Kwarg: "b"}), "", `{"b":1}`, invalid+`"b" must be a dict`)
}

func TestEscapedHeadersKey(t *testing.T) {
	expect(t, rest.Procedure{Method: "POST"}, "", `{"\u005fheaders":{"A":"b"}}`, "/ [A: b] {}")
}

func TestValidator(t *testing.T) {
	p := rest.Procedure{Method: "POST", Validate: func(kwargs wamp.Raw) error { return errors.New("saw " + kwargs.String()) }}
	expect(t, p, "", `{"a":1,"_headers":{}}`, invalid+`saw {"a":1}`)
	expect(t, p, "", "", invalid+`saw {}`)
}

func TestCompileRefuses(t *testing.T) {
	for _, p := range []rest.Procedure{
		{Method: "G T"},
		{Method: "GET", Path: "/{{a"},
		{Method: "GET", Path: "/{{}}"},
		{Method: "GET", Params: []rest.Param{{Name: "a", In: "body"}}},
		{Method: "GET", Params: []rest.Param{{Name: "a b", In: rest.InHeader}}},
		{Method: "GET", Params: []rest.Param{{Name: "a", In: rest.InQuery, Style: rest.StyleMatrix}}},
		{Method: "POST", Body: rest.Body{Encoding: rest.BodyVerbatim}},
	} {
		if _, err := rest.Compile(p); err == nil {
			t.Errorf("%+v compiled", p)
		}
	}
}

// FuzzTextStaysInPlace checks that a caller's text reaches the upstream whole, in
// the one place meant for it.
func FuzzTextStaysInPlace(f *testing.F) {
	for _, seed := range []string{"a", "../b", "a?b#c", "%2e%2e", "a\r\nB: c", "é ;&="} {
		f.Add(seed)
	}
	route := compile(f, rest.Procedure{Method: "GET", Path: "/a/{{p}}/z"})
	f.Fuzz(func(t *testing.T, text string) {
		text = strings.ToValidUTF8(text, "?")
		kwargs := wamp.Encode(wamp.MsgPack, wamp.Dict{"p": text, "q": text, "_headers": wamp.Dict{"H": text}})
		request, refusal := route.Build(nil, wamp.Payload{Kwargs: kwargs})
		if refusal != nil {
			return
		}
		segments := strings.Split(request.Path, "/")
		segment, _ := url.PathUnescape(segments[2])
		query, _ := url.ParseQuery(request.Query)
		if len(segments) != 4 || segment != text || text == ".." || len(query) != 1 || query.Get("q") != text ||
			strings.ContainsAny(request.Path+request.Query, " ?#\r\n") || strings.ContainsAny(request.Headers[0].Value, "\r\n\x00") {
			t.Fatalf("%q became %+v", text, request)
		}
	})
}

func FuzzPathTemplate(f *testing.F) {
	f.Add("/a/{{b}}?c={{d}}", `{"b":1,"d":"x","e":[1]}`)
	f.Add("{{{ }}%zz #", `{"_headers":{"a":1.5}}`)
	f.Fuzz(func(t *testing.T, template, text string) {
		route, err := rest.Compile(rest.Procedure{Method: "GET", Path: template})
		kwargs, badJSON := wamp.Check(wamp.JSON, []byte(text), wamp.DefaultMaxDepth)
		if err != nil || badJSON != nil {
			return
		}
		request, refusal := route.Build(nil, wamp.Payload{Kwargs: kwargs})
		if refusal != nil {
			return
		}
		target := request.Path + "?" + request.Query
		if _, err := url.ParseRequestURI(target); err != nil || strings.ContainsAny(target, " #") {
			t.Fatalf("%q is no request target: %v", target, err)
		}
	})
}
