package cluster

import (
	"github.com/patchbay-router/patchbay/actors/cluster/internal/wire"
	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// maxMissedTopics bounds the record of what a node has missed. Past it, the node is
// told that it may have missed any topic of the realm.
const maxMissedTopics = 10_000

// events is what a link keeps to deliver events without loss, and at its readers' pace.
type events struct {
	// missed is nil until the replay buffer of an unreachable node overflows.
	missed map[missedTopic]bool
	// held are this node's sessions that readers on the other are holding back.
	held map[wamp.ID]*heldSession
	// outgoingEvent spares each event that is written an allocation.
	outgoingEvent realm.Published
}

type missedTopic struct{ realm, topic string }

type heldSession struct {
	realm.Sender
	times int
}

func (l *link) sendEvent(r *realm.Relay, event *realm.Published) {
	if l.missed == nil && !l.Reachable.Load() && l.stream.Unacknowledged() >= l.cluster.settings.ReplayBuffer {
		l.log.Warn("cluster.replay_buffer is full; the node's subscribers will be closed if they miss events")
		l.missed = map[missedTopic]bool{}
	}
	switch topic := (missedTopic{r.Realm, event.Topic}); {
	case l.missed == nil:
		l.writeEvent(r.Realm, event)
	case len(l.missed) < maxMissedTopics || l.missed[topic]:
		l.missed[topic] = true
	default:
		l.missed[missedTopic{realm: r.Realm}] = true
	}
	if r.Receipt != nil {
		l.await(barrierKey{}, r.Receipt)
	}
}

func (l *link) writeEvent(realmURI string, shared *realm.Published) {
	event, asked := &l.outgoingEvent, l.outgoingEvent.Asked[:0]
	for _, ask := range shared.For {
		if ask.Node == &l.Node {
			asked = append(asked, ask.Number)
		}
	}
	*event = *shared
	event.Asked = asked
	l.stream.Write(&wire.Note{Realm: realmURI, Note: event})
	*event = realm.Published{Publication: realm.Publication{Asked: asked}}
}

func (l *link) confessMissed() {
	for m := range l.missed {
		l.stream.Write(&wire.Note{Realm: m.realm, Note: &realm.Missed{Topic: m.topic}})
	}
	l.missed = nil
}

func (l *link) deliverEvent(to *realm.Realm, event *realm.Published) {
	switch publisher := l.sessions[event.Publisher]; {
	case to == nil:
	case event.RetainedAt == 0:
		to.Deliver(l.outbox(publisher), &event.Publication)
	case event.Past:
		l.report(to, event)
	default:
		// Retaining is the realm's work, and the publisher's next event must not overtake it.
		l.report(to, event)
		l.reportFor(to).sender = publisher
		l.awaitRealms()
	}
}

// shadow is a session of the other node.
type shadow struct {
	*realm.Member
	link *link
	// holds belongs to the link's actor.
	holds int
}

// Hold and Release implement realm.Sender.
func (s *shadow) Hold()    { s.link.Post(nil, hold{s, true}) }
func (s *shadow) Release() { s.link.Post(nil, hold{s, false}) }

func (s *shadow) asSender() realm.Sender {
	if s == nil {
		return nil
	}
	return s
}

func (l *link) holdThere(m hold) {
	s, before := m.session, m.session.holds
	if m.on {
		s.holds++
	} else {
		s.holds--
	}
	if before == 0 || s.holds == 0 {
		l.stream.Write(&wire.Hold{Session: s.Identity.Session, On: m.on})
	}
}

func (l *link) holdHere(r *wire.Hold) {
	switch held := l.held[r.Session]; {
	case held == nil && r.On:
		if sender := l.cluster.hub.Sender(r.Session); sender != nil {
			sender.Hold()
			l.held[r.Session] = &heldSession{sender, 1}
		}
	case held == nil:
	case r.On:
		held.times++
	default:
		if held.times--; held.times == 0 {
			held.Release()
			delete(l.held, r.Session)
		}
	}
}

func (l *link) releaseAll() {
	for _, held := range l.held {
		held.Release()
	}
	l.held = map[wamp.ID]*heldSession{}
}
