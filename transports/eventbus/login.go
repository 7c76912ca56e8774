package eventbus

import (
	"net/netip"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/internal/protocol/eventbus"
	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/internal/caller"
)

// client is someone whom the realm has admitted.
type client struct {
	login *session.Login
	// user is nil for an anonymous client.
	user *jsonrpc.Rights
	// principal is equal for two HTTP requests of one client.
	principal principal
}

// principal is a user or, for want of one, an address.
type principal struct {
	authID string
	peer   netip.Addr
}

// admit checks credentials. It may block.
func (b *Bridge) admit(credentials caller.Credentials) (*client, *caller.Refusal) {
	login, _, refusal := b.gate.Login(credentials)
	if refusal != nil {
		return nil, refusal
	}
	who := &login.Identity
	if who.AuthMethod == auth.MethodAnonymous {
		return &client{login: login, principal: principal{peer: credentials.Peer.Addr()}}, nil
	}
	rights := jsonrpc.RightsOf(who.Roles, who.Permissions)
	return &client{login, &rights, principal{authID: who.AuthID}}, nil
}

// may asks the realm's grants, for a refusal that has to be known before the session's.
func (cl *client) may(permission realm.Permission, uri string) bool {
	return cl.login.Access == nil || cl.login.Access.Allows(permission, uri, wamp.MatchExact)
}

// bridgeAccess adds to a client's grants what the bridge does on its own account: it passes
// on replies to replies, and withdraws the rest of a consumer that has lost one half.
type bridgeAccess struct{ realm.Access }

func (a bridgeAccess) Allows(permission realm.Permission, pattern string, match wamp.Match) bool {
	switch permission {
	case realm.PermitUnregister, realm.PermitUnsubscribe:
		return true
	case realm.PermitCall, realm.PermitRegister:
		if eventbus.IsFollowUpProcedure(pattern) {
			return true
		}
	}
	return a.Access.Allows(permission, pattern, match)
}

// Unwrap lets the security procedures find the ticket behind a session.
func (a bridgeAccess) Unwrap() realm.Access { return a.Access }

var helloDetails = wamp.Dict{"roles": wamp.Dict{
	"callee":     wamp.Dict{"features": wamp.Dict{"call_canceling": true, "registration_revocation": true}},
	"subscriber": wamp.Dict{"features": wamp.Dict{"subscription_revocation": true}},
}}

// open starts the session of an admitted client.
func (c *conn) open(round *tree.Round, admitted *client) {
	login := *admitted.login
	if login.Access != nil {
		login.Access = bridgeAccess{login.Access}
	}
	start := func(*tree.Round) {}
	c.do(round, func() {
		if c.closed {
			return
		}
		var s *session.Session
		s, start = c.bridge.hub.New((*peer)(c), session.Options{Transport: c.transport(), Login: &login})
		c.client = admitted
		c.session.Store(s)
		c.tell(&wamp.Hello{Realm: login.Identity.Realm, Details: helloDetails}, 0)
		c.proceed()
	})
	start(round) // outside the mutex, because a refused start calls the peer at once
}

// authenticate logs a TCP client in by its first request, and reports false while that is
// under way. A ping without credentials does not count: clients send those on their own.
func (c *conn) authenticate(r *eventbus.Request) (ready bool) {
	if c.client != nil && c.from.Authorization == "" {
		return true
	}
	name, offered := r.Header(fasthttp.HeaderAuthorization)
	if c.client != nil {
		// A client that repeats its credentials in every message must not hand them out.
		if auth.Secret(offered) == c.from.Authorization {
			delete(r.Headers, name)
		}
		return true
	}
	if r.Op == eventbus.Ping && offered == "" {
		return true
	}
	c.busy, c.from.Authorization = true, auth.Secret(offered)
	go c.logIn(c.from)
	return false
}

func (c *conn) logIn(credentials caller.Credentials) {
	defer c.contain()
	var round tree.Round
	defer round.Run()
	admitted, refusal := c.bridge.admit(credentials)
	if refusal == nil {
		c.open(&round, admitted)
		return
	}
	c.do(&round, func() {
		c.refuseNext(loginRefusal(refusal))
		c.proceed()
	})
}

func loginRefusal(refusal *caller.Refusal) *eventbus.Refusal {
	switch {
	case refusal.Missing:
		return &eventbus.Refusal{Reason: eventbus.NotLoggedIn}
	case refusal.Status >= fasthttp.StatusInternalServerError:
		return &eventbus.Refusal{Reason: eventbus.Unavailable, Detail: refusal.Text}
	default:
		return &eventbus.Refusal{Reason: eventbus.AccessDenied, Detail: refusal.Text}
	}
}
