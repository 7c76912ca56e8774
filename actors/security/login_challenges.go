package security

import (
	"cmp"
	"crypto/rand"
	"slices"

	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// challenge asks the limit again at the answer, or a client could collect many
// challenges first and guess afterwards.
func (t *attempt) challenge(method string, extra wamp.Dict, verify func(*wamp.Authenticate) (*session.Login, *wamp.Abort)) session.LoginStep {
	return session.LoginStep{
		Challenge: &wamp.Challenge{Method: method, Extra: extra},
		Verify: func(answer *wamp.Authenticate) session.LoginStep {
			if refusal := t.failures.check(t.peer, t.now()); refusal != nil {
				return refuse(refusal)
			}
			login, refusal := verify(answer)
			if refusal != nil {
				return refuse(refusal)
			}
			return welcome(login, nil)
		},
	}
}

func (t *attempt) judge(proved bool) *wamp.Abort {
	if proved {
		return nil
	}
	return t.fail(t.realm, t.peer, wrongProof())
}

// judgeWithHash asks the limit once more, because getting the hash may have meant waiting.
func (t *attempt) judgeWithHash(secret *password, proves func(*auth.PasswordHash) bool) *wamp.Abort {
	hash, refusal := secret.hash()
	if refusal = cmp.Or(refusal, t.failures.check(t.peer, t.now())); refusal != nil {
		return refusal
	}
	return t.judge(proves(hash))
}

func newNonce() (nonce auth.Nonce) {
	_, _ = rand.Read(nonce[:]) // it never fails
	return nonce
}

func (t *attempt) challengeCRA(login *session.Login, secret *password) session.LoginStep {
	who := login.Identity
	who.Session = t.request.Session
	c := auth.NewCRAChallenge(&who, newNonce(), t.now())
	return t.challenge(auth.MethodCRA, c.Extra(secret.salting()), func(answer *wamp.Authenticate) (*session.Login, *wamp.Abort) {
		return login, t.judgeWithHash(secret, func(hash *auth.PasswordHash) bool { return c.Verify(hash, answer.Signature) })
	})
}

func (t *attempt) challengeSCRAM(login *session.Login, secret *password) session.LoginStep {
	c, err := auth.NewSCRAMChallenge(t.authID, t.extra, secret.salting(), newNonce())
	if err != nil {
		return refuse(wamp.Abortf(wamp.ErrAuthenticationFailed, "%v", err))
	}
	return t.challenge(auth.MethodSCRAM, c.Extra(), func(answer *wamp.Authenticate) (*session.Login, *wamp.Abort) {
		return login, t.judgeWithHash(secret, func(hash *auth.PasswordHash) bool {
			verifier, ok := c.Verify(hash, answer)
			login.AuthExtra = wamp.Fields{{Key: "verifier", Value: verifier}}
			return ok
		})
	})
}

func (t *attempt) challengeKey(a *access) session.LoginStep {
	keys := a.admitted.Account.AuthorizedKeys
	if len(keys) == 0 {
		return refuse(wamp.Abortf(auth.ErrNoAuthMethod, "the user has no authorized_keys"))
	}
	if a.publicKey = t.publicKey(); !slices.Contains(keys, a.publicKey) {
		return refuse(wamp.Abortf(wamp.ErrAuthenticationFailed, "authextra.pubkey is not one of the user's authorized keys"))
	}
	c := auth.CryptosignChallenge(newNonce())
	return t.challenge(auth.MethodCryptosign, c.Extra(), func(answer *wamp.Authenticate) (*session.Login, *wamp.Abort) {
		return a.login(auth.MethodCryptosign), t.judge(c.Verify(a.publicKey, answer.Signature))
	})
}

func (t *attempt) challengeTicket(applicant auth.Applicant) session.LoginStep {
	if t.realm.Accepts(auth.MethodOIDC) && t.realm.Account(applicant.AuthID) == nil {
		// Only the ticket can tell whether a provider vouches for this name.
		applicant.Claims, applicant.Narrow = &auth.Claims{}, nil
	}
	if _, refusal := t.realm.Admit(applicant); refusal != nil {
		return refuse(refusal)
	}
	return t.challenge(auth.MethodTicket, wamp.Dict{}, func(answer *wamp.Authenticate) (*session.Login, *wamp.Abort) {
		ticket, refusal := t.verifyOffered(t.realm, auth.Secret(answer.Signature), t.peer)
		if refusal != nil {
			return nil, refusal
		}
		if auth.FoldName(ticket.AuthID) != applicant.AuthID {
			return nil, t.fail(t.realm, t.peer, wamp.Abortf(wamp.ErrAuthenticationFailed, "the ticket is another user's"))
		}
		return t.byTicket(t.realm, ticket, auth.MethodTicket, t.peer, t.narrow)
	})
}
