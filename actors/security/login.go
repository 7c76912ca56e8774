package security

import (
	"cmp"
	"crypto/rand"
	"net/netip"
	"slices"
	"strings"
	"unicode"

	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const (
	maxAuthIDLength   = 254
	maxOfferedMethods = 32
)

// attempt is one HELLO on its way to a WELCOME or an ABORT.
type attempt struct {
	*Service
	realm   *guard
	request session.LoginRequest
	peer    netip.Addr
	// authID is as the client wrote it.
	authID  string
	methods []string
	extra   wamp.Dict
	narrow  []string
}

func refuse(refusal *wamp.Abort) session.LoginStep { return session.LoginStep{Refusal: refusal} }

// Begin implements session.Authenticator.
func (s *Service) Begin(request session.LoginRequest) session.LoginStep {
	t := &attempt{Service: s, request: request, peer: request.Transport.Peer.Addr()}
	refusal := t.readHello(request.Hello.Details)
	if refusal == nil {
		t.realm, refusal = s.enter(request.Hello.Realm)
	}
	if refusal == nil {
		t.narrow, refusal = t.realm.RequestedRoles(request.Hello.Details)
	}
	switch {
	case refusal != nil:
		return refuse(refusal)
	case t.realm.Open || t.realm.RefuseConnections:
		return welcome(s.unproved(t.realm, t.authID, t.peer))
	}
	return t.choose()
}

func welcome(login *session.Login, refusal *wamp.Abort) session.LoginStep {
	return session.LoginStep{Login: login, Refusal: refusal}
}

func (t *attempt) readHello(details wamp.Dict) *wamp.Abort {
	options := wamp.Options{Dict: details}
	if t.authID = options.String("authid"); options.Err != nil {
		return wamp.Abortf(wamp.ErrProtocolViolation, "HELLO: %v", options.Err)
	}
	// Some clients write an empty dict as an empty list.
	var ok bool
	if t.extra, ok = details["authextra"].(wamp.Dict); !ok && !wamp.Encode(wamp.MsgPack, details["authextra"]).Empty() {
		return wamp.Abortf(wamp.ErrProtocolViolation, "HELLO: authextra must be a dict")
	}
	offered, ok := details["authmethods"].(wamp.List)
	ok = (ok || details["authmethods"] == nil) && len(offered) <= maxOfferedMethods
	for i := 0; ok && i < len(offered); i++ {
		var method string
		if method, ok = offered[i].(string); !slices.Contains(t.methods, method) {
			t.methods = append(t.methods, method)
		}
	}
	if !ok {
		return wamp.Abortf(wamp.ErrProtocolViolation, "HELLO: authmethods must be a list of at most %d strings", maxOfferedMethods)
	}
	return checkAuthID(t.authID)
}

func checkAuthID(authID string) *wamp.Abort {
	if len(authID) > maxAuthIDLength || strings.ContainsFunc(authID, unicode.IsControl) {
		return wamp.Abortf(auth.ErrNoSuchPrincipal, "an authid has at most %d bytes and no control characters", maxAuthIDLength)
	}
	return nil
}

// unproved admits a client that shows no credential. Only an open realm keeps the
// name it gives.
func (s *Service) unproved(g *guard, authID string, peer netip.Addr, narrow ...string) (*session.Login, *wamp.Abort) {
	applicant := auth.Applicant{Method: auth.MethodAnonymous, Peer: peer, Narrow: narrow}
	if g.Open {
		applicant.AuthID = authID
	}
	a, refusal := s.admit(g, applicant)
	if refusal != nil {
		return nil, refusal
	}
	return a.login(auth.MethodAnonymous), nil
}

// choose takes the first usable method, in the client's order.
func (t *attempt) choose() session.LoginStep {
	var refusal *wamp.Abort
	if slices.Contains(t.methods, auth.MethodCookie) {
		var login *session.Login
		login, refusal = t.byCookie(t.realm, t.request.Cookies, t.peer, t.narrow)
		if refusal == nil || len(t.methods) == 1 {
			return welcome(login, refusal)
		}
	}
	name := auth.FoldName(t.authID)
	unnamed, offersAnonymous := name == "" || name == auth.RoleAnonymous, slices.Contains(t.methods, auth.MethodAnonymous)
	// A client that names a user is never made anonymous unless it asked for nothing else.
	if unnamed && (offersAnonymous || len(t.methods) == 0) || offersAnonymous && len(t.methods) == 1 {
		return welcome(t.unproved(t.realm, "", t.peer, t.narrow...))
	}
	if unnamed && slices.Contains(t.methods, auth.MethodCryptosign) {
		name = t.realm.KeyOwner(t.publicKey())
	}
	if name == "" {
		return refuse(cmp.Or(refusal, wamp.Abortf(auth.ErrNoAuthMethod, "HELLO has no authid and does not offer anonymous")))
	}
	if refusal := t.failures.check(t.peer, t.now()); refusal != nil {
		return refuse(refusal)
	}
	refusal = nil
	for _, method := range t.methods {
		step := t.try(name, method)
		if step.Refusal == nil {
			return step
		}
		if refusal == nil || refusal.Reason == auth.ErrNoAuthMethod && step.Refusal.Reason != auth.ErrNoAuthMethod {
			refusal = step.Refusal
		}
	}
	if refusal == nil {
		_, refusal = t.realm.Admit(auth.Applicant{AuthID: name})
		refusal = cmp.Or(refusal, wamp.Abortf(auth.ErrNoAuthMethod, "HELLO has an authid but no authmethods"))
	}
	return refuse(t.fail(t.realm, t.peer, refusal))
}

func (t *attempt) publicKey() string {
	key, _ := t.extra["pubkey"].(string)
	return strings.ToLower(key)
}

func (t *attempt) try(name, method string) session.LoginStep {
	applicant := auth.Applicant{AuthID: name, Method: method, Peer: t.peer, Narrow: t.narrow}
	switch method {
	case auth.MethodTicket:
		return t.challengeTicket(applicant)
	case auth.MethodTrust, auth.MethodPassword, auth.MethodCRA, auth.MethodSCRAM, auth.MethodCryptosign:
	default:
		_, refusal := t.realm.Admit(auth.Applicant{AuthID: name})
		return refuse(cmp.Or(refusal, wamp.Abortf(auth.ErrNoAuthMethod, "a user cannot log in by %.40q here", method)))
	}
	a, refusal := t.admit(t.realm, applicant)
	secret := t.realm.passwords[name]
	switch {
	case refusal != nil:
		return refuse(refusal)
	case method == auth.MethodTrust:
		return welcome(a.login(method), nil)
	case method == auth.MethodCryptosign:
		return t.challengeKey(a)
	case secret == nil:
		return refuse(wamp.Abortf(auth.ErrNoAuthMethod, "the user has no password"))
	case method == auth.MethodCRA:
		return t.challengeCRA(a.login(method), secret)
	case method == auth.MethodSCRAM:
		return t.challengeSCRAM(a.login(method), secret)
	}
	return t.challenge(method, wamp.Dict{}, func(answer *wamp.Authenticate) (*session.Login, *wamp.Abort) {
		return a.login(method), secret.check(t.realm, t.peer, auth.Secret(answer.Signature))
	})
}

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
