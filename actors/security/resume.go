package security

import (
	"crypto/hmac"
	"crypto/sha256"
	"net/netip"

	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Sealer returns a function that ties a login from Basic to the password it was checked
// against, or nil for any other login. A seal may be stored: without its key it says
// nothing about the password.
func Sealer(login *session.Login) func(key string) []byte {
	a, ok := login.Access.(*access)
	if !ok || a.applicant.Method != auth.MethodPassword || a.admitted.Account == nil {
		return nil
	}
	return func(key string) []byte { return seal(a.admitted.Account, key) }
}

func seal(account *auth.Account, key string) []byte {
	h := hmac.New(sha256.New, []byte(key))
	h.Write([]byte(account.PasswordHash.Reveal() + "\x00" + account.Password.Reveal()))
	return h.Sum(nil)
}

// Resume admits a user who logged in by password earlier, if that password would still
// be accepted from this address. It does not block.
func (s *Service) Resume(realm, username string, sealed []byte, key string, peer netip.Addr) (*session.Login, error) {
	g := s.guard(realm)
	if g == nil {
		return nil, noSuchRealm(realm)
	}
	a, refusal := s.admit(g, auth.Applicant{AuthID: username, Method: auth.MethodPassword, Peer: peer})
	if refusal != nil {
		return nil, refusal
	}
	if account := a.admitted.Account; account == nil || !hmac.Equal(sealed, seal(account, key)) {
		return nil, wamp.Abortf(wamp.ErrAuthenticationFailed, "the user's password was changed")
	}
	return a.login(auth.MethodPassword), nil
}
