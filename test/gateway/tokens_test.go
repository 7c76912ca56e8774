package gateway_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
)

func fetching(s config.Service, url string) config.Service {
	s.Auth.Fetch.URL, s.Auth.Fetch.TokenPath = url, "access_token"
	return s
}

// issuer hands out MARK-token-1, MARK-token-2 and so on, with more members if given.
func issuer(t *testing.T, more string) *upstream {
	var issued atomic.Int64
	return serve(t, func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `{"access_token":"%s-token-%d"%s}`, mark, issued.Add(1), more)
	})
}

func tokenNumber(r *http.Request) string {
	return strings.TrimPrefix(r.Header.Get("Authorization"), mark+"-token-")
}

func answerTokenNumber(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, tokenNumber(r)) }

func withToken(n int) string { return fmt.Sprintf(`{"status":200,"body":%d}`, n) }

func TestTokenRequests(t *testing.T) {
	t.Parallel()
	fetches, recordFetch := recorder("Content-Type", "Authorization", "X-Id")
	login := serve(t, func(w http.ResponseWriter, r *http.Request) {
		recordFetch(w, r)
		fmt.Fprint(w, `{"result":{"jwt":"a+b"},"error":null}`)
	})
	calls, recordCall := recorder("Authorization")
	api := serve(t, recordCall)
	body := map[string]config.Secret{"key": "{{key}}", "n": "1", "other": "{{unknown}}"}
	for _, c := range []struct {
		change      func(*config.ServiceAuth)
		fetch, call string
	}{
		{func(a *config.ServiceAuth) { a.Fetch.Method = "GET" }, "GET /i/1?x=i/1", "GET /a?k=mine [Authorization: a+b]"},
		{
			func(a *config.ServiceAuth) {
				a.Fetch.BodyEncoding, a.Fetch.Body, a.Apply.Format = "form", body, "Bearer {{token}}"
				a.Fetch.BasicUsername, a.Fetch.BasicPassword = "{{id}}", "p"
			},
			"POST /i/1?x=i/1 [Content-Type: application/x-www-form-urlencoded] [Authorization: Basic aS8xOnA=] key=%22+%26&n=1&other=%7B%7Bunknown%7D%7D",
			"GET /a?k=mine [Authorization: Bearer a+b]",
		},
		{
			func(a *config.ServiceAuth) {
				a.Fetch.BodyEncoding, a.Fetch.Body, a.Fetch.BasicUsername = "json", body, "alone"
				a.Apply = config.TokenPlacement{Placement: "query_param", Name: "k", Format: "t {{token}}"}
			},
			`POST /i/1?x=i/1 [Content-Type: application/json] {"key":"\" &","n":"1","other":"{{unknown}}"}`, "GET /a?k=t+a%2Bb",
		},
		{
			func(a *config.ServiceAuth) {
				a.Fetch.BodyEncoding, a.Fetch.Headers = "json", map[string]config.Secret{"content-type": "a/b", "X-Id": "{{id}}"}
			},
			"POST /i/1?x=i/1 [Content-Type: a/b] [X-Id: i/1] {}", "GET /a?k=mine [Authorization: a+b]",
		},
	} {
		s := fetching(service("s", api.URL), login.URL+"/{{id}}?x={{id}}")
		s.Auth.Fetch.TokenPath, s.Auth.Fetch.ErrorPath = "result.jwt", "error"
		s.Auth.Vars = map[string]config.Secret{"id": "i/1", "key": `" &`}
		c.change(&s.Auth)
		start(t, s).expect("s.get", `{"p":"a","k":"mine"}`, empty)
		equal(t, "token request", routertest.Within(t, fetches), c.fetch)
		equal(t, "request", routertest.Within(t, calls), c.call)
	}
}

func TestFailedFetches(t *testing.T) {
	t.Parallel()
	answer := func(status int, body string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(status)
			fmt.Fprint(w, body)
		}
	}
	api := serve(t, nothing)
	for name, handle := range map[string]http.HandlerFunc{
		"refused":      answer(401, `{"access_token":"MARK-a"}`),
		"not JSON":     answer(200, `MARK-secret`),
		"error":        answer(200, `{"access_token":"MARK-a","fault":{"code":"MARK-secret"}}`),
		"empty":        answer(200, `{"access_token":""}`),
		"not a string": answer(200, `{"access_token":7}`),
		"line break":   answer(200, `{"access_token":"MARK\r\nA: b"}`),
		"reset":        reset,
		"hang":         hang,
	} {
		login := serve(t, handle)
		s := fetching(service("s", api.URL), login.URL+"?secret={{secret}}")
		s.Auth.Fetch.ErrorPath, s.Auth.Vars = "fault.code", map[string]config.Secret{"secret": mark + "-secret"}
		if name == "hang" {
			s.Pool.ReceiveTimeout = 100 * time.Millisecond
		}
		r := start(t, s)
		r.expect("s.get", at("a"), noToken)
		r.await(name+": one request", func() bool { return login.hits.Load() == 1 })
		equal(t, name+": logged", strings.Contains(r.written(), "token fetch failed"), true)
	}
	equal(t, "requests without a token", api.hits.Load(), 0)
}

