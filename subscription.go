package patchbay

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/patchbay-router/patchbay/actors/local"
	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Event is one publication, as a subscriber gets it.
type Event struct {
	Topic string
	Value
}

// Subscription delivers events until it is closed, or the router ends it.
type Subscription struct {
	client *local.Client
	inbox  inbox
	done   chan struct{}
	err    error
}

// Subscribe is [Client.Subscribe] in the default realm.
func (r *Router) Subscribe(ctx context.Context, topic string, handle func(Event)) (*Subscription, error) {
	return r.As(Guest).Subscribe(ctx, topic, handle)
}

// Subscribe has handle called with each event of a topic, or of every topic under a
// prefix such as "stock.*". The context limits only the wait for the subscription.
//
// Events come one at a time and in order. A handler that falls behind slows publishers
// and is then cut off, like any slow reader: it never misses an event unawares.
func (c Client) Subscribe(ctx context.Context, topic string, handle func(Event)) (*Subscription, error) {
	options, err := c.options()
	if err != nil {
		return nil, err
	}
	s := &Subscription{done: make(chan struct{})}
	s.inbox.arrived = make(chan struct{}, 1)
	options.Wire = &s.inbox
	options.OnClose = func(_ *tree.Round, closure session.Closure) { s.inbox.end(closure) }
	s.client = local.Connect(c.router.hub, nil, options)
	var match wamp.Dict
	if prefix, isPrefix := strings.CutSuffix(topic, "*"); isPrefix {
		topic, match = prefix, wamp.Dict{"match": wamp.MatchPrefix.String()}
	}
	_, err = s.client.Await(ctx, func(round *tree.Round, reply local.Reply) {
		s.client.Subscribe(round, topic, match, func(_ *tree.Round, event *wamp.Event) { s.inbox.add(event) }, reply)
	})
	if err != nil {
		s.client.Close(nil)
		return nil, err
	}
	go s.deliver(func(event *wamp.Event) {
		defer c.router.contain("a subscriber")
		actual, _ := event.Details["topic"].(string)
		handle(Event{cmp.Or(actual, topic), Value{jsonrpc.Value(event.Payload)}})
	})
	return s, nil
}

func (s *Subscription) deliver(handle func(*wamp.Event)) {
	defer close(s.done)
	for range s.inbox.arrived {
		events, closure := s.inbox.take()
		for _, event := range events {
			if !s.inbox.unwanted.Load() {
				handle(event)
			}
			s.inbox.bytes.Add(-weightOf(event))
			s.client.Session().Writable(nil)
		}
		if closure != nil {
			if !s.inbox.unwanted.Load() {
				s.err = fmt.Errorf("the subscription was ended: %s: %s", closure.Reason, closure.Text)
			}
			return
		}
	}
}

// Close ends the subscription without waiting, so a handler may call it.
func (s *Subscription) Close() {
	s.inbox.unwanted.Store(true)
	s.client.Close(nil)
}

// Done is closed when the subscription has ended and its handler has returned.
func (s *Subscription) Done() <-chan struct{} { return s.done }

// Err says why the router ended the subscription. It is nil before Done, and after Close.
func (s *Subscription) Err() error {
	select {
	case <-s.done:
		return s.err
	default:
		return nil
	}
}

// inbox holds events for a handler. As a [local.Wire] it lets the session count them.
type inbox struct {
	arrived  chan struct{}
	bytes    atomic.Int64
	unwanted atomic.Bool

	mu      sync.Mutex
	events  []*wamp.Event
	closure *session.Closure
}

func weightOf(event *wamp.Event) int64 {
	const overhead = 128
	return int64(overhead + event.Size() + wamp.Footprint(event.Details))
}

func (in *inbox) add(event *wamp.Event) {
	in.bytes.Add(weightOf(event))
	in.mu.Lock()
	defer in.mu.Unlock()
	in.events = append(in.events, event)
}

func (in *inbox) end(closure session.Closure) {
	in.mu.Lock()
	in.closure = &closure
	in.mu.Unlock()
	in.Flush(nil)
}

func (in *inbox) take() (events []*wamp.Event, closure *session.Closure) {
	in.mu.Lock()
	defer in.mu.Unlock()
	events, in.events = in.events, nil
	return events, in.closure
}

func (in *inbox) Flush(*tree.Round) {
	select {
	case in.arrived <- struct{}{}:
	default:
	}
}

func (in *inbox) Buffered() int { return int(in.bytes.Load()) }

// A subscriber sends nothing, so there is nothing to pause.
func (in *inbox) Pause()  {}
func (in *inbox) Resume() {}
