package routertest

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"
)

// Request leaves the response's body open. Each header is written "Name: value", and sent as spelled.
func Request(ctx context.Context, client *http.Client, method, url, body string, headers ...string) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, method, url, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		request.Header[name] = append(request.Header[name], value)
	}
	return client.Do(request)
}

// Response is an HTTP response that has been read to its end.
type Response struct {
	t      testing.TB
	Status int
	Header http.Header
	Body   string
}

// Fetch is Request with the body read. It may run on any goroutine.
func Fetch(t testing.TB, client *http.Client, method, url, body string, headers ...string) Response {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	defer cancel()
	response, err := Request(ctx, client, method, url, body, headers...)
	if err != nil {
		t.Errorf("%s %s: %v", method, url, err)
		return Response{t: t}
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		t.Errorf("%s %s: %v", method, url, err)
	}
	return Response{t, response.StatusCode, response.Header, string(text)}
}

// Has requires a status, and a body that is the pattern or matches it; see LikeJSON.
func (p Response) Has(status int, pattern string) Response {
	p.t.Helper()
	if p.Status != status || p.Body != pattern && (!json.Valid([]byte(pattern)) || !LikeJSON(p.t, pattern, p.Body)) {
		p.t.Errorf("got  %d %.900s\nwant %d %.900s", p.Status, p.Body, status, pattern)
	}
	return p
}
