package realm

import (
	"slices"
	"sync"
	"time"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// history keeps the latest events of one configured subscription. Publishers write
// to it directly, so it has a lock; no other subscription pays for that.
type history struct {
	maxEvents, maxBytes int

	mu     sync.Mutex
	events []*pastEvent
	bytes  int
}

type pastEvent struct {
	Publication
	size int
	at   time.Time
}

// keepHistories creates the configured subscriptions, which exist with or without
// subscribers so that no event is missed and their ids stay the same.
func (r *Realm) keepHistories() {
	for _, h := range r.settings.EventHistory {
		if h.Realm == r.URI && r.settings.Broker.EventHistory && r.tables[subscription].index.Get(h.URI, h.Match) == nil {
			route := r.routeFor(Place{URI: h.URI, Match: h.Match})
			route.history = &history{maxEvents: h.Limit, maxBytes: h.MaxMemory}
			r.install(route)
		}
	}
}

func (h *history) record(p *Publication) {
	if p.Audience.NamesSessions() {
		return
	}
	event := &pastEvent{}
	event.Publication, event.size = p.kept()
	h.mu.Lock()
	defer h.mu.Unlock()
	// Clients see milliseconds, and filter by the times they saw.
	event.at = time.Now().Truncate(time.Millisecond)
	h.events, h.bytes = append(h.events, event), h.bytes+event.size
	for len(h.events) > h.maxEvents || h.bytes > h.maxBytes {
		h.bytes -= h.events[0].size
		h.events[0], h.events = nil, h.events[1:]
	}
}

var historyQuery = taking(2, "limit", "reverse", "topic",
	"from_time", "after_time", "before_time", "until_time",
	"from_publication", "after_publication", "before_publication", "until_publication")

func getEvents(c *BuiltinCall) (wamp.Payload, *wamp.Error) {
	route, refusal := c.route(subscription)
	if refusal == nil {
		refusal = c.Caller.Authorize(PermitSubscribe, route.URI, route.Match)
	}
	if refusal != nil {
		return wamp.Payload{}, refusal
	}
	if route.history == nil {
		return wamp.Payload{}, wamp.Errorf(wamp.ErrInvalidArgument, "no history is kept for %q; see wamp.event_history", route.URI)
	}
	route.history.mu.Lock()
	events := slices.Clone(route.history.events)
	route.history.mu.Unlock()

	o := &wamp.Options{Dict: c.Kwargs}
	// Crossbar's clients give the limit after the id.
	if c.Arg(1) != nil && o.Dict["limit"] == nil {
		o.Dict = wamp.With(o.Dict, "limit", c.Arg(1))
	}
	events, refusal = between(events, o)
	topic, limit := o.String("topic"), o.Count("limit")
	if o.Bool("reverse", false) {
		slices.Reverse(events)
	}
	if o.Err != nil {
		refusal = BadOption(o.Err)
	}
	if refusal != nil {
		return wamp.Payload{}, refusal
	}
	found := wamp.List{}
	for _, e := range events {
		if limit > 0 && int64(len(found)) == limit {
			break
		}
		if (topic == "" || e.Topic == topic) && e.Audience.Admits(&c.Caller.Identity) {
			found = append(found, e.describe(route))
		}
	}
	return wamp.Payload{Args: wamp.Encode(wamp.CBOR, found)}, nil
}

// between applies the bounds by publication and by time.
func between(all []*pastEvent, o *wamp.Options) ([]*pastEvent, *wamp.Error) {
	start, end := 0, len(all)
	for _, bound := range []struct {
		name string
		// A lower bound starts, and an upper one ends, at the first event that is at
		// the given place or, with past set, beyond it.
		lower, past bool
	}{{"from", true, false}, {"after", true, true}, {"before", false, false}, {"until", false, true}} {
		var cuts []int
		if id := wamp.ID(o.Count(bound.name + "_publication")); id != 0 {
			at := slices.IndexFunc(all, func(e *pastEvent) bool { return e.ID == id })
			if at < 0 {
				// Returning what is left would hide a gap from a client that is catching up.
				return nil, wamp.Errorf(wamp.ErrInvalidArgument, "publication %d is not, or no longer, in the history", id)
			}
			if bound.past {
				at++
			}
			cuts = append(cuts, at)
		}
		if text := o.String(bound.name + "_time"); text != "" {
			when, err := time.Parse(time.RFC3339Nano, text)
			if err != nil {
				return nil, wamp.Errorf(wamp.ErrInvalidArgument, "%s_time must be an RFC 3339 time", bound.name)
			}
			at := slices.IndexFunc(all, func(e *pastEvent) bool { return e.at.After(when) || !bound.past && e.at.Equal(when) })
			if at < 0 {
				at = len(all)
			}
			cuts = append(cuts, at)
		}
		for _, at := range cuts {
			if bound.lower {
				start = max(start, at)
			} else {
				end = min(end, at)
			}
		}
	}
	return all[min(start, end):end], nil
}

func (e *pastEvent) describe(route *Route) wamp.Dict {
	d := wamp.Dict{"timestamp": timestamp(e.at), "subscription": route.ID, "publication": e.ID, "details": e.detailsFor(route)}
	if !e.Args.Absent() {
		d["args"] = e.Args
	}
	if !e.Kwargs.Absent() {
		d["kwargs"] = e.Kwargs
	}
	return d
}
