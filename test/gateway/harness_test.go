// Package gateway_test drives the gateway from a WebSocket client to HTTP servers.
package gateway_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay"
	"github.com/patchbay-router/patchbay/actors/gateway"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const (
	realm    = "org.depot"
	patience = 30 * time.Second
	// mark is part of every secret and token. No log, error or status may hold it.
	mark = "MARK"

	connectionFailed = `bondy.error.bad_gateway {"status":502,"message":"Upstream connection failed"}`
	noToken          = `bondy.error.bad_gateway {"status":503,"message":"Authentication unavailable"}`
	noSecret         = `bondy.error.bad_gateway {"status":503,"message":"Service credentials pending"}`
	empty            = `{"status":200,"body":""}`
)

// vault stands in for AWS in every test, since the SDK finds it through the environment.
var vault = &secretsManager{}

func TestMain(m *testing.M) {
	server := httptest.NewServer(vault)
	for _, variable := range os.Environ() {
		name, _, _ := strings.Cut(variable, "=")
		if strings.HasPrefix(name, "AWS_") || strings.HasSuffix(strings.ToUpper(name), "_PROXY") {
			os.Unsetenv(name)
		}
	}
	for name, value := range map[string]string{
		"AWS_ACCESS_KEY_ID": "dummy-id", "AWS_SECRET_ACCESS_KEY": "dummy-" + mark, "AWS_EC2_METADATA_DISABLED": "true",
		"AWS_ENDPOINT_URL_SECRETS_MANAGER": server.URL, "AWS_CONFIG_FILE": os.DevNull, "AWS_SHARED_CREDENTIALS_FILE": os.DevNull,
	} {
		os.Setenv(name, value)
	}
	routertest.CheckLeaks(m, server.Close)
}

// upstream is an HTTP server that counts its requests.
type upstream struct {
	*httptest.Server
	hits atomic.Int64
}

func unstarted(t *testing.T, handle http.HandlerFunc) *upstream {
	u := &upstream{}
	u.Server = httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		u.hits.Add(1)
		handle(w, r)
	}))
	u.Config.ErrorLog = slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)
	t.Cleanup(u.Close)
	return u
}

func serve(t *testing.T, handle http.HandlerFunc) *upstream {
	u := unstarted(t, handle)
	u.Start()
	return u
}

func nothing(http.ResponseWriter, *http.Request) {}

// hang returns when the gateway closes the connection.
func hang(_ http.ResponseWriter, r *http.Request) {
	_, _ = io.Copy(io.Discard, r.Body)
	<-r.Context().Done()
}

// service has a procedure per method, named <name>.<method>, for the path /{{p}}.
// Its health check is off, so that every request comes from a call.
func service(name, baseURL string) config.Service {
	s := config.NewService(name, baseURL)
	s.Pool.HealthCheck.Enabled = false
	for _, method := range []string{"GET", "POST", "PUT", "PATCH", "DELETE", "HEAD"} {
		s.Procedures = append(s.Procedures, config.NewProcedure(realm, name+"."+strings.ToLower(method), method, "/{{p}}"))
	}
	return s
}

func configure(t *testing.T, services ...config.Service) *config.Config {
	cfg := config.Default()
	cfg.BindLoopback()
	cfg.UseFreePorts()
	cfg.Operations.DataDir = t.TempDir()
	cfg.Realms = append(cfg.Realms, auth.Realm{URI: realm, Open: true})
	cfg.Gateway.Services = services
	return cfg
}

// rig is a router with one client. When the test ends, it looks for marks in all
// that was logged, reported or returned as an error.
type rig struct {
	*testing.T
	router *patchbay.Router
	client *wampclient.Session

	mu     sync.Mutex
	output bytes.Buffer
}

func start(t *testing.T, services ...config.Service) *rig {
	return startWith(t, configure(t, services...))
}

