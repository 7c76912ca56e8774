package httptransports_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
)

// absentSubscriber subscribes and then has no poll or stream.
func (s *site) absentSubscriber(base string, publisher peer) *transport {
	c := s.open(base)
	c.send(hello).is(202)
	c.send(`[32,1,{},"a.topic"]`).is(202)
	routertest.Eventually(s, "it has subscribed", func() bool {
		publisher.Say(`[48,1,{},"wamp.subscription.lookup",["a.topic"]]`)
		answer := text(publisher.Next())
		return strings.HasPrefix(answer, "[50,") && !strings.Contains(answer, "null")
	})
	return c
}

func TestALimitEndsTheSessionWithAReasonAndNoGap(t *testing.T) {
	for key, adjust := range map[string]func(*config.Config){
		"max_messages": func(cfg *config.Config) { cfg.HTTPTransports.Queue.MaxMessages = 10 },
		"message_ttl":  func(cfg *config.Config) { cfg.HTTPTransports.Queue.MessageTTL = 2 * time.Second },
		"max_bytes": func(cfg *config.Config) {
			cfg.HTTPTransports.Queue.MaxBytes, cfg.Limits.SlowReaderHold = 10_000, 20*time.Millisecond
		},
	} {
		t.Run(key, func(t *testing.T) {
			onBothWires(t, func(s *site, base string) {
				publisher := s.peer()
				c := s.absentSubscriber(base, publisher)
				for n := range 30 {
					publisher.publish(fmt.Sprintf(`[%q,%d]`, strings.Repeat("x", 1000), n))
				}
				publisher.awaitAlone(s.T)
				mentions(s.T, c.next(), "[2,")
				mentions(s.T, c.next(), "[33,")
				message := c.next()
				for n := 0; strings.HasPrefix(message, "[36,"); n, message = n+1, c.next() {
					mentions(s.T, message, fmt.Sprintf(",%d]]", n))
				}
				mentions(s.T, message, "[6,", "patchbay.close.slow_reader", "wamp.transport_queue."+key)
			}, adjust)
		})
	}
}

func TestAFullQueueSlowsASenderAndLosesNothing(t *testing.T) {
	onBothVersions(t, func(s *site) {
		const count = 40
		reader, sender := s.subscriber(longPoll), s.subscriber(longPoll)
		replies := make(chan reply, count)
		go func() {
			for n := range count {
				replies <- sender.send(fmt.Sprintf(`[16,1,{},"a.topic",[%q,%d]]`, strings.Repeat("x", 1000), n))
			}
		}()
		routertest.Eventually(s, "the queue is full", func() bool { return len(replies) >= 4 })
		for n := range count {
			if ahead := len(replies) - n; ahead > count/2 {
				s.Fatalf("the sender is %d messages ahead", ahead)
			}
			mentions(s.T, reader.next(), fmt.Sprintf(",%d]]", n))
			if n == 0 {
				time.Sleep(200 * time.Millisecond) // time for a sender that is not held to run ahead
			}
		}
		for range count {
			(<-replies).is(202)
		}
	}, func(cfg *config.Config) {
		cfg.HTTPTransports.Queue.MaxBytes, cfg.Limits.SlowReaderHold = 4000, config.Infinity
	})
}

func TestOnlyAnUnattendedTransportExpires(t *testing.T) {
	t.Parallel()
	s := start(t, func(cfg *config.Config) { cfg.HTTPTransports.Queue.TransportTTL = 2 * time.Second })
	streaming, polling := s.subscriber(sse), s.subscriber(longPoll)
	held := polling.park()
	watcher := s.peer()
	watcher.Ask(`[32,1,{},"wamp.session.on_leave"]`, `[33,1,"$"]`)
	idle := s.subscriber(longPoll)
	idle.ask(`[64,2,{},"a.procedure"]`, "[65,")
	mentions(t, text(watcher.Next()), "[36,")
	idle.receive().is(404, unknown)
	watcher.Ask(`[64,2,{},"a.procedure"]`, `[65,2,"$"]`)

	watcher.publish(`["alive"]`)
	mentions(t, streaming.next(), "alive")
	(<-held).is(200, "alive")
	streaming.stream.Close()
	for range 2 {
		mentions(t, text(watcher.Next()), "[36,")
	}
}

