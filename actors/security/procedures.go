package security

import (
	"cmp"
	"slices"
	"time"

	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// serve answers a built-in call about one realm. A nil value is an empty result.
type serve func(*guard, *realm.BuiltinCall) (wamp.Value, *wamp.Error)

func (s *Service) provide(uri string, procedure realm.Procedure, answer serve) {
	procedure.Serve = func(c *realm.BuiltinCall) (wamp.Payload, *wamp.Error) {
		g := s.guard(c.Realm)
		if g == nil {
			return wamp.Payload{}, callError(noSuchRealm(c.Realm))
		}
		value, refusal := answer(g, c)
		if refusal != nil || value == nil {
			return wamp.Payload{}, refusal
		}
		return realm.Returning(value)
	}
	s.realms.Provide(uri, procedure)
}

func (s *Service) provideProcedures() {
	quick, slow := realm.Procedure{}, realm.Procedure{Blocks: true}
	aboutRealm, aboutName := realm.Procedure{TakesRealm: true, Blocks: true}, realm.Procedure{TakesRealm: true, OwnStrings: 1, Blocks: true}
	always := func(value wamp.Value) serve {
		return func(*guard, *realm.BuiltinCall) (wamp.Value, *wamp.Error) { return value, nil }
	}
	s.provide("bondy.ping", quick, always("pong"))
	s.provide("bondy.cluster.members", quick, func(*guard, *realm.BuiltinCall) (wamp.Value, *wamp.Error) { return s.Nodes(), nil })
	s.provide("bondy.cluster.info", quick, func(*guard, *realm.BuiltinCall) (wamp.Value, *wamp.Error) {
		return wamp.Dict{"node_spec": wamp.Dict{"name": s.node}, "nodes": s.Nodes()}, nil
	})
	s.provide("bondy.session.self", quick, sessionSelf)
	s.provide("bondy.rbac.authorize", realm.Procedure{TakesRealm: true, OwnStrings: 3, Blocks: true}, s.authorize)
	s.provide("bondy.ticket.issue", slow, s.serveIssue)
	s.provide("bondy.ticket.revoke", slow, s.serveRevoke)
	s.provide("bondy.ticket.revoke_all", aboutName, s.serveRevokeAll)
	s.provide("bondy.realm.list", slow, s.listRealms)
	s.provide("bondy.realm.get", quick, s.getRealm)
	s.provide("bondy.user.list", aboutRealm, s.listUsers)
	s.provide("bondy.user.get", aboutName, s.getUser)
	s.provide("bondy.group.list", aboutRealm, listGroups)
	s.provide("bondy.group.get", aboutName, getGroup)
	s.provide("bondy.source.list", aboutRealm, listSources)
	s.provide("bondy.source.get", aboutName, getSources)
}

func callError(refusal *wamp.Abort) *wamp.Error {
	if refusal == nil {
		return nil
	}
	return wamp.Errorf(refusal.Reason, "%s", abortText(refusal))
}

func nameArg(c *realm.BuiltinCall, what string) (string, *wamp.Error) {
	name, refusal := c.StringArg(0, what)
	if len(name) > maxAuthIDLength {
		return "", wamp.Errorf(wamp.ErrInvalidArgument, "%s has at most %d bytes", what, maxAuthIDLength)
	}
	return auth.FoldName(name), refusal
}

func sessionSelf(_ *guard, c *realm.BuiltinCall) (wamp.Value, *wamp.Error) {
	who, details := &c.Caller.Identity, c.Caller.Describe()
	details["realm"], details["session_guid"] = who.Realm, c.Caller.GUID()
	details["x_authroles"], details["x_meta"] = who.Roles, who.Meta
	return details, nil
}

func (s *Service) authorize(g *guard, c *realm.BuiltinCall) (wamp.Value, *wamp.Error) {
	name, badName := nameArg(c, "the authid")
	permission, badPermission := c.StringArg(1, "the permission")
	resource, badResource := c.StringArg(2, "the resource")
	if refusal := cmp.Or(badName, badPermission, badResource); refusal != nil {
		return nil, refusal
	}
	if !wamp.ValidURI(resource, wamp.MatchExact, false) {
		return nil, realm.InvalidURI(resource)
	}
	if permission == realm.PermitCall.String() {
		resource = realm.Canonical(resource) // as a call is judged
	}
	provisioned, refusal := s.provisioned(g, name)
	if provisioned != nil {
		return g.AllowsAccount(provisioned, permission, resource), nil
	}
	return g.Allows(name, permission, resource), callError(refusal)
}

func (s *Service) serveIssue(g *guard, c *realm.BuiltinCall) (wamp.Value, *wamp.Error) {
	who, options := &c.Caller.Identity, wamp.Options{Dict: c.Kwargs}
	if given, isDict := c.Arg(0).(wamp.Dict); isDict && len(c.Args) == 1 && len(c.Kwargs) == 0 {
		options.Dict = given
	} else if len(c.Args) > 0 {
		return nil, wamp.Errorf(wamp.ErrInvalidArgument, "bondy.ticket.issue takes keyword arguments")
	}
	seconds := min(options.Count("expiry_time_secs"), int64(s.settings.Ticket.MaxExpiryTime/time.Second)+1)
	allowSSO, clientTicket := options.Bool("allow_sso", true), auth.Secret(options.String("client_ticket"))
	ticket := &auth.Ticket{AuthID: who.AuthID, AuthMethod: who.AuthMethod, Scope: auth.TicketScope{
		Realm: g.URI, ClientID: cmp.Or(options.String("client_id"), auth.ScopeAll), DeviceID: options.String("device_id"),
	}}
	if options.Err != nil {
		return nil, realm.BadOption(options.Err)
	}
	if seconds == 0 && options.Dict["expiry_time_secs"] != nil {
		return nil, wamp.Errorf(wamp.ErrInvalidArgument, "expiry_time_secs must be at least 1")
	}
	// An outside provider's word must not turn into a ticket that outlasts it.
	a := accessOf(c.Caller)
	if a == nil || a.admitted.Account == nil || a.applicant.Claims != nil {
		return nil, wamp.Errorf(wamp.ErrNotAuthorized, "only a session that logged in as one of the realm's own users may issue tickets")
	}
	if allowed := s.settings.Ticket.AuthMethods; !slices.Contains(allowed, "all") && !slices.Contains(allowed, who.AuthMethod) {
		return nil, wamp.Errorf(wamp.ErrNotAuthorized, "security.ticket.authmethods does not list %s", who.AuthMethod)
	}
	if ticket.AuthRealm = a.admitted.Account.Home; allowSSO && ticket.AuthRealm != g.URI {
		ticket.Scope.Realm = ""
	}
	if clientTicket != "" {
		if refusal := s.nameClient(g, ticket, clientTicket); refusal != nil {
			return nil, refusal
		}
	}
	var token auth.Secret
	refusal := s.change(func() (refusal *wamp.Abort) {
		resource := "bondy.ticket.scope." + ticket.Scope.Kind()
		if !a.current().rights.Allows("bondy.issue", resource, wamp.MatchExact) {
			return wamp.Abortf(wamp.ErrNotAuthorized, "no grant gives bondy.issue on %q", resource)
		}
		token, refusal = s.issue(ticket, time.Duration(seconds)*time.Second)
		return refusal
	})
	if refusal != nil {
		return nil, callError(refusal)
	}
	scope := wamp.Dict{"realm": orNull(ticket.Scope.Realm), "client_id": ticket.Scope.ClientID, "device_id": ticket.Scope.DeviceID}
	return wamp.Dict{"id": ticket.ID, "ticket": token.Reveal(), "issued_at": ticket.IssuedAt, "expires_at": ticket.ExpiresAt, "scope": scope}, nil
}

// nameClient ties a ticket to the application that shows its own.
func (s *Service) nameClient(g *guard, ticket *auth.Ticket, clientTicket auth.Secret) *wamp.Error {
	client, _, refusal := s.verify(clientTicket)
	if refusal == nil {
		refusal = ticketFits(g.Policy, client, auth.MethodTicket)
	}
	if refusal == nil {
		_, refusal = g.Admit(auth.Applicant{AuthID: auth.FoldName(client.AuthID)})
	}
	switch named := ticket.Scope.ClientID; {
	case refusal != nil && refusal.Reason == wamp.ErrInternal:
		return callError(refusal)
	case refusal != nil:
		return wamp.Errorf(wamp.ErrInvalidArgument, "client_ticket: %s", abortText(refusal))
	case client.Scope.ClientID != auth.ScopeAll || client.AuthID == ticket.AuthID:
		return wamp.Errorf(wamp.ErrInvalidArgument, "client_ticket must be another user's, and itself tied to no client")
	case named != auth.ScopeAll && auth.FoldName(named) != client.AuthID:
		return wamp.Errorf(wamp.ErrInvalidArgument, "client_id is not the holder of client_ticket")
	}
	ticket.IssuedBy, ticket.Scope.ClientID = client.AuthID, client.AuthID
	return nil
}

// serveRevoke revokes the ticket it is given, or else the one the caller logged in with.
func (s *Service) serveRevoke(g *guard, c *realm.BuiltinCall) (wamp.Value, *wamp.Error) {
	if a := accessOf(c.Caller); len(c.Args) == 0 && a != nil && a.ticket != nil {
		return nil, callError(s.revoke(a.ticket))
	}
	token, badArgument := c.StringArg(0, "the ticket")
	if badArgument != nil {
		return nil, badArgument
	}
	ticket, _, refusal := s.genuine(auth.Secret(token))
	if refusal == nil && g.URI != auth.MasterRealmURI {
		refusal = ticketFits(g.Policy, ticket, auth.MethodTicket)
	}
	switch {
	case refusal == nil:
		return nil, callError(s.revoke(ticket))
	case refusal.Reason == wamp.ErrInternal:
		return nil, callError(refusal)
	}
	return nil, wamp.Errorf(wamp.ErrInvalidArgument, "%s", abortText(refusal))
}

func (s *Service) serveRevokeAll(g *guard, c *realm.BuiltinCall) (wamp.Value, *wamp.Error) {
	name, refusal := nameArg(c, "the authid")
	if refusal != nil {
		return nil, refusal
	}
	return nil, callError(s.revokeAll(g, name))
}
