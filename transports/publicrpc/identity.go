package publicrpc

import (
	"errors"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/local"
	"github.com/patchbay-router/patchbay/actors/service"
	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/internal/caller"
)

// identify finds the caller: by the session with that id if it stands for a login, and
// otherwise by the request's credentials.
func (x *exchange) identify(sessionID string) {
	sessions, s := x.options.Sessions, &x.visit.Session
	login, err := sessions.Load(s, sessionID, x.credentials.Peer.Addr())
	var refusal *caller.Refusal
	switch x.caller, x.refusal = nil, nil; {
	case err != nil:
		x.refusal = x.storeFailed(err)
	case login != nil:
		x.caller = x.Gate.Vouched("session "+login.Identity.AuthID, login, x.credentials)
	case x.scope != "" && x.credentials.Authorization == "":
		program, scope := local.Service(x.settings.Realm, "embedding").Login, x.scope
		if s.ID() != "" {
			scope = "guest" // the session's own
		}
		program.Identity.Permissions = []string{scope}
		x.caller = x.Gate.Vouched("scope "+scope, &program, x.credentials)
	default:
		if x.caller, refusal = x.Gate.Admit(x.credentials); refusal != nil {
			x.refusal = refused(refusal)
		}
	}
	if x.caller != nil {
		login = x.caller.Login
	}
	sessions.Begin(s, login)
}

func refused(refusal *caller.Refusal) *jsonrpc.Error {
	switch {
	case refusal.Status == fasthttp.StatusInternalServerError:
		return jsonrpc.Internal()
	case refusal.Missing:
		return jsonrpc.NewError(jsonrpc.CodeNotAuthorized, "The request has no valid Session-Id or Authorization, and "+refusal.Text)
	}
	return jsonrpc.NewError(jsonrpc.CodeNotAuthorized, refusal.Text)
}

// saveSession stores what a call changed. A login or logout holds for the next entry.
func (x *exchange) saveSession() *jsonrpc.Error {
	replaced, err := x.options.Sessions.Save(&x.visit.Session)
	if replaced || err != nil {
		x.identify(x.visit.Session.ID())
	}
	if err != nil {
		return x.storeFailed(err)
	}
	return nil
}

func (x *exchange) storeFailed(err error) *jsonrpc.Error {
	if errors.Is(err, service.ErrTooManySessions) {
		return x.mapped(wamp.Errorf(wamp.ErrLimitExceeded, "%v", err), "")
	}
	x.storeBroken.Store(true)
	x.options.Hub.Log.Error("cannot use the stored session", "correlation_id", x.trace.CorrelationID, "error", err)
	return jsonrpc.Internal()
}

func (x *exchange) logIn(params wamp.Raw) (wamp.Value, *jsonrpc.Error) {
	offered := caller.Credentials{Authorization: x.credentials.Authorization, Peer: x.credentials.Peer}
	username, hasName := params.Get("username").Text()
	password, hasPassword := params.Get("password").Text()
	switch {
	case hasName && hasPassword:
		offered.Authorization = caller.Basic(username, password)
	case !params.Empty() || offered.Authorization == "":
		return nil, jsonrpc.InvalidParams("rpc.login takes the strings username and password, or else a Basic Authorization header")
	case x.refusal != nil:
		return nil, x.refusal // trying again would count the failure twice
	}
	login, _, refusal := x.Gate.Login(offered)
	switch {
	case refusal != nil:
		return nil, refused(refusal)
	case login.Identity.AuthMethod != auth.MethodPassword:
		// A session would outlast a token, and an open realm has checked nothing.
		return nil, jsonrpc.NewError(jsonrpc.CodeNotAuthorized, "rpc.login needs the password of a user, in a realm that has security on")
	}
	s := &x.visit.Session
	if err := x.options.Sessions.LogIn(s, login); err != nil {
		return nil, x.storeFailed(err)
	}
	if failure := x.saveSession(); failure != nil {
		return nil, failure
	}
	return wamp.Fields{{Key: "session_id", Value: s.ID()}, {Key: "user_id", Value: s.UserID()}, {Key: "permissions", Value: s.Permissions()}}, nil
}

func (x *exchange) logOut(wamp.Raw) (wamp.Value, *jsonrpc.Error) {
	s := &x.visit.Session
	hadOne := s.ID() != ""
	if err := s.LogOut(); err != nil {
		return nil, x.storeFailed(err)
	}
	return hadOne, nil
}
