package operations_test

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func TestLimitsPerSession(t *testing.T) {
	const limit, sent = 100_000, 200_000
	for key, c := range map[string]struct{ request, answer string }{
		"limits.max_subscriptions": {`[32,%d,{},"topic.%[1]d"]`, "[33,"},
		"limits.max_registrations": {`[64,%d,{},"procedure.%[1]d"]`, "[65,"},
		"limits.max_calls":         {`[48,%d,{},"work"]`, ""},
	} {
		t.Run(key, func(t *testing.T) {
			p := capped(t, "limits.slow_reader_hold = 1m", openRealm)
			client, callee := p.rawSession(), p.rawSession()
			callee.pour("", appendRaw(nil, `[64,1,{},"work"]`), 1)
			callee.expectMessage("[65,", "")
			go func() { _, _ = io.Copy(io.Discard, callee.in) }() // until the test closes it
			var requests []byte
			for id := 1; id <= sent; id++ {
				requests = appendRaw(requests, c.request, id)
			}
			client.pour("", requests, 1)
			for id := 1; c.answer != "" && id <= limit; id++ {
				client.expectMessage(c.answer, "")
			}
			client.expectMessage("[8,", fmt.Sprintf(",%d,", limit+1))
			for range sent - limit - 1 {
				client.expectMessage("[8,", key)
			}
		})
	}
}

// subscriberAndPublisher returns two sessions, the first subscribed to "topic".
func (p *process) subscriberAndPublisher() (subscriber, publisher *pipe) {
	subscriber = p.rawSession()
	subscriber.pour("", appendRaw(nil, `[32,1,{},"topic"]`), 1)
	subscriber.expectMessage("[33,", "")
	return subscriber, p.rawSession()
}

func publication(size int) []byte {
	return appendRaw(nil, "%s", padded(`[16,1,{"acknowledge":true},"topic",["%s"]]`, size))
}

// publish sends publications of 64 KB, and returns once all are acknowledged.
func (c *pipe) publish(megabytes int) {
	c.pour("", publication(64<<10), 16*megabytes)
	for range 16 * megabytes {
		c.expectMessage("[17,", "")
	}
}

func TestLimitOutboundQueue(t *testing.T) {
	p := capped(t, "", openRealm)
	stalled, publisher := p.subscriberAndPublisher()
	publisher.publish(9)
	for range 16 * 9 {
		stalled.expectMessage("[36,", "")
	}

	began := time.Now()
	publisher.publish(600)
	if held := time.Since(began); held < 2*time.Second {
		t.Errorf("the reader was given up after %v, before limits.slow_reader_hold", held)
	}
	last := stalled.next()
	for bytes.HasPrefix(last, []byte("[36,")) {
		last = stalled.next()
	}
	if !bytes.Contains(last, []byte("limits.outbound_queue")) || !bytes.Contains(last, []byte("limits.slow_reader_hold")) {
		t.Errorf("got %.300s, want a GOODBYE that names both limits", last)
	}
}

func TestLimitOutboundQueueTakesOneMessageOfAnySize(t *testing.T) {
	p := capped(t, "limits.outbound_queue = 1KB\nlimits.slow_reader_hold = 1m", openRealm)
	subscriber, publisher := p.subscriberAndPublisher()
	publisher.pour("", publication(maxMessage), 1)
	subscriber.expectMessage("[36,", strings.Repeat("x", 100))
}

// The limits of time fail a test only if the router acted early, or never, so that
// a busy machine cannot.

func TestLimitSlowReaderHoldSparesAReaderThatWakesInTime(t *testing.T) {
	const hold, events = 2 * time.Second, 16 * 32
	p := capped(t, "", openRealm)
	subscriber, publisher := p.subscriberAndPublisher()
	began := time.Now()
	publisher.pour("", publication(64<<10), events)
	time.Sleep(hold * 3 / 4)
	if queued := p.metrics()["patchbay_queued_bytes"]; queued > 12*megabyte {
		t.Errorf("%.0f bytes are queued", queued)
	}
	for range events {
		if got := subscriber.next(); !bytes.HasPrefix(got, []byte("[36,")) {
			if time.Since(began) < hold {
				t.Errorf("got %.300s after %v", got, time.Since(began))
			}
			return
		}
	}
}

func TestLimitHelloTimeout(t *testing.T) {
	const timeout = 2 * time.Second
	p := capped(t, "limits.hello_timeout = 2s", openRealm)
	began := time.Now()
	late, mute := routertest.Dial(t, p.url, wampclient.Options{}), p.dial("wamp.tcp")
	var silent []*routertest.Script
	for range 200 {
		silent = append(silent, routertest.Dial(t, p.url, wampclient.Options{}))
	}
	time.Sleep(time.Until(began.Add(timeout * 3 / 4)))
	late.Say(hello)
	_, welcomed := late.Next().(*wamp.Welcome)
	if !welcomed && time.Since(began) < timeout {
		t.Error("a HELLO within the limit was refused")
	}
	for _, client := range silent {
		expectAbort(t, client, "limits.hello_timeout")
	}
	if _, err := mute.in.ReadByte(); err != io.EOF || time.Since(began) < timeout {
		t.Errorf("a connection without a handshake: %v after %v", err, time.Since(began))
	}
	if welcomed {
		late.Sync()
	}
}

func TestLimitFailedLogins(t *testing.T) {
	const limit = 30
	p := capped(t, "limits.failed_logins.period = 1h", depot(ingrid, "wamp.call"))
	login := func(password string) error {
		_, err := p.joinAs("org.depot", wampclient.Password("ingrid", password))
		return err
	}
	for range limit - 1 {
		if err := login("wrong"); !strings.Contains(fmt.Sprint(err), wamp.ErrAuthenticationFailed) {
			t.Fatal(err)
		}
	}
	routertest.Must(t, login(secret))
	_ = login("wrong")
	for range 10 * limit {
		if err := login("wrong"); !strings.Contains(fmt.Sprint(err), "limits.failed_logins") {
			t.Fatal(err)
		}
	}
}
