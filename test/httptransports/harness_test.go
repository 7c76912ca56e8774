// Package httptransports_test drives long-poll and SSE request by request.
package httptransports_test

import (
	"bufio"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func TestMain(m *testing.M) {
	// Many of these tests only wait for a time limit, so more can run than there are cores.
	_ = flag.Set("test.parallel", "6") // the command line still overrides it
	routertest.Main(m)
}

const (
	longPoll = "/wamp/longpoll"
	sse      = "/wamp/sse"
	hello    = `[1,"realm1",{"roles":{"caller":{}}}]`
	ping     = `[48,1,{},"bondy.ping"]`
	pong     = `[50,1,{},["pong"]]`
	unknown  = `{"error":"transport_not_found"}`
)

var offers = map[string]string{longPoll: `{"protocols":["wamp.2.json"]}`, sse: `{"protocols":["wamp.2.json.sse"]}`}

// site is a router and an HTTP client for it.
type site struct {
	*testing.T
	router *routertest.Router
	url    string
	client *http.Client
}

func start(t *testing.T, adjust ...func(*config.Config)) *site {
	return startVersion(t, false, adjust...)
}

func startVersion(t *testing.T, http2 bool, adjust ...func(*config.Config)) *site {
	cfg := routertest.Config(t)
	cfg.HTTPTransports.Queue.EvictionInterval, cfg.Limits.HelloTimeout = 10*time.Millisecond, routertest.Patience
	cfg.Operations.ShutdownGrace = 100 * time.Millisecond // these clients do not answer GOODBYE
	for _, change := range adjust {
		change(cfg)
	}
	transport, scheme := &http.Transport{ForceAttemptHTTP2: true}, "http"
	if http2 {
		certificate := routertest.NewCertificate(t)
		certificate.Serve(&cfg.Listeners.HTTPS.Listener)
		transport.TLSClientConfig, scheme = certificate.Trust(), "https"
	}
	router := routertest.Start(t, cfg)
	t.Cleanup(transport.CloseIdleConnections)
	return &site{t, router, router.URL(scheme, "api_gateway."+scheme), &http.Client{Transport: transport, Timeout: 2 * routertest.Patience}}
}

// onBothVersions runs a scene over HTTP/1.1 and over HTTP/2.
func onBothVersions(t *testing.T, scene func(*site), adjust ...func(*config.Config)) {
	t.Parallel()
	for name, http2 := range map[string]bool{"http1": false, "http2": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			scene(startVersion(t, http2, adjust...))
		})
	}
}

// onBothWires runs a scene over long-poll and over SSE.
func onBothWires(t *testing.T, scene func(s *site, base string), adjust ...func(*config.Config)) {
	t.Parallel()
	for base := range offers {
		t.Run(strings.TrimPrefix(base, "/wamp/"), func(t *testing.T) {
			t.Parallel()
			scene(start(t, adjust...), base)
		})
	}
}

// do sends a request. Each header is written "Name: value".
func (s *site) do(ctx context.Context, method, path, body string, headers ...string) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, method, s.url+path, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		request.Header.Set(name, value)
	}
	return s.client.Do(request)
}

type reply struct {
	t      *testing.T
	status int
	header http.Header
	body   string
}

// request may run on any goroutine. A failure shows as status 0.
func (s *site) request(method, path, body string, headers ...string) reply {
	response, err := s.do(s.Context(), method, path, body, headers...)
	if err != nil {
		return reply{t: s.T, body: err.Error()}
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		return reply{t: s.T, body: err.Error()}
	}
	return reply{s.T, response.StatusCode, response.Header, string(text)}
}

func (s *site) post(path, body string, headers ...string) reply {
	return s.request(http.MethodPost, path, body, headers...)
}

// is requires a status, and a body that holds all the parts or, given none, is empty.
func (r reply) is(status int, parts ...string) reply {
	r.t.Helper()
	if r.status != status || len(parts) == 0 && r.body != "" {
		r.t.Fatalf("got %d %.300q, want %d %q", r.status, r.body, status, parts)
	}
	mentions(r.t, r.body, parts...)
	return r
}

// has requires headers. "Name: " requires one to be absent.
func (r reply) has(headers ...string) reply {
	r.t.Helper()
	for _, header := range headers {
		if name, value, _ := strings.Cut(header, ": "); r.header.Get(name) != value {
			r.t.Errorf("%s is %q, want %q", name, r.header.Get(name), value)
		}
	}
	return r
}

func mentions(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("got %.600q, want it to hold %q", text, part)
		}
	}
}

