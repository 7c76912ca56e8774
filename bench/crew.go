package main

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/patchbay-router/patchbay/bench/internal/payload"
	"github.com/patchbay-router/patchbay/bench/internal/wire"
)

// crew is the clients of one round. The first failure of any ends them all and fails the round.
type crew struct {
	*options
	meter
	server *server
	ctx    context.Context
	fail   context.CancelCauseFunc
	// templates holds the order in each serializer in use.
	templates []*payload.Template
	// subscribeOver is the subscribers' transport, if it is not WebSocket.
	subscribeOver wire.HTTPTransport
	// finishing is closed when stopping is set, for senders that wait and do not poll.
	finishing chan struct{}
	stopping  atomic.Bool

	senders   sync.WaitGroup
	listeners sync.WaitGroup
	mutex     sync.Mutex
	listening []wire.Client
	clients   []wire.Client
}

func newCrew(ctx context.Context, opts *options, server *server) *crew {
	c := &crew{options: opts, server: server, finishing: make(chan struct{})}
	c.ctx, c.fail = context.WithCancelCause(ctx)
	formats := opts.formats()
	if server.endpoint.NATS {
		formats = formats[:1] // NATS converts nothing, so its clients must agree
	}
	order := payload.Order(opts.Payload)
	for _, format := range formats {
		c.templates = append(c.templates, payload.NewTemplate(order, format, server.foreign || len(formats) > 1))
	}
	context.AfterFunc(c.ctx, c.closeClients)
	return c
}

// member is a client and the payload in its serializer.
type member struct {
	wire.Client
	*payload.Template
}

// dial connects a client. With mixed serializers, neighbouring seats get different ones.
func (c *crew) dial(seat int) (member, error) { return c.dialAt(c.server.next().endpoint, seat) }

func (c *crew) dialSubscriber(seat int) (member, error) {
	endpoint := c.server.next().endpoint
	endpoint.HTTP = c.subscribeOver
	return c.dialAt(endpoint, seat)
}

func (c *crew) dialAt(endpoint wire.Endpoint, seat int) (member, error) {
	template := c.templates[seat%len(c.templates)]
	ctx, cancel := context.WithTimeout(c.ctx, c.Patience)
	defer cancel()
	client, err := endpoint.Dial(ctx, template.Format)
	if err != nil {
		return member{}, err
	}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if err := context.Cause(c.ctx); err != nil {
		client.Close()
		return member{}, err
	}
	c.clients = append(c.clients, client)
	return member{client, template}, nil
}

// confirm waits until the server has accepted what a client asked for.
func (c *crew) confirm(client wire.Client) error {
	defer c.deadline(errors.New("the server did not confirm a request in time"))()
	return client.Sync(wire.Unexpected)
}

// deadline fails the round unless the function it returns is called within the patience.
func (c *crew) deadline(cause error) (met func() bool) {
	return time.AfterFunc(c.Patience, func() { c.fail(cause) }).Stop
}

// send runs a sender. It must stop sending once c.stopping is set, and return when all that it
// sent has arrived.
func (c *crew) send(sender func() error) { c.senders.Go(func() { c.check(sender()) }) }

// listen handles a client's deliveries until the senders are done. afterRead, if set, runs once
// for each read. A last round trip then brings in whatever should not be there.
func (c *crew) listen(client wire.Client, handle wire.Handler, afterRead func() error) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.listening = append(c.listening, client)
	c.listeners.Go(func() {
		var err error
		for err == nil {
			if err = client.Poll(handle); err == nil && afterRead != nil {
				err = afterRead()
			}
		}
		if errors.Is(err, wire.ErrInterrupted) {
			err = client.Sync(wire.Unexpected)
		}
		c.check(err)
	})
}

func (c *crew) check(err error) {
	if err != nil {
		c.fail(err)
	}
}

// finish stops the senders and verifies that all they sent arrived, and nothing more.
func (c *crew) finish() error {
	defer c.deadline(fmt.Errorf("%w: messages still missing after %s", payload.ErrViolation, c.Patience))()
	c.stopping.Store(true)
	close(c.finishing)
	c.senders.Wait()
	c.mutex.Lock()
	for _, client := range c.listening {
		client.Interrupt()
	}
	c.mutex.Unlock()
	c.listeners.Wait()
	return context.Cause(c.ctx)
}

// sleep returns early if the round fails.
func (c *crew) sleep(d time.Duration) {
	select {
	case <-time.After(d):
	case <-c.ctx.Done():
	}
}

func (c *crew) closeClients() {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for _, client := range c.clients {
		client.Close()
	}
	c.clients = nil
}

func (c *crew) disband() {
	c.fail(nil)
	c.closeClients()
	c.senders.Wait()
	c.listeners.Wait()
}
