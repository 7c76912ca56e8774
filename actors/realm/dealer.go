package realm

import (
	"hash/fnv"
	"math/rand/v2"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Callee picks the seat that takes a call. It runs on the caller's actor. The
// caller tells the seat, through Finished, when the call is over.
func (r *Realm) Callee(procedure, routingKey string) (*Seat, *wamp.Error) {
	var seat *Seat
	if route := r.tables[registration].index.Best(procedure); route != nil {
		seat = route.pick(routingKey)
	}
	switch {
	case seat == nil:
		return nil, wamp.Errorf(wamp.ErrNoSuchProcedure, "no callee has registered %q", procedure)
	case seat.Invoke == wamp.InvokeConsistentHash && routingKey == "":
		return nil, wamp.Errorf(wamp.ErrInvalidArgument, "%q picks its callee by the call option rkey, which is missing", procedure)
	case seat.weighsLoad():
		seat.load.Add(1)
	}
	return seat, nil
}

// Finished ends a call that Callee gave to this seat.
func (s *Seat) Finished() {
	if s.weighsLoad() {
		s.load.Add(-1)
	}
}

// ReliesOnOrder reports whether the callee gets all of a caller's calls, or all with one
// key, and so may depend on their order. A service runs its calls side by side.
func (s *Seat) ReliesOnOrder() bool {
	spreads := s.Invoke == wamp.InvokeRoundRobin || s.Invoke == wamp.InvokeRandom || s.weighsLoad()
	return !spreads && !s.Member.Transport.Service
}

func (s *Seat) weighsLoad() bool {
	return s.Invoke == wamp.InvokeLeastLoaded || s.Invoke == wamp.InvokeLeastLoadedSample
}

func (r *Route) pick(routingKey string) *Seat {
	seats := r.seats()
	count := len(seats)
	if count == 0 {
		return nil
	}
	load := func(i int) int32 { return seats[i].Load().load.Load() }
	chosen, step := 0, 1
	switch seats[count-1].Load().Invoke {
	case wamp.InvokeRoundRobin:
		chosen = int((r.turn.Add(1) - 1) % uint32(count))
	case wamp.InvokeRandom:
		chosen = rand.IntN(count)
	case wamp.InvokeSingle, wamp.InvokeLast:
		chosen, step = count-1, count-1
	case wamp.InvokeConsistentHash:
		chosen = jumpHash(routingKey, count)
	case wamp.InvokeLeastLoaded:
		// Starting in turn spreads calls over callees that are equally busy.
		start := int((r.turn.Add(1) - 1) % uint32(count))
		chosen = start
		for i := 1; i < count; i++ {
			if other := (start + i) % count; load(other) < load(chosen) {
				chosen = other
			}
		}
	case wamp.InvokeLeastLoadedSample:
		chosen = rand.IntN(count)
		if other := (chosen + 1 + rand.IntN(max(count-1, 1))) % count; load(other) < load(chosen) {
			chosen = other
		}
	}
	for range count {
		if seat := seats[chosen].Load(); !seat.Member.gone.Load() {
			return seat
		}
		chosen = (chosen + step) % count
	}
	return nil
}

// jumpHash is Lamping and Veach's consistent hash: when a bucket is added, only
// the keys that belong in it move.
func jumpHash(key string, buckets int) int {
	hash := fnv.New64a()
	hash.Write([]byte(key))
	random := rand.New(rand.NewPCG(hash.Sum64(), 0))
	bucket := 0
	for {
		next := float64(bucket+1) / (1 - random.Float64())
		if next >= float64(buckets) {
			return bucket
		}
		bucket = int(next)
	}
}
