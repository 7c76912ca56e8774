package security

import (
	"container/list"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// gate lets a few callers work at once and a bounded number wait.
type gate struct {
	working  chan struct{}
	inside   atomic.Int64
	capacity int64
}

func newGate(working, waiting int) *gate {
	return &gate{working: make(chan struct{}, working), capacity: int64(working + waiting)}
}

func (g *gate) run(work func() *wamp.Abort) *wamp.Abort {
	defer g.inside.Add(-1)
	if g.inside.Add(1) > g.capacity {
		return wamp.Abortf(wamp.ErrUnavailable, "the router is busy with other logins; try again shortly")
	}
	g.working <- struct{}{}
	defer func() { <-g.working }()
	return work()
}

// maxFailingAddresses bounds the table. The address that failed longest ago makes room.
const maxFailingAddresses = 16384

// failureTable remembers each address's failed logins for one period.
type failureTable struct {
	limit  int
	period time.Duration

	mu        sync.Mutex
	byAddress map[netip.Addr]*list.Element
	order     list.List // of *failures, the latest first
}

type failures struct {
	address netip.Addr
	times   []time.Time // the latest last, at most the limit
}

func newFailureTable(limit int, period time.Duration) *failureTable {
	return &failureTable{limit: limit, period: period, byAddress: map[netip.Addr]*list.Element{}}
}

// failureKey counts an IPv6 /64 as one address, since one host commands it all.
func failureKey(peer netip.Addr) netip.Addr {
	if peer = peer.Unmap(); peer.Is6() {
		return netip.PrefixFrom(peer, 64).Masked().Addr()
	}
	return peer
}

// check refuses an address that has used up its failures.
func (t *failureTable) check(peer netip.Addr, now time.Time) *wamp.Abort {
	t.mu.Lock()
	defer t.mu.Unlock()
	if element := t.byAddress[failureKey(peer)]; element != nil {
		times := element.Value.(*failures).times
		if wait := t.period - now.Sub(times[0]); len(times) >= t.limit && wait > 0 {
			return wamp.Abortf(wamp.ErrLimitExceeded, "too many failed logins from this address (limits.failed_logins); try again in %v", wait.Truncate(time.Second)+time.Second)
		}
	}
	return nil
}

// add counts a failure and reports whether it used up the address's last.
func (t *failureTable) add(peer netip.Addr, now time.Time) (exhausted bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for oldest := t.order.Back(); oldest != nil; oldest = t.order.Back() {
		entry := oldest.Value.(*failures)
		if t.order.Len() < maxFailingAddresses && now.Sub(entry.times[len(entry.times)-1]) < t.period {
			break
		}
		delete(t.byAddress, entry.address)
		t.order.Remove(oldest)
	}
	key := failureKey(peer)
	if t.byAddress[key] == nil {
		t.byAddress[key] = t.order.PushFront(&failures{address: key})
	}
	t.order.MoveToFront(t.byAddress[key])
	entry := t.byAddress[key].Value.(*failures)
	for len(entry.times) > 0 && (len(entry.times) >= t.limit || now.Sub(entry.times[0]) >= t.period) {
		entry.times = entry.times[1:]
	}
	entry.times = append(entry.times, now)
	return len(entry.times) == t.limit
}

// fail counts a refusal against the client's address, and returns it. The log
// leaves out the authid: people type passwords there.
func (s *Service) fail(g *guard, peer netip.Addr, refusal *wamp.Abort) *wamp.Abort {
	s.log.Debug("login failed", "realm", g.URI, "peer", peer, "reason", refusal.Reason)
	if s.failures.add(peer, s.now()) {
		s.log.Warn("too many failed logins; refusing the address for now", "realm", g.URI, "peer", peer)
	}
	return refusal
}

func wrongProof() *wamp.Abort {
	return wamp.Abortf(wamp.ErrAuthenticationFailed, "the credentials are wrong")
}
