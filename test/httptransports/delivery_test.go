package httptransports_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
)

const farewell = "event: transport_error\ndata: session_terminated\n\n"

func (s *site) dial() *net.TCPConn {
	s.Helper()
	conn, err := net.Dial("tcp", s.router.Addr("api_gateway.http").String())
	if err == nil {
		s.Cleanup(func() { conn.Close() })
		err = conn.SetDeadline(time.Now().Add(routertest.Patience))
	}
	if err != nil {
		s.Fatal(err)
	}
	return conn.(*net.TCPConn)
}

// rawPoll writes a poll by hand, so that the test decides what becomes of its connection.
func (c *transport) rawPoll() *net.TCPConn {
	conn := c.dial()
	fmt.Fprintf(conn, "POST %s/receive HTTP/1.1\r\nHost: localhost\r\nContent-Length: 0\r\n\r\n", c.path)
	return conn
}

func TestAnAbandonedPollTakesNoMessage(t *testing.T) {
	t.Parallel()
	s := start(t)
	c, publisher := s.subscriber(longPoll), s.peer()
	for n := range 20 {
		earlier := c.park()
		abandoned := c.rawPoll()
		(<-earlier).is(204)
		if n%2 == 0 {
			_ = abandoned.SetLinger(0) // a reset, where the others close in good order
		}
		abandoned.Close()
		publisher.publish(fmt.Sprintf("[%d]", n))
		mentions(t, c.next(), fmt.Sprintf("[%d]]", n))
	}
}

func TestAnAbandonedHTTP2PollTakesNoMessage(t *testing.T) {
	t.Parallel()
	c := startVersion(t, true).subscriber(longPoll)
	earlier := c.park()
	ctx, abandon := context.WithCancel(t.Context())
	failed := make(chan error)
	go func() {
		_, err := c.do(ctx, http.MethodPost, c.path+"/receive", "") //nolint:bodyclose // there is no response
		failed <- err
	}()
	(<-earlier).is(204)
	if abandon(); <-failed == nil {
		t.Fatal("the poll was answered")
	}
	// Go's client resets the stream in the background. A round trip on the connection follows that.
	c.send(`[16,1,{},"a.other"]`).is(202)
	c.peer().publish(`["kept"]`)
	mentions(t, c.next(), `["kept"]`)
}

func TestAResponseThatFailsIsSentAgain(t *testing.T) {
	t.Parallel()
	s := start(t, func(cfg *config.Config) { cfg.Listeners.HTTP.SendBuffer = 8 << 10 })
	c, large := s.subscriber(longPoll), strings.Repeat("x", 1<<20)
	s.peer().publish(`["` + large + `"]`)
	conn := c.rawPoll()
	if _, err := io.ReadFull(conn, make([]byte, 100)); err != nil {
		t.Fatal(err)
	}
	conn.Close()
	if !strings.Contains(c.next(), large) {
		t.Error("the next poll did not get the event")
	}
}

func TestAcknowledgedPolls(t *testing.T) {
	onBothVersions(t, func(s *site) {
		c, publisher := s.subscriber(longPoll), s.peer()
		held := c.park("X-Wamp-Ack: 2")
		publisher.publish(`["first"]`)
		publisher.publish(`["second"]`)
		(<-held).is(200, "first").has("X-Wamp-Seq: 3")
		c.receive("X-Wamp-Ack: 2").is(200, "first").has("X-Wamp-Seq: 3")
		c.receive("X-Wamp-Ack: 4").is(409, `{"error":"out_of_sequence"}`)
		c.receive("X-Wamp-Ack: 3").is(200, "second").has("X-Wamp-Seq: 4")
		c.receive("X-Wamp-Ack: 2").is(409, "out_of_sequence")
		c.receive("X-Wamp-Ack: -1").is(400, `{"error":"invalid_sequence"}`)

		c.send(`[6,{},"wamp.close.close_realm"]`).is(202)
		for range 2 {
			c.receive("X-Wamp-Ack: 4").is(200, "goodbye_and_out").has("X-Wamp-Seq: 5")
		}
		c.receive("X-Wamp-Ack: 5").is(404, unknown)
	})
}

