package openapi

import (
	"bytes"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay/internal/protocol/rest"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func options() Options {
	return Options{
		File: "testdata/depot.yaml", Prefix: "depot", Read: os.ReadFile, Declared: map[string]bool{"depot.declared": true},
		Supplied: func(in rest.Location, name string) bool { return in == rest.InQuery && name == "api_key" },
	}
}

func inline(document string) Options {
	o := options()
	o.Read = func(path string) ([]byte, error) {
		if path != o.File {
			return nil, os.ErrNotExist
		}
		return []byte(document), nil
	}
	return o
}

func load(t *testing.T, o Options) Result {
	t.Helper()
	result, err := Load(o)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func build(t *testing.T, result Result, name, kwargs string, format wamp.Format) (rest.Request, *wamp.Error) {
	t.Helper()
	i := slices.IndexFunc(result.Routes, func(r *rest.Route) bool { return r.URI == "depot."+name })
	value, err := wamp.Check(wamp.JSON, []byte(kwargs), wamp.DefaultMaxDepth)
	if i < 0 || err != nil {
		t.Fatalf("cannot call %s: %v; skipped: %q", name, err, result.Skipped)
	}
	return result.Routes[i].Build(nil, wamp.Payload{Kwargs: value.In(format)})
}

type exchange struct{ name, kwargs, want string }

// expect needs a refusal only to start with want.
func expect(t *testing.T, result Result, exchanges []exchange) {
	t.Helper()
	for _, e := range exchanges {
		for _, format := range []wamp.Format{wamp.JSON, wamp.MsgPack, wamp.CBOR} {
			r, refusal := build(t, result, e.name, e.kwargs, format)
			got := r.Method + " " + strings.TrimSuffix(r.Path+"?"+r.Query, "?")
			if len(r.Headers) > 0 || r.Accept != "" {
				got += fmt.Sprint(" ", r.Headers, r.Accept)
			}
			if r.Body != nil {
				got += " " + r.ContentType + " " + string(r.Body)
			}
			if refusal != nil {
				got = refusal.Text()
			}
			if got != e.want && (refusal == nil || !strings.HasPrefix(got, e.want)) {
				t.Errorf("%s %s in %s:\n got %s\nwant %s", e.name, e.kwargs, format, got, e.want)
			}
		}
	}
}

func sameLines(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("got:\n%s\nwant:\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func TestParameters(t *testing.T) {
	const get = "getBinByID"
	expect(t, load(t, options()), []exchange{
		{get, `{"id":7,"unit":null}`, "GET /bins/7"},
		{get, `{"id":7,"unit":"kg","query_id":"a b","tags":[1,2],"near":{"x":1},"where":{"a":1},"X-Shelf":"top","visit":"x;y"}`,
			"GET /bins/7?unit=kg&id=a+b&tags=1%7C2&near%5Bx%5D=1&where=%7B%22a%22%3A1%7D [{X-Shelf top} {Cookie visit=x%3By}]"},
		{get, `{"id":7,"lot":9007199254740993}`, "GET /bins/7?lot=9007199254740993"},
		{get, `{}`, "Missing required path variable: id"},
		{get, `{"id":0}`, "kwargs.id: exclusiveMinimum"},
		{get, `{"id":"7"}`, "kwargs.id: got string, want integer"},
		{get, `{"id":7,"unit":"t"}`, "kwargs.unit: value must be one of"},
		{get, `{"id":7,"X-Shelf":"TOP"}`, "kwargs.X-Shelf: 'TOP' does not match"},
		{get, `{"id":7,"uint":"kg"}`, "kwargs: additional properties 'uint' not allowed"},
		{get, `{"id":7,"api_key":"mine"}`, "kwargs: additional properties 'api_key' not allowed"},
		{get, `{"id":7,"unit":"kg","unit":null}`, `kwargs: the key "unit" is given twice`},
		{"delete_bins_id", `{"id":7}`, "DELETE /bins/7 []text/csv"},
	})
}

func TestBodies(t *testing.T) {
	expect(t, load(t, options()), []exchange{
		{"bins/replace-one", `{"id":7,"body":{"id":8}}`, `PUT /bins/7 application/json {"id":8}`},
		{"bins/replace-one", `{"id":7}`, "kwargs: missing property 'body'"},
		{"bins/replace-one", `{"id":7,"body":{"id":8,"inner":{"inner":{"id":""}}}}`, "kwargs.body.inner.inner.id: got string"},
		{"amend_bin", `{"id":7,"unit":1,"note":null}`, `PATCH /bins/7?unit=1 application/merge-patch+json {"note":null}`},
		{"amend_bin", `{"id":7}`, "PATCH /bins/7"},
		{"amend_bin", `{"id":7,"note":1}`, "kwargs.note: got number"},
		{"amend_bin", `{"id":7,"note":"","x":1}`, "kwargs: additional properties 'x'"},
		{"addBins", `{"body":[{"id":1}]}`, `POST /bins application/json [{"id":1}]`},
		{"order", `{"qty":2,"expand":["a"],"sizes":[1,2],"meta":{"a":1},"tag":["x","y"]}`,
			"POST /orders " + rest.FormType + " qty=2&expand%5B0%5D=a&sizes=1,2&meta=%7B%22a%22%3A1%7D&tag=x&tag=y"},
		{"pay", `{"by":"card","card":"1"}`, `PUT /orders application/json {"by":"card","card":"1"}`},
		{"pay", `{}`, `PUT /orders application/json {}`},
		{"putPhoto", `{"body":"\u0000aGk="}`, "PUT /photos image/png hi"},
		{"upload", `{"photos":[{"filename":"a"}]}`, "kwargs.photos.0: got object"},
		{"upload", `{"photos":[{"filename":"a\r\nX: y","content":""}]}`, `the name, filename or content type of "photos" holds a control`},
		{"upload", `{"a\nb":1}`, `the name, filename or content type of "a\nb" holds a control`},
	})
}

func TestMultipart(t *testing.T) {
	request, refusal := build(t, load(t, options()), "upload", `{"_headers":{"Content-Type":"a/b"},"no":null,"n":[1,true],"meta":{"a":1},
		"photos":["--\r\n",{"filename":"b\"; name=\"c","content":"\u0000aGk=","content_type":"image/png"}]}`, wamp.CBOR)
	if refusal != nil || len(request.Headers) != 1 {
		t.Fatal(refusal, request.Headers)
	}
	_, parameters, _ := mime.ParseMediaType(request.Headers[0].Value)
	var got []string
	for parts := multipart.NewReader(bytes.NewReader(request.Body), parameters["boundary"]); ; {
		part, err := parts.NextPart()
		if err != nil {
			break
		}
		content, _ := io.ReadAll(part)
		got = append(got, fmt.Sprintf("%s|%s|%s|%s", part.FormName(), part.FileName(), part.Header.Get("Content-Type"), content))
	}
	sameLines(t, got, "n|||1", "n|||true", `meta||application/json|{"a":1}`,
		"photos|photos|application/octet-stream|--\r\n", "photos|b%22; name=%22c|image/png|hi")
}

func TestWhatIsLeftOutIsNamed(t *testing.T) {
	result := load(t, options())
	sameLines(t, result.Skipped,
		"GET /bins (declared): a procedures entry overrides depot.declared",
		"PUT /bins (addBins): depot.addBins already stands for POST /bins (addBins)",
		"TRACE /bins (trace): the method is not supported",
		"GET /broken (dangling): $ref #/components/parameters/Gone: nothing is there",
		"PATCH /broken: OpenAPI allows no $ref in place of an operation; bundle the document first",
		"POST /broken (badSchema): not a valid JSON Schema: schema.properties.q.multipleOf: exclusiveMinimum: got -1, want 0",
		"PUT /broken (remote): $ref https://depot.invalid/far.json: remote references are not fetched",
		"/gone: $ref gone.yaml: open testdata/gone.yaml: no such file or directory",
		"DELETE /photos (elsewhere): it has a server of its own, https://photos.invalid",
		"PATCH /photos (related): a body of type multipart/related is not supported")
	sameLines(t, result.Unchecked, "an enum or const with a number of 2^53 or more", "pattern ^(?!x), which is beyond RE2")
	expect(t, result, []exchange{{"remoteAnswer", `{}`, "DELETE /broken"}})
}

func TestNames(t *testing.T) {
	o := inline(`{"openapi":"3.1.0","paths":{"/a":{"get":{"operationId":"getHTTPStatusByIDs"},"put":{"operationId":"Repos..list-all #2"},
		"head":{"operationId":"wamp.ping"},"post":{"operationId":"_kept_"}}}}`)
	uris := func() (list []string) {
		for _, route := range load(t, o).Routes {
			list = append(list, route.URI)
		}
		return list
	}
	sameLines(t, uris(), "depot.getHTTPStatusByIDs", "depot.wamp.ping", "depot._kept_", "depot.Repos.list-all_2")
	o.StrictURIs, o.Prefix = true, ""
	sameLines(t, uris(), "get_http_status_by_ids", "_kept_", "repos.list_all_2")
	sameLines(t, load(t, o).Skipped, "HEAD /a (wamp.ping): wamp.ping belongs to the router; set openapi.prefix")
}

const version31 = `{"openapi":"3.1.1","components":{"schemas":{"Count":{"type":["integer","null"],"exclusiveMinimum":0}}},
"paths":{"/a":{"post":{"operationId":"a","requestBody":{"required":true,"content":{"application/json":{"schema":{
	"allOf":[{"properties":{"n":{"$ref":"#/components/schemas/Count","maximum":5}}}],
	"properties":{"pair":{"prefixItems":[{"const":"x"}],"items":false}},"unevaluatedProperties":false}}}}}}}}`

func TestVersion31(t *testing.T) {
	expect(t, load(t, inline(version31)), []exchange{
		{"a", `{"n":null,"pair":["x"]}`, `POST /a application/json {"n":null,"pair":["x"]}`},
		{"a", `{"n":0}`, "kwargs.n: exclusiveMinimum"},
		{"a", `{"n":6}`, "kwargs.n: maximum"},
		{"a", `{"pair":["y"]}`, "kwargs.pair.0: value must be 'x'"},
		{"a", `{"pair":["x",1]}`, "kwargs.pair.1: is not allowed"},
		{"a", `{"other":1}`, "kwargs.other: is not allowed"},
	})
}

func TestUnusableDocuments(t *testing.T) {
	for document, want := range map[string]string{
		``:                        "the field openapi is \"\"",
		`{"openapi":`:             "depot.yaml is neither JSON nor YAML",
		`swagger: "2.0"`:          "this is a Swagger 2.0 document",
		`openapi: 3.10.0`:         `the field openapi is "3.10.0"`,
		`{"openapi":"3.1.0"}`:     "the document has no operation",
		`{"paths":{"/a":[true]}}`: "/paths/~1a",
	} {
		if _, err := Load(inline(document)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s:\n got %v\nwant %s", document, err, want)
		}
	}
}

func FuzzLoad(f *testing.F) {
	depot, _ := os.ReadFile("testdata/depot.yaml")
	f.Add(string(depot))
	f.Add(version31)
	f.Fuzz(func(t *testing.T, document string) {
		result, _ := Load(inline(document))
		for _, route := range result.Routes {
			request, _ := route.Build(nil, wamp.Payload{})
			if !wamp.ValidURI(route.URI, wamp.MatchExact, false) || strings.ContainsAny(request.Path+request.Query, " \r\n#") {
				t.Errorf("%q requests %q", route.URI, request.Path)
			}
		}
	})
}

func TestVersionsThatYAMLReadsAsNumbers(t *testing.T) {
	for _, head := range []string{
		"openapi: 3.0.3\ninfo: {title: Depot, version: 1.0}",
		"openapi: 3.1\ninfo: {title: 2024, version: 2}",
	} {
		result := load(t, inline(head+"\npaths: {/bins: {get: {operationId: list}}}"))
		expect(t, result, []exchange{{"list", `{}`, "GET /bins"}})
	}
}