// transport is a client that numbers nothing unless a test adds the header.
type transport struct {
	*site
	path    string
	headers []string
	stream  *stream
}

func (s *site) openWith(base, offer string, headers ...string) *transport {
	s.Helper()
	var opened struct{ Transport string }
	if err := json.Unmarshal([]byte(s.post(base+"/open", offer, headers...).is(200, "transport").body), &opened); err != nil {
		s.Fatal(err)
	}
	return &transport{site: s, path: base + "/" + opened.Transport, headers: headers}
}

func (s *site) open(base string, headers ...string) *transport {
	s.Helper()
	return s.openWith(base, offers[base], headers...)
}

// subscriber has had two messages, WELCOME and SUBSCRIBED.
func (s *site) subscriber(base string) *transport {
	s.Helper()
	c := s.open(base)
	c.ask(hello, "[2,")
	c.ask(`[32,1,{},"a.topic"]`, "[33,1,")
	return c
}

func (c *transport) send(message string, headers ...string) reply {
	return c.post(c.path+"/send", message, slices.Concat(c.headers, headers)...)
}

func (c *transport) isSSE() bool { return strings.HasPrefix(c.path, sse) }

// receive is a poll, or a stream read to its end.
func (c *transport) receive(headers ...string) reply {
	method := http.MethodPost
	if c.isSSE() {
		method = http.MethodGet
	}
	return c.request(method, c.path+"/receive", "", slices.Concat(c.headers, headers)...)
}

func (c *transport) close(headers ...string) reply {
	return c.post(c.path+"/close", "", slices.Concat(c.headers, headers)...)
}

// next returns the next message, on either wire.
func (c *transport) next() string {
	c.Helper()
	if !c.isSSE() {
		return c.receive().is(200, "[").body
	}
	if c.stream == nil {
		c.stream = c.attach()
	}
	for {
		if _, data, isMessage := strings.Cut(c.stream.block(), "event: wamp\ndata: "); isMessage {
			return data
		}
	}
}

func (c *transport) ask(message string, parts ...string) {
	c.Helper()
	c.send(message).is(202)
	mentions(c.T, c.next(), parts...)
}

// park returns once a poll is being held: of two polls, the later sends the earlier away.
func (c *transport) park(headers ...string) <-chan reply {
	c.Helper()
	replies := make(chan reply, 2)
	for range 2 {
		go func() { replies <- c.receive(headers...) }()
	}
	(<-replies).is(204)
	return replies
}

type stream struct {
	reply
	io.Closer
	lines *bufio.Reader
}

func (c *transport) attach(headers ...string) *stream {
	c.Helper()
	response, err := c.do(c.Context(), http.MethodGet, c.path+"/receive", "", slices.Concat(c.headers, headers)...) //nolint:bodyclose // it ends with the test's context
	if err != nil {
		c.Fatal(err)
	}
	return &stream{reply{c.T, response.StatusCode, response.Header, ""}.is(200), response.Body, bufio.NewReader(response.Body)}
}

// block returns the lines up to the next blank one.
func (s *stream) block() string {
	s.t.Helper()
	var lines []string
	for {
		line, err := s.lines.ReadString('\n')
		if err != nil {
			s.t.Fatalf("the stream ended after %.300q: %v", lines, err)
		}
		if line == "\n" {
			return strings.TrimSuffix(strings.Join(lines, ""), "\n")
		}
		lines = append(lines, line)
	}
}

// rest waits for the end of the stream.
func (s *stream) rest() string {
	s.t.Helper()
	text, err := io.ReadAll(s.lines)
	if err != nil {
		s.t.Fatal(err)
	}
	return string(text)
}

// peer is a session on a WebSocket.
type peer struct{ *routertest.Script }

func (s *site) peer() peer {
	return peer{routertest.Dial(s.T, s.router.WebSocketURL(), wampclient.Options{}).Join(routertest.Realm)}
}

func (p peer) publish(args string) {
	p.Ask(fmt.Sprintf(`[16,1,{"acknowledge":true},"a.topic",%s]`, args), `[17,1,"$"]`)
}

// awaitAlone returns once every other session has left.
func (p peer) awaitAlone(t *testing.T) {
	t.Helper()
	routertest.Eventually(t, "the other sessions have ended", func() bool {
		p.Say(`[48,1,{},"wamp.session.count"]`)
		return strings.HasSuffix(text(p.Next()), "[1]]")
	})
}

func text(m wamp.Message) string { return string(wamp.Append(nil, wamp.JSON, m)) }
