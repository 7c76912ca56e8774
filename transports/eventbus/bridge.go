// Package eventbus serves the Vert.x event-bus bridge over TCP, WebSocket, SockJS and
// plain POST. Each client is a session of one realm, which does all the routing: a
// consumer is a subscription and a shared registration, a publish an event, a send a call.
package eventbus

import (
	"fmt"
	"runtime/debug"
	"sync"
	"time"

	"github.com/patchbay-router/patchbay/actors/security"
	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/protocol/eventbus"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/internal/caller"
	"github.com/patchbay-router/patchbay/transports/internal/queued"
)

const (
	transportKind = "eventbus"
	// sweepPeriod is how late a session or a reply address may be found to have expired.
	sweepPeriod = time.Second
	// never is far enough off, and small enough to add to a clock.
	never = 100 * 365 * 24 * time.Hour
)

// Bridge is the event-bus face of one realm.
type Bridge struct {
	hub               *session.Hub
	gate              *caller.Gate
	settings          config.EventBus
	inbound, outbound eventbus.List
	escaping          eventbus.Escaping
	// longestWait caps the header timeout.
	longestWait time.Duration
	// The options of a message with no headers. Nothing changes them.
	callOptions, publishOptions wamp.Dict

	// polled holds the SockJS sessions that have no WebSocket.
	polled *queued.Table[*polledSession]
	// posted finds the *conn of an earlier POST by an eventbus.ReplyAddress it was given.
	posted sync.Map
}

// New returns a bridge, which must be closed after the hub.
func New(hub *session.Hub, guard *security.Service, cfg *config.Config) (*Bridge, error) {
	b := &Bridge{
		hub: hub, settings: cfg.EventBus, escaping: eventbus.NewEscaping(cfg.WAMP.StrictURIs),
		longestWait: min(cfg.WAMP.MaxCallTimeout, never), publishOptions: publishOptions(nil),
	}
	b.callOptions = wamp.Dict{"timeout": milliseconds(b.replyTimeout(0))}
	if err := compile(&b.inbound, "inbound", cfg.EventBus.Inbound); err != nil {
		return nil, err
	}
	if err := compile(&b.outbound, "outbound", cfg.EventBus.Outbound); err != nil {
		return nil, err
	}
	b.gate = caller.New(hub, guard, cfg.EventBus.Realm, transportKind, cfg.JSONRPC.JWT)
	b.polled = queued.NewTable[*polledSession](cfg.HTTPTransports.Queue.MaxTransports, sweepPeriod, hub.Log)
	return b, nil
}

func compile(list *eventbus.List, direction string, entries []config.Permitted) error {
	for _, p := range entries {
		entry := eventbus.Entry{Address: p.Address, AddressRegex: p.AddressRegex, Match: p.Match, RequiredAuthority: p.RequiredAuthority}
		if err := list.Add(entry); err != nil {
			return fmt.Errorf("eventbus.%s.%s.%w", direction, p.Name, err)
		}
	}
	return nil
}

// Close stops expiring sessions.
func (b *Bridge) Close() {
	b.polled.Close()
	b.gate.Close()
}

// replyTimeout is how long a send waits, given its header timeout or 0.
func (b *Bridge) replyTimeout(asked time.Duration) time.Duration {
	if asked == 0 {
		asked = b.settings.ReplyTimeout
	}
	return min(asked, b.longestWait)
}

func milliseconds(d time.Duration) int64 { return max(d.Milliseconds(), 1) }

// contain is deferred on the bridge's own goroutines, so that a panic ends one connection.
func (c *conn) contain() {
	if reason := recover(); reason != nil {
		c.bridge.hub.Log.Error("event-bus connection failed", "reason", fmt.Sprint(reason), "stack", string(debug.Stack()))
		if s := c.session.Load(); s != nil {
			s.Abort(nil, wamp.Abortf(wamp.ErrInternal, "the connection failed inside the router"))
		} else {
			c.wire.Close(session.Closure{Reason: wamp.ErrInternal})
		}
	}
}
