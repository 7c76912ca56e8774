package cluster

import (
	"github.com/patchbay-router/patchbay/actors/cluster/internal/wire"
	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/actors/tree"
)

// barriers are the receipts that wait for the other node. All that one mailbox held
// with the same key share a round trip.
type barriers struct {
	unwritten map[barrierKey][]*realm.Receipt
	awaited   map[uint64][]*realm.Receipt
	lastSync  uint64
}

type barrierKey struct {
	realm string
	store uint64
}

func (l *link) await(key barrierKey, receipt *realm.Receipt) {
	if !l.Reachable.Load() {
		receipt.Sign(l.Round())
		return
	}
	l.unwritten[key] = append(l.unwritten[key], receipt)
}

func (l *link) writeBarriers() {
	for key, receipts := range l.unwritten {
		l.lastSync++
		l.awaited[l.lastSync] = receipts
		l.stream.Write(&wire.Sync{ID: l.lastSync, Realm: key.realm, Store: key.store})
		delete(l.unwritten, key)
	}
}

func (l *link) sync(r *wire.Sync) {
	done, write := &wire.Synced{ID: r.ID}, l.later()
	switch to := l.cluster.realms.Get(r.Realm); {
	case r.Store > 0:
		l.cluster.replica.catchUp(func() { write(nil, done) })
	case to != nil:
		l.reportFor(to).then = func(round *tree.Round) { write(round, done) }
		l.post()
	default:
		l.postDeliveries()
		l.stream.Write(done)
	}
}

func (l *link) synced(id uint64) {
	l.post()
	for _, receipt := range l.awaited[id] {
		receipt.Sign(l.Round())
	}
	delete(l.awaited, id)
}

func (l *link) signAll() {
	l.post()
	for id := range l.awaited {
		l.synced(id)
	}
	for key, receipts := range l.unwritten {
		for _, receipt := range receipts {
			receipt.Sign(l.Round())
		}
		delete(l.unwritten, key)
	}
}
