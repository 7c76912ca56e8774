package realm

import (
	"cmp"
	"container/list"
	"maps"
	"strings"
	"time"

	"github.com/patchbay-router/patchbay/protocol/match"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// retention keeps each topic's last retained event. Retaining and subscribing both
// go through the realm's actor, so a subscriber gets an event live or retained,
// never both and never out of order.
type retention struct {
	realm   *Realm
	byTopic match.Index[retained]
	// order runs from the oldest, which is also the first to expire.
	order list.List
	timer *time.Timer
}

type retained struct {
	Publication
	size int
	// at is the publication's stamp, which is close to its time in Unix nanoseconds.
	at      int64
	element *list.Element
}

func (e *retained) age() time.Duration { return time.Since(time.Unix(0, e.at)) }

func (r *Realm) retains() bool {
	return r.settings.Broker.EventRetention && r.settings.Retention.Enabled
}

func (k *keeper) publishRetained(from *Member, m *wamp.Publish) *wamp.Error {
	options, err := wamp.ParsePublishOptions(m.Options)
	if err != nil {
		return BadOption(err)
	}
	p, refusal := k.CheckPublish(from, m.Topic, &options, m.Payload)
	if refusal != nil {
		return refusal
	}
	at := k.registry.stamp(time.Now().UnixNano())
	if refusal = k.retained.store(&p, at); refusal != nil && options.Acknowledge {
		return refusal
	}
	if options.Acknowledge {
		p.Acknowledge = m.Request
	}
	answer := &Answer{}
	if relayed := k.publishEverywhere(&p, at, refusal); options.Acknowledge && !relayed {
		answer.Message = &wamp.Published{Request: m.Request, Publication: p.ID}
	}
	// The events must be on their way before the publisher sends its next one.
	k.flush()
	k.answer(from, answer)
	return nil
}

// publishEverywhere delivers an event that every node is to retain, whether or not this one could.
func (k *keeper) publishEverywhere(p *Publication, at int64, notRetained *wamp.Error) (relayed bool) {
	k.supersede(p.Topic, notRetained)
	k.Deliver(k.out, p)
	return k.relayEvent(k.out, k.nodes(), &Published{Publication: *p, RetainedAt: at})
}

// supersede handles an event that was not retained and whose publisher cannot be
// told. The topic's older event goes, since it is no longer the latest.
func (k *keeper) supersede(topic string, notRetained *wamp.Error) {
	if notRetained != nil {
		k.retained.drop(k.retained.byTopic.Get(topic, wamp.MatchExact))
		k.registry.log.Warn("event delivered but not retained", "realm", k.URI, "topic", topic, "reason", notRetained.Text())
	}
}

func (k *keeper) retainRemote(n *Published) {
	k.registry.stamp(n.RetainedAt)
	held := k.retained.byTopic.Get(n.Topic, wamp.MatchExact)
	if k.retains() && (held == nil || cmp.Or(cmp.Compare(held.at, n.RetainedAt), cmp.Compare(held.ID, n.ID)) < 0) {
		k.supersede(n.Topic, k.retained.store(&n.Publication, n.RetainedAt))
	}
	if !n.Past {
		k.Deliver(k.out, &n.Publication)
	}
}

func (r *retention) store(p *Publication, at int64) *wamp.Error {
	registry, limits := r.realm.registry, &r.realm.settings.Retention
	if p.Size() > limits.MaxMessageSize {
		return wamp.Errorf(wamp.ErrPayloadSizeExceeded, "a retained event may have %d bytes (wamp.message_retention.max_message_size)", limits.MaxMessageSize)
	}
	entry := &retained{at: at}
	entry.Publication, entry.size = p.kept()
	older := r.byTopic.Get(p.Topic, wamp.MatchExact)
	count, bytes := registry.retainedCount.Load()+1, registry.retainedBytes.Load()+int64(entry.size)
	if older != nil {
		count, bytes = count-1, bytes-int64(older.size)
	}
	if count > int64(limits.MaxMessages) {
		return wamp.Errorf(wamp.ErrLimitExceeded, "the router retains %d events at most (wamp.message_retention.max_messages)", limits.MaxMessages)
	}
	if bytes > int64(limits.MaxMemory) {
		return wamp.Errorf(wamp.ErrLimitExceeded, "retained events may take %d bytes (wamp.message_retention.max_memory)", limits.MaxMemory)
	}
	r.drop(older)
	entry.element = r.order.PushBack(entry)
	r.byTopic.Put(p.Topic, wamp.MatchExact, entry)
	registry.retainedCount.Add(1)
	registry.retainedBytes.Add(int64(entry.size))
	r.expire()
	return nil
}

func (r *retention) drop(entry *retained) {
	if entry == nil {
		return
	}
	r.byTopic.Delete(entry.Topic, wamp.MatchExact)
	r.order.Remove(entry.element)
	r.realm.registry.retainedCount.Add(-1)
	r.realm.registry.retainedBytes.Add(int64(-entry.size))
}

func (r *retention) expire() {
	ttl := r.realm.settings.Retention.DefaultTTL
	for ttl > 0 && r.order.Len() > 0 {
		oldest := r.order.Front().Value.(*retained)
		left := ttl - oldest.age()
		switch {
		case left <= 0:
			r.drop(oldest)
			continue
		case r.timer == nil:
			r.timer = time.AfterFunc(left, func() { r.realm.Post(nil, expire{}) })
		default:
			r.timer.Reset(left)
		}
		return
	}
}

func (r *retention) clear() {
	for r.order.Len() > 0 {
		r.drop(r.order.Front().Value.(*retained))
	}
	if r.timer != nil {
		r.timer.Stop()
	}
}

func (r *retention) eventsFor(seat *Seat) *Batch {
	r.expire()
	route, batch, ttl := seat.Route, &Batch{}, r.realm.settings.Retention.DefaultTTL
	add := func(entry *retained) bool {
		// What came from another node may be older than what stands before it in order.
		if entry != nil && (ttl == 0 || entry.age() < ttl) && route.Match.Matches(route.URI, entry.Topic) && entry.Audience.Admits(&seat.Member.Identity) {
			details := wamp.With(maps.Clone(entry.detailsFor(route)), "retained", true)
			event := &wamp.Event{Subscription: route.ID, Publication: entry.ID, Details: details, Payload: entry.Payload}
			batch.Deliveries = append(batch.Deliveries, Delivery{Message: event, Seat: seat, Size: SizeOf(entry.Payload, details)})
		}
		return true
	}
	switch route.Match {
	case wamp.MatchExact:
		add(r.byTopic.Get(route.URI, wamp.MatchExact))
	case wamp.MatchPrefix:
		r.byTopic.Under(route.URI, wamp.MatchExact)(add)
	case wamp.MatchWildcard:
		fixed, _, _ := strings.Cut("."+route.URI, "..")
		r.byTopic.Under(strings.TrimPrefix(fixed, "."), wamp.MatchExact)(add)
	}
	return batch
}
