package realm

import (
	"maps"
	"slices"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Publication is an event before it is matched with subscriptions.
type Publication struct {
	ID    wamp.ID
	Topic string
	// Details are what every subscriber sees.
	Details wamp.Dict
	wamp.Payload
	Audience *wamp.Audience
	// Exclude is the publisher, unless it asked for its own event.
	Exclude *Member
	// From is the publisher, if it is a session of this node that has not left.
	From *Member
	// Acknowledge is the request id of a publisher that awaits PUBLISHED, or 0.
	Acknowledge wamp.ID
	// Asked, if set, limits another node's event to the subscriptions with these Ask numbers.
	Asked []uint64
}

// CheckPublish turns a member's PUBLISH into a publication, or refuses it.
func (r *Realm) CheckPublish(from *Member, topic string, options *wamp.PublishOptions, payload wamp.Payload) (Publication, *wamp.Error) {
	features := &r.settings.Broker
	var refusal *wamp.Error
	switch {
	case !wamp.ValidURI(topic, wamp.MatchExact, r.settings.StrictURIs):
		refusal = InvalidURI(topic)
	case Reserved(topic):
		refusal = wamp.Errorf(wamp.ErrNotAuthorized, "only the router publishes to %q", topic)
	case options.DiscloseMe && !features.PublisherIdentification:
		refusal = wamp.Errorf(wamp.ErrDiscloseMeDisallowed, "wamp.broker.publisher_identification is off")
	case options.IncludeMe && !features.PublisherExclusion:
		refusal = FeatureOff("broker.publisher_exclusion")
	case options.Audience != nil && !features.SubscriberBlackwhiteListing:
		refusal = FeatureOff("broker.subscriber_blackwhite_listing")
	case options.Retain && !r.retains():
		refusal = FeatureOff("broker.event_retention")
	case wamp.Opaque(options.Forwarded) && !features.PayloadPassthruMode:
		refusal = FeatureOff("broker.payload_passthru_mode")
	default:
		refusal = from.Authorize(PermitPublish, topic, wamp.MatchExact)
	}
	if refusal != nil {
		return Publication{}, refusal
	}
	// Users' names are folded, and a black list must not miss one for its case.
	options.Audience.AddSpellings(auth.FoldName)
	p := Publication{ID: wamp.RandomID(), Topic: topic, Details: options.Forwarded, Payload: payload, Audience: options.Audience, From: from}
	if options.DiscloseMe {
		p.Details = from.Disclose(p.Details, "publisher", true)
	}
	if !options.IncludeMe {
		p.Exclude = from
	}
	return p, nil
}

// Publish puts an event for each subscriber into out. It runs on the publisher's
// actor. If it reports that other nodes want the event, any PUBLISHED is delivered
// to the publisher when they have it.
func (r *Realm) Publish(out *Outbox, p *Publication) (relayed bool) {
	wanted := r.deliver(out, p)
	return wanted != nil && r.relayEvent(out, wanted.nodes, &Published{Publication: *p, For: wanted.asks})
}

func (r *Realm) relayEvent(out *Outbox, to []*Node, note *Published) (relayed bool) {
	if len(to) == 0 {
		return false
	}
	p := &note.Publication
	if p.From != nil {
		note.Publisher = p.From.Identity.Session
	}
	var receipt *Receipt
	if p.Acknowledge != 0 {
		receipt = NewReceipt(len(to), note.acknowledge)
	}
	r.relay(out, to, note, receipt, SizeOf(p.Payload, p.Details)+len(p.Topic)+p.Audience.Size())
	return true
}

func (p *Publication) acknowledge(round *tree.Round) {
	out := NewOutbox()
	out.Add(p.From, Delivery{Message: &wamp.Published{Request: p.Acknowledge, Publication: p.ID}, Size: SizeOf(wamp.Payload{}, nil)})
	out.Post(round, nil)
}

// Deliver is Publish for this node's subscribers alone.
func (r *Realm) Deliver(out *Outbox, p *Publication) { r.deliver(out, p) }

func (r *Realm) deliver(out *Outbox, p *Publication) (wanted *demand) {
	var first *wamp.Event
	r.tables[subscription].index.Each(p.Topic, func(route *Route) bool {
		wanted = wanted.plus(route.demand.Load())
		if route.history != nil {
			route.history.record(p)
		}
		// The seats are read first, so none of them is of a later spell than the number.
		seats := route.seats()
		if len(seats) == 0 || p.Asked != nil && !slices.Contains(p.Asked, route.ask.Load()) {
			return true
		}
		var event *wamp.Event
		if details := p.detailsFor(route); first == nil {
			event = &wamp.Event{Subscription: route.ID, Publication: p.ID, Details: details, Payload: p.Payload}
			first = event
		} else {
			event = first.Sibling(route.ID, details)
		}
		if len(seats) > 1 {
			event.Share()
		}
		delivery := Delivery{Message: event, Size: SizeOf(event.Payload, event.Details)}
		for i := range seats {
			seat := seats[i].Load()
			if seat != nil && seat.Member != p.Exclude && (p.Audience == nil || p.Audience.Admits(&seat.Member.Identity)) {
				delivery.Seat = seat
				out.Add(seat.Member, delivery)
			}
		}
		return true
	})
	return wanted
}

func (p *Publication) detailsFor(route *Route) wamp.Dict {
	if route.Match == wamp.MatchExact {
		return p.Details
	}
	return wamp.With(maps.Clone(p.Details), "topic", p.Topic)
}

// kept returns a copy fit to be stored, and the memory it takes.
func (p *Publication) kept() (Publication, int) {
	const bookkeeping = 256
	kept := *p
	kept.Args, kept.Kwargs = p.Args.Clone(), p.Kwargs.Clone()
	kept.Exclude, kept.From, kept.Acknowledge, kept.Asked = nil, nil, 0, nil
	return kept, bookkeeping + len(p.Topic) + SizeOf(p.Payload, p.Details) + p.Audience.Size()
}