func startWith(t *testing.T, cfg *config.Config, options ...patchbay.Option) *rig {
	t.Helper()
	r := &rig{T: t}
	log := slog.New(slog.NewTextHandler(r, &slog.HandlerOptions{Level: slog.LevelDebug}))
	var err error
	if r.router, err = patchbay.Start(cfg, append(options, patchbay.WithLogger(log))...); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = json.NewEncoder(r).Encode(r.router.Gateway().Services())
		r.scrape("/metrics")
		r.scrape("/status")
		r.router.Close()
		if strings.Contains(r.written(), mark) {
			t.Error("a secret is in a log, status, metric or error")
		}
		if t.Failed() {
			t.Logf("%.8000s", r.written())
		}
	})
	r.client = r.connect(wamp.JSON)
	return r
}

// scrape adds a page of the admin API to what is searched for marks.
func (r *rig) scrape(path string) {
	client := http.Client{Timeout: patience, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get(fmt.Sprint("http://", r.router.Addr("admin_api.http"), path))
	if err != nil {
		r.Error(err)
		return
	}
	defer response.Body.Close()
	page, _ := io.ReadAll(response.Body)
	equal(r, "status of "+path, response.StatusCode, http.StatusOK)
	_, _ = r.Write(page)
}

func (r *rig) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.output.Write(p)
}

func (r *rig) written() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.output.String()
}

func (r *rig) connect(format wamp.Format) *wampclient.Session {
	r.Helper()
	url := fmt.Sprintf("ws://%s/ws", r.router.Addr("api_gateway.http"))
	client, err := wampclient.Connect(r.Context(), url, wampclient.Options{Format: format}, realm, wampclient.Login{})
	if err != nil {
		r.Fatal(err)
	}
	r.Cleanup(func() { client.Close() })
	return client
}

func payload(kwargs string) wamp.Payload {
	value, err := wamp.Check(wamp.JSON, []byte(kwargs), wamp.DefaultMaxDepth)
	if err != nil {
		panic(err)
	}
	return wamp.Payload{Kwargs: value}
}

// at is the kwargs for a path of one segment.
func at(segment string) string { return fmt.Sprintf(`{"p":%q}`, segment) }

// call returns the result's kwargs, or the error's URI and kwargs.
func (r *rig) call(procedure, kwargs string) string {
	return r.callWith(r.Context(), r.client, procedure, nil, kwargs)
}

func (r *rig) callWith(ctx context.Context, client *wampclient.Session, procedure string, options wamp.Dict, kwargs string) string {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	result, err := client.Call(ctx, procedure, options, payload(kwargs))
	if failure, ok := errors.AsType[*wamp.Error](err); ok {
		fmt.Fprintln(r, failure.URI, failure.Args, failure.Kwargs)
		return failure.URI + " " + failure.Kwargs.String()
	} else if err != nil {
		return err.Error()
	}
	return result.Kwargs.String()
}

func (r *rig) begin(procedure, kwargs string) <-chan string {
	outcome := make(chan string, 1)
	go func() { outcome <- r.call(procedure, kwargs) }()
	return outcome
}

func (r *rig) expect(procedure, kwargs, want string) {
	r.Helper()
	if got := r.call(procedure, kwargs); got != want {
		r.Errorf("%s %s:\n got %.300s\nwant %s", procedure, kwargs, got, want)
	}
}

// herd makes many calls at once.
func (r *rig) herd(calls int, procedure, kwargs, want string) {
	var all sync.WaitGroup
	for range calls {
		all.Go(func() { r.expect(procedure, kwargs, want) })
	}
	all.Wait()
}

// status is that of the first service.
func (r *rig) status() gateway.ServiceStatus { return r.router.Gateway().Services()[0] }

func (r *rig) await(what string, done func() bool) {
	r.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.Fatalf("gave up waiting for %s; services: %+v", what, r.router.Gateway().Services())
		}
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s:\n got %v\nwant %v", what, got, want)
	}
}

func writeFile(t *testing.T, name string, data []byte) string {
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// recorder describes each request on one line, with the headers it is given.
func recorder(headers ...string) (seen chan string, handle http.HandlerFunc) {
	seen = make(chan string, 100)
	return seen, func(_ http.ResponseWriter, r *http.Request) {
		line := r.Method + " " + r.RequestURI
		for _, name := range headers {
			for _, value := range r.Header.Values(name) {
				line += " [" + name + ": " + value + "]"
			}
		}
		body, _ := io.ReadAll(r.Body)
		seen <- strings.TrimSpace(line + " " + string(body))
	}
}