func TestANumberedSendIsSafeToRepeat(t *testing.T) {
	onBothWires(t, func(s *site, base string) {
		c := s.open(base)
		c.send(hello, "X-Wamp-Seq: 0").is(400, "invalid_sequence")
		c.send(hello, "X-Wamp-Seq: 2").is(409, "out_of_sequence")
		c.send(hello, "X-Wamp-Seq: 1").is(202)
		replies := make(chan reply, 8)
		for range cap(replies) {
			go func() { replies <- c.send(ping, "X-Wamp-Seq: 2") }()
		}
		for range cap(replies) {
			(<-replies).is(202)
		}
		c.send(hello, "X-Wamp-Seq: 1").is(202)
		mentions(s.T, c.next(), "[2,")
		mentions(s.T, c.next(), pong)
		const goodbye = `[6,{},"wamp.close.close_realm"]`
		c.send(goodbye, "X-Wamp-Seq: 3").is(202)
		mentions(s.T, c.next(), "goodbye_and_out")
		c.send(goodbye, "X-Wamp-Seq: 3").is(202)
	})
}

func TestTheLastMessageIsCollectedOnce(t *testing.T) {
	onBothWires(t, func(s *site, base string) {
		c := s.open(base)
		c.send("not WAMP").is(202)
		last := c.receive().is(200, "[3,", "wamp.error.protocol_violation")
		if c.isSSE() && !strings.HasSuffix(last.body, "]\n\n"+farewell) {
			s.Errorf("the stream is %q", last.body)
		}
		c.receive().is(404, unknown)
		c.send(hello).is(404, unknown)
		c.close().is(202)
	})
}

func TestAStreamResumes(t *testing.T) {
	onBothVersions(t, func(s *site) {
		c, publisher := s.subscriber(sse), s.peer()
		expect := func(stream *stream, ids ...int) {
			s.Helper()
			for _, id := range ids {
				mentions(s.T, stream.block(), fmt.Sprintf("id: %d\nevent: wamp\ndata: [36,", id), fmt.Sprintf("[%d]]", id))
			}
		}
		publisher.publish("[3]")
		publisher.publish("[4]")
		expect(c.stream, 3, 4)
		c.stream.Close()
		publisher.publish("[5]")
		resumed := c.attach("Last-Event-ID: 3")
		expect(resumed, 4, 5)

		// With no position, a stream takes over where the last one stopped.
		successor := c.attach()
		if rest := resumed.rest(); rest != "" {
			s.Errorf("the old stream went on with %q", rest)
		}
		publisher.publish("[6]")
		expect(successor, 6)
		c.receive("Last-Event-ID: six").is(400, "invalid_sequence")
		c.close().is(202)
		if rest := successor.rest(); rest != farewell {
			s.Errorf("the stream ended with %q", rest)
		}
	})
}

func TestAStreamThatCannotResumeEndsTheSession(t *testing.T) {
	onBothVersions(t, func(s *site) {
		publisher := s.peer()
		for _, position := range []string{"2", "99"} {
			c := s.subscriber(sse)
			for range 10 {
				publisher.publish(`["` + strings.Repeat("x", 10_000) + `"]`)
				c.next()
			}
			if body := c.receive("Last-Event-ID: "+position).is(200, "[6,", "wamp.sse.replay_bytes", farewell).body; strings.Contains(body, "[36,") {
				s.Error("events followed the gap")
			}
			publisher.awaitAlone(s.T)
			c.receive("Last-Event-ID: "+position).is(404, unknown)
		}
	}, func(cfg *config.Config) { cfg.HTTPTransports.SSE.ReplayBytes = 1000 })
}

func TestNoPayloadBreaksTheFraming(t *testing.T) {
	t.Parallel()
	s := start(t)
	c := s.subscriber(sse)
	if err := s.peer().SendRaw([]byte("[16,1,{},\"a.topic\",[\r\n\n\"\\n\\nevent: transport_error\",\r\r7\n\n]]")); err != nil {
		t.Fatal(err)
	}
	got := c.next()
	if mentions(t, got, `"\n\nevent: transport_error"`, "7"); strings.ContainsAny(got, "\r\n") {
		t.Errorf("got %q", got)
	}
	c.ask(ping, pong)
}
