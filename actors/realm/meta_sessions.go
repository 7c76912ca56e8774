package realm

import (
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func (r *Registry) provideSessionMetaAPI() {
	provide := func(name string, ownStrings int, takes *signature, serve func(*BuiltinCall) (wamp.Value, *wamp.Error)) {
		r.Provide("wamp.session."+name, Procedure{TakesRealm: true, OwnStrings: ownStrings, clusterWide: true, takes: takes, Serve: func(c *BuiltinCall) (wamp.Payload, *wamp.Error) {
			result, refusal := serve(c)
			if refusal != nil || result == nil {
				return wamp.Payload{}, refusal
			}
			return Returning(result)
		}})
	}
	provide("list", 0, taking(1), func(c *BuiltinCall) (wamp.Value, *wamp.Error) { return c.sessionsByRole() })
	provide("count", 0, taking(1), func(c *BuiltinCall) (wamp.Value, *wamp.Error) { return counted(c.sessionsByRole()) })
	provide("get", 0, taking(1), getSession)
	provide("kill", 0, taking(1, "reason", "message"), killSession)
	provide("kill_all", 0, taking(0, "reason", "message"), func(c *BuiltinCall) (wamp.Value, *wamp.Error) {
		return counted(c.killWhere(func(*wamp.Identity) bool { return true }))
	})
	provide("kill_by_authid", 1, taking(1, "reason", "message"), func(c *BuiltinCall) (wamp.Value, *wamp.Error) {
		authID, refusal := c.StringArg(0, "the authid")
		if refusal != nil {
			return nil, refusal
		}
		folded := auth.FoldName(authID)
		return c.killWhere(func(who *wamp.Identity) bool { return who.AuthID == authID || who.AuthID == folded })
	})
	provide("kill_by_authrole", 1, taking(1, "reason", "message"), func(c *BuiltinCall) (wamp.Value, *wamp.Error) {
		role, refusal := c.StringArg(0, "the authrole")
		if refusal != nil {
			return nil, refusal
		}
		roles := map[string]bool{role: true}
		return counted(c.killWhere(func(who *wamp.Identity) bool { return who.HasRoleIn(roles) }))
	})
}

func counted(sessions []wamp.ID, refusal *wamp.Error) (wamp.Value, *wamp.Error) {
	return len(sessions), refusal
}

func (c *BuiltinCall) sessionsByRole() ([]wamp.ID, *wamp.Error) {
	filter, ok := c.Arg(0).(wamp.List)
	ok = ok || c.Arg(0) == nil
	roles := map[string]bool{}
	for _, item := range filter {
		role, isString := item.(string)
		roles[role], ok = true, ok && isString
	}
	if !ok {
		return nil, wamp.Errorf(wamp.ErrInvalidArgument, "the filter must be a list of authroles")
	}
	var sessions []wamp.ID
	for id, member := range c.keeper.members {
		if !member.gone.Load() && (filter == nil || member.Identity.HasRoleIn(roles)) {
			sessions = append(sessions, id)
		}
	}
	return sessions, nil
}

func (c *BuiltinCall) session() (*Member, *wamp.Error) {
	id, refusal := c.idArg("session")
	if refusal != nil {
		return nil, refusal
	}
	if member := c.keeper.members[id]; member != nil && !member.gone.Load() {
		return member, nil
	}
	return nil, wamp.Errorf(wamp.ErrNoSuchSession, "there is no session %d", id)
}

func getSession(c *BuiltinCall) (wamp.Value, *wamp.Error) {
	member, refusal := c.session()
	if refusal != nil {
		return nil, refusal
	}
	return member.Describe(), nil
}

func killSession(c *BuiltinCall) (wamp.Value, *wamp.Error) {
	dismissal, refusal := c.dismissal()
	if refusal != nil {
		return nil, refusal
	}
	member, refusal := c.session()
	switch {
	case refusal != nil:
		return nil, refusal
	case member == c.Caller:
		return nil, wamp.Errorf(wamp.ErrNoSuchSession, "a session cannot kill itself")
	case member.Transport.Service:
		return nil, wamp.Errorf(wamp.ErrNotAuthorized, "session %d is part of the router", member.Identity.Session)
	}
	c.keeper.kill(member, dismissal)
	return nil, nil
}

func (c *BuiltinCall) killWhere(chosen func(*wamp.Identity) bool) (killed []wamp.ID, refusal *wamp.Error) {
	dismissal, refusal := c.dismissal()
	if refusal != nil {
		return nil, refusal
	}
	for id, member := range c.keeper.members {
		if member != c.Caller && !member.Transport.Service && chosen(&member.Identity) {
			c.keeper.kill(member, dismissal)
			killed = append(killed, id)
		}
	}
	return killed, nil
}

// kill frees the member's names at once, so they are free when the killer gets its result.
func (k *keeper) kill(member *Member, dismissal *Dismissal) {
	if member.Home != nil {
		k.relay(k.out, []*Node{member.Home}, &Killed{member.Identity.Session, *dismissal}, nil, noteSize)
	} else {
		member.Post(k.mailbox.Round(), dismissal)
	}
	k.leave(member)
}

func (c *BuiltinCall) dismissal() (*Dismissal, *wamp.Error) {
	o := wamp.Options{Dict: c.Kwargs}
	d := &Dismissal{Reason: o.String("reason"), Text: o.String("message")}
	if c.Kwargs["reason"] == nil {
		d.Reason = wamp.CloseKilled
	}
	if !wamp.ValidURI(d.Reason, wamp.MatchExact, false) {
		return nil, InvalidURI(d.Reason)
	}
	if o.Err != nil {
		return nil, BadOption(o.Err)
	}
	return d, nil
}
