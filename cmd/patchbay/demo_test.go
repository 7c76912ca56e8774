package main

import (
	"bufio"
	"io"
	"net/http"
	"regexp"
	"strings"
	"testing"
)

// startDemo runs the demo on free ports until the test ends, and returns what it prints.
func startDemo(t *testing.T) (greeting string) {
	printed, out := io.Pipe()
	demo, ended := newRootCommand(), make(chan error, 1)
	demo.SetArgs(strings.Fields("demo --port 0 --admin-port 0 --tcp-port 0"))
	demo.SetOut(out)
	go func() {
		ended <- demo.ExecuteContext(t.Context())
		out.Close()
	}()
	t.Cleanup(func() {
		if err := <-ended; err != nil {
			t.Errorf("the demo failed: %v", err)
		}
	})
	for lines := bufio.NewScanner(printed); lines.Scan() && !strings.HasPrefix(lines.Text(), "Ctrl-C"); {
		greeting += lines.Text() + "\n"
	}
	return greeting
}

func TestDemoAndTheCallsItSuggests(t *testing.T) {
	ctx, greeting := t.Context(), startDemo(t)
	if !strings.Contains(greeting, `{"status":200,"body":{"item":"cable","in_stock":120}}`) {
		t.Fatalf("no result in:\n%s", greeting)
	}

	curl := regexp.MustCompile(`curl (\S+) -d '(.*)'\n +(.*)`).FindStringSubmatch(greeting)
	if curl == nil {
		t.Fatalf("no curl command in:\n%s", greeting)
	}
	const overJSONRPC = `{"id":0,"result":{"status":200,"body":{"item":"cable","in_stock":120}}}`
	if answer, err := postJSON(ctx, curl[1], curl[2]); string(answer) != overJSONRPC || curl[3] != overJSONRPC {
		t.Errorf("the demo shows %s, and its request gets %s, %v", curl[3], answer, err)
	}

	var results strings.Builder
	for _, suggestion := range regexp.MustCompile(`patchbay (call .*)`).FindAllStringSubmatch(greeting, -1) {
		call := newRootCommand()
		call.SetArgs(strings.Fields(strings.ReplaceAll(suggestion[1], "'", "")))
		call.SetOut(&results)
		if err := call.ExecuteContext(ctx); err != nil {
			t.Errorf("%s: %v", suggestion[0], err)
		}
	}
	for _, want := range []string{`{"item":"panel","in_stock":7}`, `{"id":1,"item":"panel","quantity":2}`} {
		if !strings.Contains(results.String(), want) {
			t.Errorf("no %s in %s", want, &results)
		}
	}

	response, err := http.Get(regexp.MustCompile(`REST API +(\S+)`).FindStringSubmatch(greeting)[1] + "/stock")
	if err != nil {
		t.Fatal(err)
	}
	if response.Body.Close(); response.StatusCode != http.StatusUnauthorized {
		t.Errorf("without a token the API answered %s", response.Status)
	}
}
