package session

import (
	"fmt"
	"time"

	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// opening is the state that a session needs only until its WELCOME.
type opening struct {
	hello   *wamp.Hello
	login   *Login
	cookies map[string]string
	verify  func(*wamp.Authenticate) LoginStep
}

func (m *machine) handleOutsideRealm(message wamp.Message) {
	switch message := message.(type) {
	case *wamp.Abort:
		m.close(causeGoodbye, Closure{Reason: wamp.CloseNormal})
		return
	case *wamp.Goodbye:
		if m.phase == phaseLeaving {
			m.close(m.cause, m.closure)
			return
		}
	case *wamp.Hello:
		if m.phase == phaseGreeting {
			m.hello(message)
			return
		}
	case *wamp.Authenticate:
		if m.phase == phaseChallenged {
			verify := m.opening.verify
			m.authenticate(message, func() LoginStep { return verify(message) })
			return
		}
	}
	// A client that has not yet read the router's GOODBYE may still be talking.
	if m.phase != phaseLeaving {
		m.violate("%s is not allowed before the session is open", message.Type())
	}
}

func (m *machine) hello(hello *wamp.Hello) {
	m.opening.hello = hello
	roles, isDict := hello.Details["roles"].(wamp.Dict)
	if list, isList := hello.Details["roles"].(wamp.List); !isDict && hello.Details["roles"] != nil && (!isList || len(list) > 0) {
		m.violate("HELLO: roles must be a dict")
		return
	}
	m.member.Features = announcedFeatures(roles)
	switch login := m.opening.login; {
	case !wamp.ValidURI(hello.Realm, wamp.MatchExact, false):
		m.abort(causeRefused, wamp.Abortf(wamp.ErrInvalidURI, "%s", realm.InvalidURI(hello.Realm).Text()))
	case m.hub.draining.Load() && !m.member.Transport.Service:
		m.abort(causeShutdown, wamp.Abortf(wamp.CloseSystemShutdown, "the router is shutting down"))
	case login != nil && login.Identity.Realm != hello.Realm:
		m.abort(causeRefused, wamp.Abortf(wamp.ErrNotAuthorized, "the credentials are for another realm"))
	case login != nil:
		m.continueLogin(LoginStep{Login: login})
	default:
		request := LoginRequest{Session: m.id, Hello: hello, Transport: m.member.Transport, Cookies: m.opening.cookies}
		m.authenticate(hello, func() LoginStep { return m.hub.Authenticator.Begin(request) })
	}
}

func announcedFeatures(roles wamp.Dict) realm.Features {
	has := func(role, feature string) bool {
		details, _ := roles[role].(wamp.Dict)
		features, _ := details["features"].(wamp.Dict)
		return features[feature] == true
	}
	return realm.Features{
		Interrupt:              has("callee", "call_canceling"),
		ProgressiveInvocations: has("callee", "progressive_call_invocations") || has("callee", "progressive_calls"),
		CalleePassthru:         has("callee", "payload_passthru_mode"),
		CallerPassthru:         has("caller", "payload_passthru_mode"),
		SubscriptionRevocation: has("subscriber", "subscription_revocation"),
		RegistrationRevocation: has("callee", "registration_revocation"),
	}
}

// authenticate runs a step that may hash a password or read the disk.
func (m *machine) authenticate(message wamp.Message, step func() LoginStep) {
	m.awaiting = message
	go func() {
		done := &loginDone{LoginStep{Refusal: wamp.Abortf(wamp.ErrInternal, "the login could not be checked")}}
		defer func() {
			if reason := recover(); reason != nil {
				m.hub.Log.Error("authentication failed unexpectedly", "reason", fmt.Sprint(reason))
			}
			m.member.Post(nil, done)
		}()
		done.LoginStep = step()
	}()
}

func (m *machine) continueLogin(step LoginStep) {
	m.awaiting = nil
	switch {
	case m.phase > phaseChallenged:
	case step.Challenge != nil:
		m.phase, m.opening.verify = phaseChallenged, step.Verify
		m.send(step.Challenge)
	case step.Login != nil:
		m.join(step.Login)
	default:
		m.abort(causeRefused, step.Refusal)
	}
}

func (m *machine) join(login *Login) {
	hello := m.opening.hello
	m.opening.login = login
	m.member.Identity, m.member.Access = login.Identity, login.Access
	m.member.Identity.Session, m.member.Identity.Realm = m.id, hello.Realm
	target := m.hub.Realms.Get(hello.Realm)
	if target == nil || !target.Post(m.round(), &realm.Join{Member: &m.member}) {
		m.abort(causeRefused, wamp.Abortf(wamp.ErrNoSuchRealm, "there is no realm %q", hello.Realm))
		return
	}
	m.realm, m.phase, m.awaiting = target, phaseJoining, hello
}

func (m *machine) welcome(answer *realm.Answer) {
	if refusal, refused := answer.Message.(*wamp.Abort); refused {
		m.abort(causeRefused, refusal)
		return
	}
	login, who := m.opening.login, &m.member.Identity
	m.phase, m.opening, m.deadline = phaseOpen, nil, 0
	m.joined.Store(true)
	if m.stopTimer(); !login.Expires.IsZero() {
		m.setDeadline(time.Until(login.Expires))
	}
	welcome := &wamp.Welcome{Session: m.id, Details: wamp.Dict{
		"agent": "patchbay", "roles": m.realm.Roles, "realm": who.Realm,
		"authid": who.AuthID, "authrole": who.AuthRole, "authmethod": who.AuthMethod, "authprovider": who.AuthProvider,
		"authextra": append(wamp.Fields{
			{Key: "node", Value: m.hub.node}, {Key: "session_guid", Value: m.member.GUID()}, {Key: "meta", Value: who.Meta},
		}, login.AuthExtra...),
	}}
	if !m.send(welcome) {
		// The smallest size that a RawSocket client may announce cannot hold the features.
		welcome.Details = wamp.Dict{
			"roles":  wamp.Dict{"broker": wamp.Dict{}, "dealer": wamp.Dict{}},
			"authid": who.AuthID, "authrole": who.AuthRole, "authmethod": who.AuthMethod, "authextra": login.AuthExtra,
		}
		if !m.send(welcome) {
			m.abort(causeTooLarge, &wamp.Abort{Reason: wamp.ErrPayloadSizeExceeded})
		}
	}
}
