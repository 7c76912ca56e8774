package gateway_test

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
)

const depotDocument = `
openapi: 3.1.0
paths:
  /bins/{n}:
    parameters: [{name: n, in: path, required: true, schema: {$ref: number.json}}]
    get:
      operationId: getBin
      parameters: [{name: unit, in: query}, {name: X-Shelf, in: header}, {name: key, in: query, required: true}]
      responses: {"200": {content: {application/hal+json: {}}}}
    put:
      operationId: putBin
      requestBody: {content: {application/json: {schema: {type: object}}}}
    delete: {operationId: deleteBin}
  /photos:
    post:
      operationId: upload
      requestBody: {content: {multipart/form-data: {schema: {properties: {photo: {contentMediaType: image/png}}}}}}
    get:
      operationId: remote
      parameters: [{$ref: "%s/parameter.json"}]
`

func documented(t *testing.T, baseURL, remoteURL string) config.Service {
	s := config.NewService("depot", baseURL)
	s.Pool.HealthCheck.Enabled = false
	s.OpenAPI = config.OpenAPI{File: writeFile(t, "depot.yaml", fmt.Appendf(nil, depotDocument, remoteURL)), Realm: realm, Prefix: "depot"}
	s.Auth.Apply.Placement, s.Auth.Apply.Name = "query_param", "key"
	rewriteNumber(t, s, `{"maximum":9}`)
	return s
}

func rewriteNumber(t *testing.T, s config.Service, schema string) {
	if err := os.WriteFile(filepath.Join(filepath.Dir(s.OpenAPI.File), "number.json"), []byte(schema), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestOperationsBecomeProcedures(t *testing.T) {
	t.Parallel()
	seen, record := recorder("Accept", "X-Shelf")
	remote := serve(t, nothing)
	s := documented(t, serve(t, func(w http.ResponseWriter, r *http.Request) {
		if file, header, err := r.FormFile("photo"); err == nil {
			content, _ := io.ReadAll(file)
			fmt.Fprintf(w, "%s %x %s", header.Filename, content, r.FormValue("title"))
		} else {
			record(w, r)
		}
	}).URL+"/v2", strings.Replace(remote.URL, "//", "//user:"+mark+"@", 1))
	s.Auth.Vars = map[string]config.Secret{"token": "k"}
	s.Procedures = []config.Procedure{config.NewProcedure(realm, "depot.deleteBin", "POST", "/bins/{{n}}/retire")}
	r := start(t, s)
	for _, c := range []struct{ procedure, kwargs, want string }{
		{"depot.getBin", `{"n":7,"unit":"kg","X-Shelf":2}`, "GET /v2/bins/7?unit=kg&key=k [Accept: application/hal+json] [X-Shelf: 2]"},
		{"depot.putBin", `{"n":7,"id":18446744073709551617}`, `PUT /v2/bins/7?key=k [Accept: application/json] {"id":18446744073709551617}`},
		{"depot.deleteBin", `{"n":70}`, "POST /v2/bins/70/retire?key=k [Accept: application/json] {}"},
	} {
		r.expect(c.procedure, c.kwargs, empty)
		equal(t, c.procedure, routertest.Within(t, seen), c.want)
	}
	r.expect("depot.upload", `{"title":"Bin","photo":{"filename":"a.png","content":"\u0000/wA="}}`, `{"status":200,"body":"a.png ff00 Bin"}`)
	r.expect("depot.getBin", `{"n":10}`, `wamp.error.invalid_argument {"status":400,"message":"kwargs.n: maximum: got 10, want 9"}`)
	r.expect("depot.remote", `{}`, "wamp.error.no_such_procedure null")
	equal(t, "requests for a remote reference", remote.hits.Load(), 0)
	equal(t, "requests for refused calls", len(seen), 0)
}

func TestReloadNoticesChangedDocuments(t *testing.T) {
	t.Parallel()
	s := documented(t, serve(t, nothing).URL, "missing")
	r := start(t, s)
	r.expect("depot.getBin", `{"n":9}`, empty)
	r.reload(s)
	equal(t, "calls counted by the service that was left alone", r.status().Calls, 1)

	rewriteNumber(t, s, `{"maximum":10}`)
	r.reload(s)
	r.expect("depot.getBin", `{"n":10}`, empty)

	rewrite := func(document string) {
		if err := os.WriteFile(s.OpenAPI.File, []byte(document), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	rewrite("openapi: [")
	if _, err := r.router.Reload(configure(t, s)); err == nil || !strings.Contains(err.Error(), "rpc_gateway.services.depot.openapi: ") {
		t.Errorf("a broken document gave %v", err)
	}
	r.expect("depot.getBin", `{"n":10}`, empty)

	rewrite(`{"openapi":"3.0.0","paths":{"/":{"get":{"operationId":"root"}}}}`)
	r.reload(s)
	r.expect("depot.root", `{}`, empty)
	r.expect("depot.getBin", `{"n":9}`, "wamp.error.no_such_procedure null")
}
