package httptransports_test

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
)

func TestStatusesAndTheirOrder(t *testing.T) {
	onBothVersions(t, func(s *site) {
		const ticket = "Cookie: bondy_ticket_a=b"
		for base, offer := range offers {
			nobody := &transport{site: s, path: base + "/" + uuid.NewString()}
			for _, path := range []string{base + "/open", nobody.path + "/send", nobody.path + "/receive", nobody.path + "/close"} {
				s.request(http.MethodOptions, path, "").is(200).has("Access-Control-Allow-Origin: *", "Access-Control-Allow-Credentials: false")
				s.request(http.MethodPut, path, "", ticket).is(400)
			}
			s.post(base+"/open", "{", ticket).is(403, `{"error":"csrf_validation_failed"}`)
			nobody.send(hello, ticket).is(403, "csrf_validation_failed")
			nobody.close(ticket).is(403, "csrf_validation_failed")
			nobody.receive(ticket).is(404, unknown)
			nobody.send(hello).is(404, unknown).has("Content-Type: application/json")
			nobody.close().is(404, unknown)
			s.post(nobody.path+"/other", "").is(404, "not found")
			for _, body := range []string{"", "{", `{"protocols":7}`} {
				s.post(base+"/open", body).is(400, `{"error":"invalid_json"}`)
			}
			s.post(base+"/open", `{"protocols":["chat"]}`).is(400, `{"error":"no_supported_protocol","supported":["wamp.2.json`)

			c := s.openWith(base, offer, "Content-Type: multipart/form-data")
			if id, err := uuid.Parse(strings.TrimPrefix(c.path, base+"/")); err != nil || id.Version() != 4 {
				s.Errorf("the transport is %s", c.path)
			}
			s.post(c.path+"/send?x=1", hello).is(202)
			mentions(s.T, c.next(), "[2,")
			c.close().is(202)
			c.close().is(202)
			c.send(ping).is(404, unknown)
			c.receive().is(404, unknown)
		}
		s.peer().awaitAlone(s.T)
		polled, streamed := s.open(longPoll), s.open(sse)
		s.request(http.MethodGet, polled.path+"/receive", "").is(400)
		s.post(streamed.path+"/receive", "").is(400)
		s.post(strings.Replace(streamed.path, sse, longPoll, 1)+"/receive", "").is(404, unknown)
	})
}

func TestSecondMountAnswers204(t *testing.T) {
	t.Parallel()
	s := start(t, func(cfg *config.Config) { cfg.HTTPTransports.LongPoll.PollTimeout = 20 * time.Millisecond })
	c := s.openWith("/lp", offers[longPoll])
	c.receive().is(204)
	c.send(hello).is(204)
	c.close().is(204)
}

func TestProtocolsAndBatches(t *testing.T) {
	t.Parallel()
	s := start(t)
	s.post("/lp/open", `{"protocols":["chat","wamp.2.cbor.batched","wamp.2.json"]}`).is(200, `"protocol":"wamp.2.cbor.batched"`)
	framed := func(message string) string { return "\x00\x00\x00" + string(rune(len(message))) + message }
	for _, c := range []struct {
		format, contentType, hello, ping, pong string
		frame                                  func(string) string
	}{
		{"json", "application/json", hello, ping, pong, func(message string) string { return message + "\x1e" }},
		{"msgpack", "application/x-msgpack", "\x93\x01\xa6realm1\x80", "\x94\x30\x01\x80\xaabondy.ping", "\x94\x32\x01\x80\x91\xa4pong", framed},
		{"cbor", "application/cbor", "\x83\x01\x66realm1\xa0", "\x84\x18\x30\x01\xa0\x6abondy.ping", "\x84\x18\x32\x01\xa0\x81\x64pong", framed},
	} {
		single := s.openWith("/lp", fmt.Sprintf(`{"protocols":["wamp.2.%s"]}`, c.format))
		single.send(c.hello).is(204)
		single.receive().is(200, "patchbay").has("Content-Type: " + c.contentType)
		single.send(c.ping).is(204)
		if got := single.receive().body; got != c.pong {
			t.Errorf("%s: got %q, want %q", c.format, got, c.pong)
		}

		batched := s.openWith("/lp", fmt.Sprintf(`{"protocols":["wamp.2.%s.batched"]}`, c.format))
		batched.send(c.frame(c.hello)).is(204)
		batched.receive().is(200, "patchbay")
		batched.send(strings.Repeat(c.frame(c.ping), 3)).is(204)
		// Until it is acknowledged, each poll gets all that has come since WELCOME.
		routertest.Eventually(t, "one batch holds three answers", func() bool {
			return batched.receive("X-Wamp-Ack: 1").body == strings.Repeat(c.frame(c.pong), 3)
		})
		batched.send(c.frame(c.ping)[:6]).is(204)
		batched.receive().is(200, "wamp.error.protocol_violation")
	}
}