func TestHerdsShareOneFetch(t *testing.T) {
	t.Parallel()
	var revoked atomic.Value
	login := issuer(t, "")
	s := fetching(service("s", serve(t, func(w http.ResponseWriter, r *http.Request) {
		if tokenNumber(r) == revoked.Load() {
			w.WriteHeader(http.StatusUnauthorized)
		}
		answerTokenNumber(w, r)
	}).URL), login.URL)
	s.Pool.CheckoutTimeout = patience
	r := start(t, s)
	r.herd(200, "s.post", at("a"), withToken(1))
	revoked.Store("1")
	r.herd(200, "s.post", at("a"), withToken(2))
	equal(t, "fetches", login.hits.Load(), 2)
}

func TestRejectionIsRepeatedOnceAndRedacted(t *testing.T) {
	t.Parallel()
	api := serve(t, func(w http.ResponseWriter, r *http.Request) {
		w.WriteHeader(http.StatusForbidden)
		fmt.Fprint(w, "cannot serve ", r.RequestURI)
	})
	login := issuer(t, "")
	s, static := fetching(service("s", api.URL), login.URL), service("static", api.URL+"/{{account}}")
	s.Auth.Apply.Placement, static.Auth.Apply.Placement = "query_param", "query_param"
	static.Auth.Vars = map[string]config.Secret{"token": mark + " a/b+c", "account": mark + "-account"}
	r := start(t, s, static)
	r.expect("s.post", at("a"), `wamp.error.not_authorized {"status":403,"body":"cannot serve /a?Authorization=[redacted]"}`)
	equal(t, "requests and fetches", [2]int64{api.hits.Load(), login.hits.Load()}, [2]int64{2, 2})
	r.expect("static.post", at("a"), `wamp.error.not_authorized {"status":403,"body":"cannot serve /[redacted]/a?Authorization=[redacted]"}`)
	equal(t, "requests, as the same key would fail again", api.hits.Load(), 3)
}

func TestRefreshAheadOfExpiry(t *testing.T) {
	t.Parallel()
	login := issuer(t, `,"life":{"s":"2"}`)
	s := fetching(service("s", serve(t, nothing).URL), login.URL)
	s.Auth.Fetch.ExpiresInPath = "life.s"
	r := start(t, s)
	r.expect("s.get", at("a"), empty)
	r.await("refreshes without a call", func() bool { return login.hits.Load() >= 3 })
}

func TestTokenThatExpiresInTheQueueIsNotSent(t *testing.T) {
	t.Parallel()
	release := make(chan struct{})
	login := issuer(t, `,"expires_in":2`)
	api := serve(t, func(w http.ResponseWriter, r *http.Request) {
		<-release
		answerTokenNumber(w, r)
	})
	s := fetching(service("s", api.URL), login.URL)
	s.Auth.Cache.RefreshMargin, s.Pool.Size, s.Pool.CheckoutTimeout = 0, 1, patience
	r := start(t, s)
	first := r.begin("s.get", at("a"))
	r.await("the first request", func() bool { return api.hits.Load() == 1 })
	second := r.begin("s.get", at("a"))
	r.await("expiry", func() bool { return r.status().Waiting == 1 && !r.status().TokenCached })
	equal(t, "fetches with no margin", login.hits.Load(), 1)
	close(release)
	equal(t, "first", routertest.Within(t, first), withToken(1))
	equal(t, "second", routertest.Within(t, second), withToken(2))
}

// signer fails, then panics, then works.
type signer struct{ asked atomic.Int64 }

func (s *signer) Token(_ context.Context, vars map[string]string) (patchbay.UpstreamToken, error) {
	switch s.asked.Add(1) {
	case 1:
		return patchbay.UpstreamToken{}, fmt.Errorf("cannot sign at https://ann:%s@sign.invalid with %s", mark, vars["key"])
	case 2:
		panic(vars["key"])
	}
	return patchbay.UpstreamToken{Value: config.Secret(vars["key"] + "-7")}, nil
}

func TestAuthenticationOfAnEmbeddingProgram(t *testing.T) {
	t.Parallel()
	s, auth := service("s", serve(t, answerTokenNumber).URL), &signer{}
	s.Auth.Vars = map[string]config.Secret{"key": mark + "-token"}
	r := startWith(t, configure(t, s), patchbay.WithUpstreamAuth("s", auth))
	r.expect("s.get", at("a"), noToken)
	r.expect("s.get", at("a"), noToken)
	r.herd(20, "s.get", at("a"), withToken(7))
	equal(t, "fetches", auth.asked.Load(), 3)
	if _, err := patchbay.Start(configure(t, s), patchbay.WithUpstreamAuth("typo", auth)); err == nil || !strings.Contains(err.Error(), "typo") {
		t.Errorf("an unknown service gave %v", err)
	}
}
