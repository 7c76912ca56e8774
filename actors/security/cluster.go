package security

import (
	"strconv"
	"strings"

	"github.com/patchbay-router/patchbay/internal/store"
)

// followCluster applies to live sessions what other nodes write to a shared store.
func (s *Service) followCluster() {
	s.store.Follow(keysBucket, store.Follower{Changed: s.keysChanged})
	s.store.Follow(revokedBucket, store.Follower{Changed: s.ticketsRevoked})
	s.store.Follow(holdersBucket, store.Follower{
		Changed: s.holdersChanged,
		// Nothing that either side has revoked may work again.
		Prefers: func(ours, theirs store.Entry) bool {
			return parseHolderState(ours).generation > parseHolderState(theirs).generation
		},
	})
}

func (s *Service) keysChanged(changes []store.Change) {
	for _, change := range changes {
		realm, _ := cutStoreKey(change.Key)
		if _, err := s.readKeys(realm); err != nil {
			s.log.Error("cannot read the cluster's signing keys", "error", err)
		}
	}
}

func (s *Service) ticketsRevoked(changes []store.Change) {
	for _, change := range changes {
		if _, id := cutHolder(change.Key); !change.Deleted {
			s.revoked.add(id, holderState{until: change.Expires}, s.now())
		}
	}
	s.recheck()
}

// holdersChanged hears of every ticket that is issued, so it rechecks only for a new generation.
func (s *Service) holdersChanged(changes []store.Change) {
	advanced := false
	for _, change := range changes {
		h, _ := cutHolder(change.Key)
		state := parseHolderState(change.Entry)
		if known, _ := s.revoked.entries.Load(h); state.generation > 0 && (known == nil || known.(holderState).generation < state.generation) {
			s.revoked.add(h, state, s.now())
			advanced = true
		}
	}
	if advanced {
		s.recheck()
	}
}

func cutHolder(key string) (h holder, rest string) {
	h.realm, rest = cutStoreKey(key)
	h.authID, rest = cutStoreKey(rest)
	return h, rest
}

// cutStoreKey takes the first part off what storeKey made.
func cutStoreKey(key string) (part, rest string) {
	digits, rest, _ := strings.Cut(key, ":")
	length, err := strconv.Atoi(digits)
	if err != nil || length < 0 || length >= len(rest) {
		return "", ""
	}
	return rest[:length], rest[length+1:]
}
