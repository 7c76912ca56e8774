package gateway_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay/actors/gateway"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const (
	unusable = `bondy.error.bad_gateway {"status":502,"message":"Upstream response unusable: `
	tooLarge = unusable + `the response exceeds limits.max_upstream_response"}`
)

func takeSocket(w http.ResponseWriter) *net.TCPConn {
	conn, _, _ := w.(http.Hijacker).Hijack()
	return conn.(*net.TCPConn)
}

func reset(w http.ResponseWriter, _ *http.Request) {
	conn := takeSocket(w)
	_ = conn.SetLinger(0)
	conn.Close()
}

func TestMisbehavingUpstream(t *testing.T) {
	t.Parallel()
	// Each reply is its first part, then the second repeated while the gateway listens.
	replies := map[string][3]string{
		"silent":          {"", "", connectionFailed},
		"garbage":         {mark + " is not HTTP\r\n\r\n", "", connectionFailed},
		"cut-short":       {"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n[1]", "", connectionFailed},
		"cut-chunks":      {"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n3\r\n[1]\r\n", "", connectionFailed},
		"endless-headers": {"HTTP/1.1 200 OK\r\n", "A: b\r\n", connectionFailed},
		"endless-hints":   {"", "HTTP/1.1 103 Early Hints\r\n\r\n", connectionFailed},
		"declares-huge":   {"HTTP/1.1 200 OK\r\nContent-Length: 99999999999\r\n\r\n", "", tooLarge},
		"endless-body":    {"HTTP/1.1 200 OK\r\n\r\n", strings.Repeat("a", 4096), tooLarge},
		"endless-chunks":  {"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n", "100\r\n" + strings.Repeat("a", 256) + "\r\n", tooLarge},
		"until-close":     {"HTTP/1.0 200 OK\r\n\r\n<p>", "", `{"status":200,"body":"<p>"}`},
		"answers-twice":   {"HTTP/1.1 200 OK\r\nContent-Length: 1\r\n\r\n1HTTP/1.1 200 OK\r\nContent-Length: 1\r\n\r\n2", "", `{"status":200,"body":1}`},
	}
	s := service("s", serve(t, func(w http.ResponseWriter, r *http.Request) {
		reply, scripted := replies[r.URL.Path[1:]]
		if !scripted {
			return
		}
		conn := takeSocket(w)
		defer conn.Close()
		for _, err := io.WriteString(conn, reply[0]); err == nil && reply[1] != ""; {
			_, err = io.WriteString(conn, reply[1])
		}
	}).URL)
	s.Retries, s.Pool.Size = 0, 1
	cfg := configure(t, s)
	cfg.Limits.MaxUpstreamResponse = 64 << 10
	r := startWith(t, cfg)
	for name, reply := range replies {
		r.expect("s.get", at(name), reply[2])
		r.expect("s.get", at("fine"), empty)
	}
}

func TestTimeoutCoversTheWholeResponse(t *testing.T) {
	t.Parallel()
	s := service("s", serve(t, func(w http.ResponseWriter, r *http.Request) {
		for r.URL.Path == "/trickle" && r.Context().Err() == nil {
			fmt.Fprint(w, " ")
			w.(http.Flusher).Flush()
			time.Sleep(10 * time.Millisecond)
		}
		hang(w, r)
	}).URL)
	s.Retries, s.Timeout = 1, 100*time.Millisecond
	cfg := configure(t, s)
	cfg.WAMP.CallTimeout = time.Millisecond // the service's own budget replaces it
	r := startWith(t, cfg)
	r.expect("s.get", at("hang"), connectionFailed)
	r.expect("s.get", at("trickle"), connectionFailed)
	equal(t, "retries", r.status().Retries, 2)
}

func TestRetrySchedule(t *testing.T) {
	t.Parallel()
	arrivals := make(chan time.Time, 10)
	api := serve(t, func(w http.ResponseWriter, r *http.Request) {
		arrivals <- time.Now()
		reset(w, r)
	})
	r := start(t, service("s", api.URL))
	r.expect("s.put", at("a"), connectionFailed)
	equal(t, "attempts", api.hits.Load(), 4)
	last := routertest.Within(t, arrivals)
	for _, wait := range []time.Duration{300, 600, 1200} {
		arrival := routertest.Within(t, arrivals)
		if gap := arrival.Sub(last); gap < wait*time.Millisecond {
			t.Errorf("a retry came after %v, not %d ms", gap, wait)
		}
		last = arrival
	}
}

