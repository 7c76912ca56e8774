// Package backplane is a cluster's NATS: a server inside the process, or a
// connection to the operator's own.
package backplane

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/config"
)

// Backplane is safe for concurrent use.
type Backplane struct {
	log *slog.Logger
	// namespace starts every subject and names the buckets.
	namespace string
	embedded  *embedded // nil with an external NATS
	conn      *nats.Conn
	jetStream jetstream.JetStream
	outgoing  chan *nats.Msg
	buckets   buckets

	ctx        context.Context
	cancel     context.CancelFunc
	background sync.WaitGroup
}

// Open fails for what only the operator can mend. It does not wait for other nodes,
// nor for an external NATS that is down.
func Open(cfg *config.Config, log *slog.Logger) (_ *Backplane, err error) {
	b := &Backplane{log: log, namespace: "patchbay", outgoing: make(chan *nats.Msg, 1024)}
	b.ctx, b.cancel = context.WithCancel(context.Background())
	defer func() {
		if err != nil {
			b.Close()
		}
	}()
	var url string
	var options []nats.Option
	if cfg.Cluster.NATS.URL != "" {
		url = cfg.Cluster.NATS.URL.Reveal()
		options, err = b.external(&cfg.Cluster)
	} else if b.embedded, err = startEmbedded(b.ctx, cfg, log); err == nil {
		options = b.embedded.clientOptions()
		b.background.Go(func() { b.embedded.discover(b.ctx) })
	}
	if err != nil {
		return nil, err
	}
	b.conn, err = nats.Connect(url, append(options,
		nats.Name("patchbay "+cfg.NodeName()), nats.MaxReconnects(-1), nats.ReconnectWait(250*time.Millisecond),
		// What was sent meanwhile is stale, or will be sent again.
		nats.ReconnectBufSize(-1), nats.NoCallbacksAfterClientClose(),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { log.Warn("NATS reports a problem", "error", err) }),
	)...)
	if err != nil {
		return nil, fmt.Errorf("cannot connect to NATS: %w", withoutURL(err))
	}
	if b.jetStream, err = jetstream.New(b.conn); err != nil {
		return nil, err
	}
	b.buckets.init()
	b.background.Go(b.publish)
	b.background.Go(b.tendBuckets)
	return b, nil
}

// Send publishes without blocking. Like NATS itself, it may drop the message.
func (b *Backplane) Send(subject string, data []byte) {
	select {
	case b.outgoing <- &nats.Msg{Subject: b.namespace + "." + subject, Data: data}:
	default:
	}
}

func (b *Backplane) publish() {
	for complained := false; b.ctx.Err() == nil || len(b.outgoing) > 0; {
		select {
		case m := <-b.outgoing:
			// Any other failure is a loss, which the links repair.
			if err := b.conn.PublishMsg(m); errors.Is(err, nats.ErrMaxPayload) && b.conn.IsConnected() && !complained {
				complained = true
				b.log.Error("the cluster needs a NATS max_payload of 512 KB or more", "max_payload", b.conn.MaxPayload())
			}
		case <-b.ctx.Done():
		}
	}
}

// Subscribe has handle called, in order, for what is sent to "<prefix>.<sender>". Messages
// that were waiting together share a round, so their receivers write once for them all.
func (b *Backplane) Subscribe(prefix string, handle func(round *tree.Round, sender string, data []byte)) error {
	// What does not fit in the inbox is a loss like any other.
	const inboxSize, perRound = 1 << 15, 32
	prefix = b.namespace + "." + prefix + "."
	inbox := make(chan *nats.Msg, inboxSize)
	if _, err := b.conn.ChanSubscribe(prefix+"*", inbox); err != nil {
		return err
	}
	b.background.Go(func() {
		var round tree.Round
		for handled := 0; ; {
			select {
			case m := <-inbox:
				handle(&round, strings.TrimPrefix(m.Subject, prefix), m.Data)
			case <-b.ctx.Done():
				round.Run()
				return
			}
			if handled++; len(inbox) == 0 || handled == perRound {
				round.Run()
				handled = 0
			}
		}
	})
	return nil
}

// Address is where other nodes reach this one, or empty with an external NATS.
func (b *Backplane) Address() string {
	if b.embedded == nil {
		return ""
	}
	return reachableAt(b.embedded.address)
}

// Introduced reports whether that many are all the other nodes that can be reached, and
// this one bears its part of the buckets.
func (b *Backplane) Introduced(nodes int) bool {
	if b.embedded != nil {
		return nodes >= b.embedded.server.NumRemotes() && !b.buckets.awaitCopy()
	}
	// An external NATS cannot say who else is there, but they answer an announcement at once.
	const timeToAnswer = 750 * time.Millisecond
	opened := b.buckets.opened.Load()
	return opened != nil && time.Since(opened.at) > timeToAnswer
}

// Close sends what is waiting, and stops.
func (b *Backplane) Close() {
	b.cancel()
	b.background.Wait()
	if b.conn != nil {
		_ = b.conn.FlushTimeout(250 * time.Millisecond)
		b.conn.Close()
	}
	if b.embedded != nil {
		b.embedded.stop()
	}
}