func TestTransportsAreBoundedAndSilentOnesExpire(t *testing.T) {
	onBothWires(t, func(s *site, base string) {
		first := s.open(base)
		routertest.Eventually(s, "the table is full", func() bool {
			got := s.post(base+"/open", offers[base])
			if got.status != 200 {
				got.is(503, `{"error":"too_many_transports"}`).has("Retry-After: 5")
			}
			return got.status != 200
		})
		routertest.Eventually(s, "there is room again", func() bool { return s.post(base+"/open", offers[base]).status == 200 })
		routertest.Eventually(s, "the first is forgotten", func() bool { return first.send("", "X-Wamp-Seq: 0").status == 404 })
	}, func(cfg *config.Config) {
		cfg.HTTPTransports.Queue.MaxTransports, cfg.Limits.HelloTimeout = 3, 200*time.Millisecond
	})
}

func TestIdleConnectionsCloseAndTheirSessionsLive(t *testing.T) {
	t.Parallel()
	s := start(t, func(cfg *config.Config) {
		settings := &cfg.HTTPTransports
		settings.LongPoll.PollTimeout, settings.LongPoll.IdleTimeout = 10*time.Millisecond, 100*time.Millisecond
		settings.SSE.PingInterval, settings.SSE.IdleTimeout, settings.SSE.ResetIdleTimeoutOnSend = 10*time.Millisecond, 300*time.Millisecond, false
		cfg.Listeners.HTTP.IdleTimeout = time.Hour
	})
	s.client.Transport.(*http.Transport).DisableKeepAlives = true
	response, err := io.ReadAll(s.open(longPoll).rawPoll())
	if mentions(t, string(response), "HTTP/1.1 204"); err != nil {
		t.Fatal(err)
	}
	c := s.open(sse)
	if rest := c.attach().rest(); strings.ReplaceAll(rest, ": keepalive\n\n", "") != "" {
		t.Errorf("the stream held %q", rest)
	}
	c.send(hello).is(202)
	routertest.Eventually(t, "a new stream is welcomed", func() bool { return strings.Contains(c.receive().body, "data: [2,") })
}

// It is not parallel, since it reads the whole process's heap.
func TestMemoryIsBounded(t *testing.T) {
	const slack = 3 << 20
	s := start(t, func(cfg *config.Config) {
		cfg.HTTPTransports.Queue.MaxBytes, cfg.HTTPTransports.SSE.ReplayBytes, cfg.Limits.SlowReaderHold = 200_000, 100_000, 300*time.Millisecond
	})
	publisher := s.peer()
	s.absentSubscriber(longPoll, publisher)
	s.absentSubscriber(sse, publisher)
	reader := s.subscriber(sse)
	before := routertest.LiveHeap()
	for range 100 {
		publisher.publish(`["` + strings.Repeat("x", 80_000) + `"]`)
		reader.next()
	}
	if grown := routertest.LiveHeap() - before; grown > slack {
		t.Errorf("8 MB of events for two absent readers and a present one left %d bytes", grown)
	}
}

func TestKeepalivesCountAsActivity(t *testing.T) {
	t.Parallel()
	const idle = time.Second
	stream := start(t, func(cfg *config.Config) {
		cfg.HTTPTransports.SSE.PingInterval, cfg.HTTPTransports.SSE.IdleTimeout = idle/20, idle
	}).open(sse).attach()
	for range 30 {
		mentions(t, stream.block(), ": keepalive")
	}
}

func TestShutdownSaysGoodbye(t *testing.T) {
	onBothVersions(t, func(s *site) {
		streaming, polling := s.subscriber(sse), s.subscriber(longPoll)
		held := polling.park()
		go s.router.Close()
		(<-held).is(200, "[6,", "wamp.close.system_shutdown")
		mentions(s.T, streaming.next(), "[6,", "wamp.close.system_shutdown")
	}, func(cfg *config.Config) { cfg.Operations.ShutdownGrace = routertest.Patience })
}