func TestPostIsRepeatedOnlyIfNeverWritten(t *testing.T) {
	t.Parallel()
	api := serve(t, reset)
	r := start(t, service("s", api.URL))
	r.expect("s.post", at("a"), connectionFailed)
	r.expect("s.patch", at("a"), connectionFailed)
	equal(t, "requests", api.hits.Load(), 2)

	// The first connection ends during its TLS handshake, before any request.
	var accepted atomic.Int64
	secure := unstarted(t, nothing)
	secure.Config.ConnState = func(conn net.Conn, state http.ConnState) {
		if state == http.StateNew && accepted.Add(1) == 1 {
			conn.Close()
		}
	}
	secure.StartTLS()
	s := service("s", secure.URL)
	s.VerifyTLS = false
	r = start(t, s)
	r.expect("s.post", at("a"), empty)
	equal(t, "retries and requests", [2]int64{int64(r.status().Retries), secure.hits.Load()}, [2]int64{1, 1})
}

func TestIdleConnectionClosedByUpstream(t *testing.T) {
	t.Parallel()
	for _, launch := range []func(*upstream){(*upstream).Start, (*upstream).StartTLS} {
		states := make(chan http.ConnState, 100)
		api := unstarted(t, nothing)
		api.Config.ConnState = func(_ net.Conn, state http.ConnState) { states <- state }
		launch(api)
		s := service("s", api.URL)
		s.Retries, s.VerifyTLS = 0, false
		r := start(t, s)
		for range 5 {
			r.expect("s.post", at("a"), empty)
			r.expect("s.post", at("a"), empty)
			api.CloseClientConnections()
			opened := 0
			for state := routertest.Within(t, states); state != http.StateClosed; state = routertest.Within(t, states) {
				if state == http.StateNew {
					opened++
				}
			}
			equal(t, "connections for two calls", opened, 1)
		}
		equal(t, "requests", api.hits.Load(), 10)
	}
}

func TestAnswerBeforeTheBodyIsRead(t *testing.T) {
	t.Parallel()
	r := start(t, service("s", serve(t, func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusRequestEntityTooLarge)
	}).URL))
	for range 2 {
		r.expect("s.post", `{"p":1,"a":"`+strings.Repeat("a", 3<<20)+`"}`, `bondy.error.invalid_argument {"status":413,"body":""}`)
	}
}

func TestPoolSizeAndIdleTimeout(t *testing.T) {
	t.Parallel()
	release := make(chan struct{})
	api := serve(t, func(http.ResponseWriter, *http.Request) { <-release })
	s := service("s", api.URL)
	s.Pool.Size, s.Pool.CheckoutTimeout, s.Pool.IdleTimeout = 3, patience, 50*time.Millisecond
	r := start(t, s)
	var outcomes []<-chan string
	for range 20 {
		outcomes = append(outcomes, r.begin("s.get", at("a")))
	}
	r.await("a full pool", func() bool { return r.status().Waiting == 17 && api.hits.Load() == 3 })
	equal(t, "connections", r.status().Connections, 3)
	close(release)
	for _, outcome := range outcomes {
		equal(t, "outcome", routertest.Within(t, outcome), empty)
	}
	r.await("idle connections to close", func() bool { return r.status().Connections == 0 })
	r.expect("s.get", at("a"), empty)
}

func TestWaitingIsBounded(t *testing.T) {
	t.Parallel()
	api := serve(t, hang)
	s, few, small := service("a", api.URL), service("few", api.URL), service("small", api.URL)
	s.Pool.Size, s.Pool.CheckoutTimeout = 1, 30*time.Millisecond
	few.Pool.MaxPending, small.Pool.MaxPendingSize = 1, 4000
	r := start(t, s, few, small, service("well", serve(t, nothing).URL))
	for _, procedure := range []string{"a.get", "few.get", "small.get"} {
		r.begin(procedure, at("a"))
	}
	r.await("three requests", func() bool { return api.hits.Load() == 3 })
	r.herd(5, "a.get", at("a"), connectionFailed)
	const tooMany = `bondy.error.bad_gateway {"status":503,"message":"Too many calls pending `
	r.expect("few.get", at("a"), tooMany+`(pool.max_pending)"}`)
	r.expect("small.get", at(strings.Repeat("a", 4000)), tooMany+`(pool.max_pending_size)"}`)
	r.expect("small.get", at(strings.Repeat("/", 2000)), tooMany+`(pool.max_pending_size)"}`)
	r.herd(50, "well.get", at("a"), empty)
	equal(t, "requests", api.hits.Load(), 3)
}

