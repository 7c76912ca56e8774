package realm

import (
	"fmt"
	"net/netip"
	"sync/atomic"

	"github.com/google/uuid"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Member is a session as the realm and other sessions see it: an address, a
// byte count and an identity. Anything with a mailbox can be one.
type Member struct {
	tree.Mailbox
	Queue Queue

	// These are set before the member joins and never change.
	Identity  wamp.Identity
	Access    Access // nil allows everything
	Features  Features
	Transport Transport
	// Home is the node that the session is connected to, or nil for this one.
	Home *Node

	gone atomic.Bool

	// The realm actor owns these.
	seats      map[wamp.ID]*Seat // by route
	held       [2]int32          // by kind
	testaments []testament
}

// Transport describes how a session is connected.
type Transport struct {
	// Kind is "websocket", "rawsocket", "internal" and so on.
	Kind string
	// Protocol is the serializer or subprotocol, if there is one.
	Protocol string
	// Peer is the client's address, where it has one.
	Peer netip.AddrPort
	TLS  bool
	// Service marks a session that the router runs for itself, such as a gateway
	// callee. Clients cannot kill it, and it may choose its calls' default timeout.
	Service bool
}

// Features are the things a client announced that change what it may be sent.
type Features struct {
	Interrupt, ProgressiveInvocations              bool
	CalleePassthru, CallerPassthru                 bool
	SubscriptionRevocation, RegistrationRevocation bool
}

// Permission is something that a grant allows on a URI.
type Permission uint8

// The permissions that routing asks about.
const (
	PermitCall Permission = iota
	PermitCancel
	PermitRegister
	PermitUnregister
	PermitPublish
	PermitSubscribe
	PermitUnsubscribe
)

var permissionNames = [...]string{
	"wamp.call", "wamp.cancel", "wamp.register", "wamp.unregister",
	"wamp.publish", "wamp.subscribe", "wamp.unsubscribe",
}

// String is the permission's name in a grant.
func (p Permission) String() string { return permissionNames[p] }

// Access decides what one session may do. It is used from several goroutines,
// never blocks, and always reflects the current grants.
type Access interface {
	// Allows reports whether the permission holds for everything the pattern can match.
	Allows(permission Permission, pattern string, match wamp.Match) bool
	// Withdrawn says why the session may no longer stay, or is nil.
	Withdrawn() error
}

// Authorize returns the error that refuses the member, or nil.
func (m *Member) Authorize(permission Permission, pattern string, match wamp.Match) *wamp.Error {
	if m.Access == nil || m.Access.Allows(permission, pattern, match) {
		return nil
	}
	return wamp.Errorf(wamp.ErrNotAuthorized, "no grant gives %s on %q", permission, pattern)
}

// Depart takes the member out of routing at once, ahead of the realm's tidying up.
func (m *Member) Depart() {
	m.gone.Store(true)
	m.Queue.close()
}

// Describe returns the member's details as the meta API shows them.
func (m *Member) Describe() wamp.Dict {
	transport := wamp.Dict{"type": m.Transport.Kind, "is_secure": m.Transport.TLS}
	if m.Transport.Protocol != "" {
		transport["protocol"] = m.Transport.Protocol
	}
	if m.Transport.Peer.IsValid() {
		transport["peername"] = m.Transport.Peer.String()
	}
	who := &m.Identity
	return wamp.Dict{
		"session": who.Session, "authid": who.AuthID, "authrole": who.AuthRole,
		"authmethod": who.AuthMethod, "authprovider": who.AuthProvider, "transport": transport,
	}
}

// Disclose adds the member's identity to details, as its "caller" or "publisher".
func (m *Member) Disclose(details wamp.Dict, as string, withClaims bool) wamp.Dict {
	details = wamp.With(details, as, m.Identity.Session)
	if withClaims {
		details[as+"_authid"], details[as+"_authrole"] = m.Identity.AuthID, m.Identity.AuthRole
	}
	return details
}

// GUID names the session uniquely across realms and restarts.
func (m *Member) GUID() string {
	return uuid.NewSHA1(uuid.NameSpaceURL, fmt.Appendf(nil, "%s/%d", m.Identity.Realm, m.Identity.Session)).String()
}
