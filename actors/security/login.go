package security

import (
	"cmp"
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
