package wampclient

import (
	"context"
	"fmt"
	"maps"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Publish waits for the router's acknowledgement and returns the publication's id. With the
// option acknowledge set to false it returns 0 at once.
func (s *Session) Publish(ctx context.Context, topic string, options wamp.Dict, payload wamp.Payload) (wamp.ID, error) {
	options = withDefault(options, "acknowledge", true)
	build := func(id wamp.ID) wamp.Message {
		return &wamp.Publish{Request: id, Options: options, Topic: topic, Payload: payload}
	}
	if options["acknowledge"] == false {
		return 0, s.send(nil, build)
	}
	answer, err := s.ask(ctx, &request{}, build)
	if err != nil {
		return 0, err
	}
	return answer.(*wamp.Published).Publication, nil
}

func withDefault(options wamp.Dict, key string, value wamp.Value) wamp.Dict {
	merged := wamp.Dict{key: value}
	maps.Copy(merged, options)
	return merged
}

// Subscription is a live subscription.
type Subscription struct {
	ID wamp.ID
	// Ended is closed once it is unsubscribed or revoked.
	Ended chan struct{}

	handlers []func(*wamp.Event)
}

// Subscribe calls handle for each event, in order, on the session's reading goroutine. While it
// runs nothing else is read, so it must not wait for another request of this session. Subscribing
// again to the same topic adds a handler to the same Subscription.
func (s *Session) Subscribe(ctx context.Context, topic string, options wamp.Dict, handle func(*wamp.Event)) (*Subscription, error) {
	var subscription *Subscription
	observe := func(m wamp.Message) {
		id := m.(*wamp.Subscribed).Subscription
		if subscription = s.subscriptions[id]; subscription == nil {
			subscription = &Subscription{ID: id, Ended: make(chan struct{})}
			s.subscriptions[id] = subscription
		}
		subscription.handlers = append(subscription.handlers, handle)
	}
	if _, err := s.ask(ctx, &request{observe: observe}, func(id wamp.ID) wamp.Message {
		return &wamp.Subscribe{Request: id, Options: options, Topic: topic}
	}); err != nil {
		return nil, err
	}
	return subscription, nil
}

func (s *Session) forgetSubscription(id wamp.ID) {
	if subscription := s.subscriptions[id]; subscription != nil {
		delete(s.subscriptions, id)
		close(subscription.Ended)
	}
}

func (s *Session) deliver(event *wamp.Event) error {
	subscription := s.subscriptions[event.Subscription]
	if subscription == nil {
		return fmt.Errorf("the router sent an EVENT for %d, which is no subscription of this session", event.Subscription)
	}
	for _, handle := range subscription.handlers {
		handle(event)
	}
	return nil
}
