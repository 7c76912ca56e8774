package security

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// recentPasswordLife is how long a password that matched its hash is recognised
// without hashing it again.
const recentPasswordLife = time.Minute

// password is one user's password and what has been derived from it. A reload
// starts afresh.
type password struct {
	service *Service
	account *auth.Account
	// derived is made from a clear-text password when a login first needs it, so
	// that starting costs no hashing.
	derived atomic.Pointer[auth.PasswordHash]
	recent  atomic.Pointer[recentPassword]
}

type recentPassword struct {
	digest []byte
	until  time.Time
}

func (p *password) digest(purpose string, text auth.Secret) []byte {
	h := hmac.New(sha256.New, p.service.seed[:])
	for _, part := range []string{purpose, p.account.Home, p.account.Username, text.Reveal()} {
		h.Write(binary.AppendUvarint(nil, uint64(len(part))))
		h.Write([]byte(part))
	}
	return h.Sum(nil)
}

// salting gives a clear-text password a salt of its own that lasts as long as the
// process, through reloads.
func (p *password) salting() auth.Salting {
	if p.account.Hash != nil {
		return p.account.Hash.Salting
	}
	return auth.Salting{
		Salt:       [16]byte(p.digest("salt", p.account.Password)),
		Iterations: cmp.Or(p.account.PasswordOptions.Iterations, p.service.settings.Password.Iterations),
	}
}

func (p *password) hash() (*auth.PasswordHash, *wamp.Abort) {
	if hash := cmp.Or(p.account.Hash, p.derived.Load()); hash != nil {
		return hash, nil
	}
	refusal := p.service.hashing.run(func() *wamp.Abort {
		if p.derived.Load() != nil {
			return nil
		}
		hash, err := auth.HashPassword(p.account.Password, p.salting())
		if err != nil {
			return p.service.broken("hash a password", err)
		}
		p.derived.Store(hash)
		return nil
	})
	return p.derived.Load(), refusal
}

// check judges a password that a client sent as it is.
func (p *password) check(g *guard, peer netip.Addr, offered auth.Secret) *wamp.Abort {
	s, digest := p.service, p.digest("check", offered)
	if p.account.Hash == nil {
		if hmac.Equal(digest, p.digest("check", p.account.Password)) {
			return nil
		}
		return s.fail(g, peer, wrongProof())
	}
	isRecent := func() bool {
		recent := p.recent.Load()
		return recent != nil && s.now().Before(recent.until) && hmac.Equal(digest, recent.digest)
	}
	if isRecent() {
		return nil
	}
	return s.hashing.run(func() *wamp.Abort {
		// Those ahead in the queue may have used up the address's failures, or
		// sent the same password.
		if refusal := s.failures.check(peer, s.now()); refusal != nil || isRecent() {
			return refusal
		}
		if !p.account.Hash.Matches(offered) {
			return s.fail(g, peer, wrongProof())
		}
		p.recent.Store(&recentPassword{digest, s.now().Add(recentPasswordLife)})
		return nil
	})
}