func TestCredentialedRequestsFromAListedOrigin(t *testing.T) {
	onBothVersions(t, func(s *site) {
		for _, origin := range []string{"https://app.test", "https://a.b.depot.test"} {
			from := "Origin: " + origin
			allowed := []string{"Access-Control-Allow-Origin: " + origin, "Access-Control-Allow-Credentials: true", "Vary: Origin"}
			preflight := s.request(http.MethodOptions, sse+"/open", "", from,
				"Access-Control-Request-Method: POST", "Access-Control-Request-Headers: x-csrf-token,last-event-id,x-wamp-seq,x-wamp-ack")
			preflight.is(200).has(allowed...).has("Access-Control-Max-Age: 86400")
			mentions(s.T, preflight.header.Get("Access-Control-Allow-Headers"), "x-csrf-token", "last-event-id", "x-wamp-seq", "x-wamp-ack")
			s.post(sse+"/open", offers[sse], from, "Cookie: bondy_ticket_a=b; bondy_csrf_a=c", "X-CSRF-Token: c").is(200, "transport").has(allowed...)
			s.post(sse+"/open", offers[sse], from, "Cookie: bondy_ticket_a=b").is(403, "csrf").has(allowed...)
			s.post(sse+"/open", strings.Repeat(" ", 2000), from).is(413, "max_frame_size")
			s.open(sse).attach(from).has(allowed...)
			c := s.open(longPoll)
			c.send(hello).is(202)
			c.receive(from).is(200, "[2,").has(allowed...).has("Access-Control-Expose-Headers: X-Wamp-Seq")
		}
		for _, origin := range []string{"https://other.test", "http://app.test", "https://notdepot.test", "null"} {
			s.post(sse+"/open", offers[sse], "Origin: "+origin).is(200, "transport").
				has("Access-Control-Allow-Origin: ", "Access-Control-Allow-Credentials: ", "Vary: Origin")
		}
	}, func(cfg *config.Config) {
		origins := []string{"https://app.test", "*.depot.test"}
		cfg.Listeners.HTTP.CORS.AllowedOrigins, cfg.Listeners.HTTPS.CORS.AllowedOrigins, cfg.Limits.MaxMessageSize = origins, origins, 1000
	})
}

func TestStreamHeadersAndKeepalives(t *testing.T) {
	onBothVersions(t, func(s *site) {
		stream := s.open(sse).attach()
		stream.has("Content-Type: text/event-stream; charset=utf-8", "Cache-Control: no-cache", "X-Accel-Buffering: no",
			"X-Content-Type-Options: nosniff", "Access-Control-Allow-Origin: *", "Server: bondy")
		for range 2 {
			if got := stream.block(); got != ": keepalive" {
				s.Errorf("got %q", got)
			}
		}
	}, func(cfg *config.Config) { cfg.HTTPTransports.SSE.PingInterval = 10 * time.Millisecond })
}

func TestManyStreamsShareOneHTTP2Connection(t *testing.T) {
	t.Parallel()
	s := startVersion(t, true)
	var dials atomic.Int32
	s.client.Transport.(*http.Transport).DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		dials.Add(1)
		return new(net.Dialer).DialContext(ctx, network, address)
	}
	var clients []*transport
	for range 20 {
		clients = append(clients, s.subscriber(sse))
	}
	s.peer().publish(`["all"]`)
	for _, c := range clients {
		mentions(t, c.next(), `["all"]`)
	}
	if dials.Load() != 1 {
		t.Errorf("the streams took %d connections", dials.Load())
	}
}