func TestAbandonedCallsAbortTheirRequests(t *testing.T) {
	t.Parallel()
	arrived, aborted := make(chan bool, 10), make(chan bool, 10)
	s := service("s", serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/fine" {
			arrived <- true
			hang(w, r)
			aborted <- true
		}
	}).URL)
	s.Pool.Size, s.Pool.CheckoutTimeout, s.Timeout = 1, time.Hour, time.Hour
	r := start(t, s)
	freed := func() {
		t.Helper()
		routertest.Within(t, aborted)
		r.expect("s.get", at("fine"), empty)
	}

	active, cancelActive := context.WithCancel(t.Context())
	go r.callWith(active, r.client, "s.get", nil, at("hang"))
	routertest.Within(t, arrived)
	queued, cancelQueued := context.WithCancel(t.Context())
	go r.callWith(queued, r.client, "s.get", nil, at("never-sent"))
	r.await("a waiting call", func() bool { return r.status().Waiting == 1 })
	cancelQueued()
	r.await("an empty queue", func() bool { return r.status().Waiting == 0 })
	cancelActive()
	freed()

	leaver := r.connect(wamp.JSON)
	go r.callWith(t.Context(), leaver, "s.post", nil, at("hang"))
	routertest.Within(t, arrived)
	leaver.Drop()
	freed()

	equal(t, "outcome", r.callWith(t.Context(), r.client, "s.get", wamp.Dict{"timeout": 1500}, at("hang")), "wamp.error.timeout null")
	routertest.Within(t, arrived)
	freed()
	status := r.status()
	equal(t, "cancelled, retried, pending, unexpected", [4]int{int(status.Cancelled), int(status.Retries), status.Pending, len(arrived)}, [4]int{4, 0, 0, 0})
}

func TestHealthIsReportedAndNeverRefuses(t *testing.T) {
	t.Parallel()
	var down atomic.Bool
	probes := make(chan string, 100)
	s := service("s", serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodHead {
			probes <- r.URL.Path
		}
		if down.Load() {
			reset(w, r)
		} else if r.Method == http.MethodHead {
			w.WriteHeader(http.StatusInternalServerError)
		}
	}).URL+"/v1")
	s.Retries, s.Pool.HealthCheck.Enabled, s.Pool.HealthCheck.Path = 0, true, "healthz"
	down.Store(true)
	r := start(t, s)
	is := func(want gateway.Health) func() bool { return func() bool { return r.status().Health == want } }
	equal(t, "probe", routertest.Within(t, probes), "/v1/healthz")
	r.await("down", is(gateway.HealthDown))
	down.Store(false)
	r.expect("s.get", at("a"), empty)
	r.await("up after a call", is(gateway.HealthUp))
	down.Store(true)
	r.expect("s.get", at("a"), connectionFailed)
	equal(t, "health", r.status().Health, gateway.HealthDown)
	down.Store(false)
	r.await("up after a check", is(gateway.HealthUp))
}

func TestHealthCheckYieldsItsConnection(t *testing.T) {
	t.Parallel()
	api := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodHead {
			hang(w, r)
		}
	})
	s := service("s", api.URL)
	s.Pool.Size, s.Pool.HealthCheck.Enabled, s.Pool.HealthCheck.Timeout = 1, true, time.Hour
	r := start(t, s)
	r.await("the check", func() bool { return api.hits.Load() == 1 })
	r.expect("s.get", at("a"), empty)
}

func TestCircuitBreaker(t *testing.T) {
	t.Parallel()
	api := serve(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/reset":
			reset(w, r)
		case "/500":
			w.WriteHeader(http.StatusInternalServerError)
		}
	})
	const failed, open = `bondy.error.bad_gateway {"status":500,"body":""}`, `bondy.error.bad_gateway {"status":503,"message":"Circuit breaker open"}`
	slow, quick := service("slow", api.URL), service("quick", api.URL)
	slow.Retries, slow.CircuitBreaker.Failures, slow.CircuitBreaker.Cooldown = 0, 2, time.Hour
	quick.CircuitBreaker.Failures, quick.CircuitBreaker.Cooldown = 1, 50*time.Millisecond
	r := start(t, slow, quick)
	for _, step := range [][2]string{{"500", failed}, {"fine", empty}, {"500", failed}, {"reset", connectionFailed}, {"fine", open}} {
		r.expect("slow.get", at(step[0]), step[1])
	}
	equal(t, "requests", api.hits.Load(), 4)
	r.expect("quick.get", at("500"), failed)
	equal(t, "open", r.status().CircuitOpen, true)
	r.await("a trial", func() bool { return r.call("quick.get", at("fine")) == empty })
	r.herd(10, "quick.get", at("fine"), empty)
}

func TestRateLimit(t *testing.T) {
	t.Parallel()
	s, quick := service("s", serve(t, nothing).URL), service("quick", serve(t, nothing).URL)
	s.RateLimit.Calls, s.RateLimit.Period = 3, time.Hour
	quick.RateLimit.Calls, quick.RateLimit.Burst = 50, 1
	r := start(t, s, quick)
	r.herd(3, "s.get", at("a"), empty)
	r.expect("s.get", at("a"), `bondy.error.too_many_requests {"status":429,"message":"Rate limit exceeded (rate_limit.calls)"}`)
	for range 3 {
		r.await("the limit to refill", func() bool { return r.call("quick.get", at("a")) == empty })
	}
}
