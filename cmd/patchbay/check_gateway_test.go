package main

import (
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay/config"
)

func TestCheckListsOperationsAndWhatItSkipped(t *testing.T) {
	service := config.NewService("depot", "https://depot.invalid/?key=MARK")
	service.Procedures = []config.Procedure{config.NewProcedure("r", "depot.find", "GET", "/search?key=MARK")}
	service.OpenAPI = config.OpenAPI{Realm: "r", Prefix: "depot", File: clientTestFile(t, `{"openapi":"3.0.0","paths":{"/bins/{n}":{
		"get":{"operationId":"find"},
		"head":{"parameters":[{"name":"n","in":"path","schema":{"pattern":"(?=a)"}}]},
		"put":{"operationId":"fill","requestBody":{"content":{"text/csv":{}}}}}}}`)}
	cfg := config.Default()
	cfg.Gateway.Services = []config.Service{service}
	var out strings.Builder
	const want = `Procedures of the service depot
  r	depot.find	GET /search
  r	depot.head_bins_n	HEAD /bins/{{n}}
  r	depot.fill	PUT /bins/{{n}}, body from the kwarg body
  skipped: GET /bins/{n} (find): a procedures entry overrides depot.find
  not checked: pattern (?=a), which is beyond RE2
`
	if err := printProcedures(&out, cfg); err != nil || out.String() != want {
		t.Errorf("got %v and\n%s", err, &out)
	}
}
