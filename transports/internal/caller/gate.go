// Package caller is the one way into a realm for the faces that speak HTTP. A [Gate]
// turns a request's credentials into a [Caller], which makes calls on pooled sessions.
//
// A session serves one request at a time, and only ever for the same credentials from
// the same address. So whatever holds a session back, fills it or ends it touches that
// one request, even among anonymous callers behind one proxy.
package caller

import (
	"crypto/sha256"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/actors/security"
	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/internal/contain"
)

const (
	// maxCallers and maxIdleSessions bound what a gate keeps between requests.
	maxCallers, maxIdleSessions = 4096, 4096
	// A session or a caller that goes unused for a whole sweepPeriod is dropped.
	sweepPeriod = 30 * time.Second
)

// Gate admits callers to one realm. It is safe for concurrent use.
type Gate struct {
	hub         *session.Hub
	security    *security.Service
	realm, kind string
	issuer      *issuer // nil if there is none

	mu      sync.Mutex
	callers map[callerKey]*Caller
	idle    int
	// sweeps counts the periods. The sweeper runs only while there are callers.
	sweeps  int
	sweeper *time.Timer
	closed  bool
}

type callerKey struct {
	peer netip.Addr
	tls  bool
	// proof is a digest of the credentials, and zero where there are none.
	proof [sha256.Size]byte
}

// New returns a gate whose sessions show kind, such as "jsonrpc", as their transport.
func New(hub *session.Hub, guard *security.Service, realmURI, kind string, outside config.JWT) *Gate {
	return &Gate{
		hub: hub, security: guard, realm: realmURI, kind: kind,
		issuer: newIssuer(outside, hub.Log), callers: map[callerKey]*Caller{},
	}
}

// Realm is the realm's routing tables, or nil if it has been removed.
func (g *Gate) Realm() *realm.Realm { return g.hub.Realms.Get(g.realm) }

// Admit says who sent a request. Credentials are checked every time, so it may block.
func (g *Gate) Admit(c Credentials) (*Caller, *Refusal) {
	key := callerKey{peer: c.Peer.Addr(), tls: c.TLS}
	if c.Authorization != "" || len(c.Cookies) > 0 {
		key.proof = sha256.Sum256(fmt.Appendf(nil, "offered %q %q", c.Authorization.Reveal(), c.Cookies))
	} else if known := g.find(key); known != nil {
		return known, nil
	}
	login, claims, refusal := g.Login(c)
	if refusal != nil {
		return nil, refusal
	}
	return g.keep(key, c, login, claims), nil
}

// As admits a user on the router's own word, or anonymous if username is empty. Of the
// credentials only the connection counts.
func (g *Gate) As(username string, from Credentials) (*Caller, *Refusal) {
	if username == "" {
		return g.Admit(Credentials{Peer: from.Peer, TLS: from.TLS})
	}
	login, err := g.security.As(g.realm, username)
	if err != nil {
		return nil, refusalOf(err)
	}
	return g.Vouched("user "+username, login, from), nil
}

// Vouched returns the caller for a login that the face has established itself. Logins
// that are given the same name share their sessions.
func (g *Gate) Vouched(name string, login *session.Login, from Credentials) *Caller {
	key := callerKey{from.Peer.Addr(), from.TLS, sha256.Sum256([]byte("vouched " + name))}
	return g.keep(key, from, login, wamp.Raw{})
}

func (g *Gate) find(key callerKey) *Caller {
	g.mu.Lock()
	known := g.callers[key]
	if known != nil {
		known.used = g.sweeps
	}
	g.mu.Unlock()
	if known == nil || !known.Valid() {
		return nil
	}
	return known
}

func (g *Gate) keep(key callerKey, from Credentials, login *session.Login, claims wamp.Raw) *Caller {
	if known := g.find(key); known != nil && sameRights(&known.Login.Identity, &login.Identity) {
		return known
	}
	c := &Caller{Login: login, Claims: claims, gate: g, transport: realm.Transport{Kind: g.kind, Peer: from.Peer, TLS: from.TLS}}
	g.mu.Lock()
	defer g.mu.Unlock()
	if c.used, c.dropped = g.sweeps, g.closed; g.closed {
		return c
	}
	if g.callers[key] != nil {
		g.drop(key)
	}
	for other := range g.callers {
		if len(g.callers) < maxCallers {
			break
		}
		g.drop(other)
	}
	if g.callers[key] = c; g.sweeper == nil {
		g.sweeper = time.AfterFunc(sweepPeriod, g.sweep)
	}
	return c
}

func sameRights(a, b *wamp.Identity) bool {
	return a.AuthMethod == b.AuthMethod && a.AuthRole == b.AuthRole && slices.Equal(a.Permissions, b.Permissions)
}

// drop leaves the caller's requests in flight alone. It needs g.mu.
func (g *Gate) drop(key callerKey) {
	c := g.callers[key]
	delete(g.callers, key)
	c.dropped = true
	g.closeIdle(c, len(c.idle))
}

// closeIdle ends a caller's longest unused sessions. It needs g.mu.
func (g *Gate) closeIdle(c *Caller, count int) {
	for _, l := range c.idle[:count] {
		l.close()
	}
	c.idle, g.idle = slices.Delete(c.idle, 0, count), g.idle-count
}

func (g *Gate) sweep() {
	defer contain.Panic(g.hub.Log, "closing idle sessions")
	g.mu.Lock()
	defer g.mu.Unlock()
	for key, c := range g.callers {
		if c.used < g.sweeps {
			g.drop(key)
			continue
		}
		stale := 0
		for stale < len(c.idle) && c.idle[stale].used < g.sweeps {
			stale++
		}
		g.closeIdle(c, stale)
	}
	if g.sweeps++; len(g.callers) == 0 {
		g.sweeper = nil
	} else {
		g.sweeper.Reset(sweepPeriod)
	}
}

// Close ends the idle sessions, and keeps no more.
func (g *Gate) Close() {
	g.mu.Lock()
	defer g.mu.Unlock()
	for key := range g.callers {
		g.drop(key)
	}
	if g.closed = true; g.sweeper != nil {
		g.sweeper.Stop()
	}
}
