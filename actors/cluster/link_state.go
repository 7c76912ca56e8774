package cluster

import (
	"time"

	"github.com/patchbay-router/patchbay/actors/cluster/internal/wire"
	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/actors/tree"
)

// A link is up while each node hears the other. Going down ends the calls between them
// and removes the other's sessions, but the stream goes on: events keep their place in
// it, and arrive when the link is up again.

func (l *link) tick() {
	l.unheard.Add(1)
	if l.unanswered++; l.unanswered >= l.cluster.downTicks && l.Reachable.Load() {
		l.log.Warn("node is down", "silent_for", l.cluster.settings.DownAfter)
		l.down()
	}
	l.beatDue = true
}

func (l *link) changed(reachable bool) {
	l.Reachable.Store(reachable)
	l.since.Store(new(time.Now()))
}

func (l *link) up() {
	l.log.Info("node is up")
	l.changed(true)
	l.beatDue = true
	l.confessMissed()
	l.greet(true)
}

func (l *link) down() {
	l.changed(false)
	l.dropSessions()
	l.signAll()
	l.closePipes()
}

// greet starts this node's description of itself.
func (l *link) greet(wantsYours bool) {
	l.stream.Write(&wire.Hello{WantsYours: wantsYours})
	l.awaitsHello, l.seats = wantsYours, map[int64]*realm.Seat{}
	l.reportToAll(&realm.Describe{})
}

func (l *link) hello(r *wire.Hello) {
	l.dropSessions()
	// A greeting of this node's that crossed with the other's serves as the answer.
	if r.WantsYours && !l.awaitsHello {
		l.greet(false)
	}
	l.awaitsHello, l.described = false, true
	// A receipt from each realm comes behind its description.
	realms := l.cluster.realms.All()
	receipt := realm.NewReceipt(len(realms), func(*tree.Round) {
		if l.Reachable.Load() {
			l.joined.Store(true)
		}
	})
	for _, r := range realms {
		l.await(barrierKey{realm: r.URI}, receipt)
	}
}

// startAfresh gives up on both directions of the stream. Nobody can say which events
// it held, so every subscriber is closed.
func (l *link) startAfresh(epoch uint64, why string) {
	l.log.Error("the link starts afresh, and subscribers are closed", "because", why)
	l.outbox(nil).Return(l.unsent...)
	l.down()
	l.stream, l.missed, l.unsent = wire.Stream{Epoch: epoch}, nil, nil
	l.epoch.Store(epoch)
	l.reportToAll(&realm.Missed{})
	l.awaitRealms()
}

func (l *link) stop() {
	l.down()
	for _, message := range l.Close() {
		switch m := message.(type) {
		case *realm.Batch:
			l.outbox(nil).Return(m.Deliveries...)
		case barrier:
			m.receipt.Sign(l.Round())
		case *dial:
			l.dial(m)
		}
	}
	l.Depart()
	l.reportToAll(&realm.Lost{ForGood: true})
}
