// Package security admits clients to realms and says what they may do there. It
// gives the rules of protocol/auth their clock, randomness, disk and limits.
//
// It has no actor. Logins may block, so they run on goroutines of their own, and
// what routing reads is immutable and published through an atomic pointer.
package security

import (
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/store"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const (
	authProvider     = auth.MasterRealmURI
	maxCreatedRealms = 1000
	// maxWaiting bounds the queue for hashing, and the one for the disk.
	maxWaiting = 1024
)

// Service is a router's security. Unless their comments say otherwise its methods
// may block, and their errors are a *wamp.Abort that a client may be shown.
type Service struct {
	// Nodes names the nodes that are up. A cluster replaces it before any session opens.
	Nodes func() []string

	settings config.Security
	node     string
	realms   *realm.Registry
	store    *store.Store
	log      *slog.Logger
	now      func() time.Time
	// seed keys the salts of clear-text passwords and the digests of recent ones.
	seed [32]byte

	failures      *failureTable
	hashing, disk *gate

	guards atomic.Pointer[map[string]*guard]
	// epoch rises after every change that may withdraw someone's access.
	epoch   atomic.Uint64
	revoked revocations
	// generatedKeys caches, by realm, the []auth.SigningKey in the store.
	generatedKeys sync.Map
	// readingKeys keeps an older reading from replacing a newer one.
	readingKeys sync.Mutex

	// changing orders reloads and ticket changes, so that no ticket slips past the
	// reload that should revoke it.
	changing sync.Mutex
}

// guard is one realm's policy and what has been derived from it.
type guard struct {
	*auth.Policy
	passwords map[string]*password
	// created marks a realm that a client named into being.
	created bool
}

// New adds the configured realms to the registry, and the bondy.* procedures to
// them all. Call it before any session opens.
func New(cfg *config.Config, realms *realm.Registry, st *store.Store, log *slog.Logger) (*Service, error) {
	s := &Service{
		settings: cfg.Security, node: cfg.NodeName(), realms: realms, store: st, log: log, now: time.Now,
		failures: newFailureTable(cfg.Limits.FailedLogins, cfg.Limits.FailedLoginsPeriod),
		hashing:  newGate(max(1, runtime.GOMAXPROCS(0)/2), maxWaiting),
		disk:     newGate(1, maxWaiting),
	}
	_, _ = rand.Read(s.seed[:]) // it never fails
	s.guards.Store(&map[string]*guard{})
	s.Nodes = func() []string { return []string{s.node} }
	s.provideProcedures()
	s.followCluster()
	if err := s.Load(cfg.Realms); err != nil {
		return nil, err
	}
	return s, nil
}

// Load replaces the realms, and applies them to live sessions. If it fails the old
// ones stay. Its error is for the operator.
func (s *Service) Load(realms []auth.Realm) error {
	rules := auth.SpecRules{MinPasswordLength: s.settings.Password.MinLength, MaxPasswordLength: s.settings.Password.MaxLength}
	realms, problems := auth.ResolveRealms(realms, rules)
	if i := slices.IndexFunc(problems, func(p auth.SpecProblem) bool { return !p.Warning }); i >= 0 {
		return fmt.Errorf("%s", problems[i])
	}
	policies, err := auth.Compile(realms)
	if err != nil {
		return err
	}
	s.changing.Lock()
	defer s.changing.Unlock()
	old, guards := *s.guards.Load(), make(map[string]*guard, len(policies))
	for uri, policy := range policies {
		guards[uri] = s.newGuard(policy)
	}
	if err := s.revokeHolders(formerHolders(old, guards)); err != nil {
		return fmt.Errorf("cannot revoke the tickets of changed users: %w", err)
	}
	for uri, g := range old {
		if g.created && guards[uri] == nil {
			guards[uri] = g
		}
	}
	for uri := range guards {
		s.realms.Add(uri)
	}
	s.guards.Store(&guards)
	for uri := range old {
		if guards[uri] == nil {
			s.realms.Remove(uri)
		}
	}
	s.recheck()
	return nil
}

func (s *Service) newGuard(policy *auth.Policy) *guard {
	g := &guard{Policy: policy, passwords: map[string]*password{}}
	for _, user := range policy.Users {
		if account := policy.Account(user.Username); account.HasPassword() {
			g.passwords[user.Username] = &password{service: s, account: account}
		}
	}
	return g
}

// formerHolders lists the users who are gone, or have lost a credential that may
// have earned them tickets.
func formerHolders(old, next map[string]*guard) (holders []holder) {
	for uri, g := range old {
		for _, user := range g.Users {
			was := g.Account(user.Username)
			var is *auth.Account
			if next[uri] != nil {
				is = next[uri].Account(user.Username)
			}
			lost := func(key string) bool { return !slices.Contains(is.AuthorizedKeys, key) }
			if is == nil || was.HasPassword() && !samePassword(was, is) || slices.ContainsFunc(was.AuthorizedKeys, lost) {
				holders = append(holders, holder{uri, user.Username})
			}
		}
	}
	return holders
}

func samePassword(a, b *auth.Account) bool {
	return a.Password == b.Password && a.PasswordHash == b.PasswordHash
}

func (s *Service) recheck() {
	s.epoch.Add(1)
	s.realms.Recheck()
}

func (s *Service) guard(uri string) *guard { return (*s.guards.Load())[uri] }

// Policy returns a realm's current policy, or nil. It does not block.
func (s *Service) Policy(uri string) *auth.Policy {
	if g := s.guard(uri); g != nil {
		return g.Policy
	}
	return nil
}

// enter returns the guard of a realm that a client names, creating the realm if
// the router is set to.
func (s *Service) enter(uri string) (*guard, *wamp.Abort) {
	if g := s.guard(uri); g != nil {
		return g, nil
	}
	if !s.settings.AutoCreateRealms || !wamp.ValidURI(uri, wamp.MatchExact, false) {
		return nil, noSuchRealm(uri)
	}
	s.changing.Lock()
	defer s.changing.Unlock()
	guards, created := maps.Clone(*s.guards.Load()), 0
	if g := guards[uri]; g != nil {
		return g, nil
	}
	for _, g := range guards {
		if g.created {
			created++
		}
	}
	if created >= maxCreatedRealms {
		return nil, wamp.Abortf(wamp.ErrLimitExceeded, "clients have already created %d realms", maxCreatedRealms)
	}
	guards[uri] = &guard{Policy: &auth.Policy{Realm: auth.Realm{URI: uri, Open: true}}, created: true}
	s.realms.Add(uri)
	s.guards.Store(&guards)
	s.log.Info("created an open realm that a client named", "realm", uri)
	return guards[uri], nil
}

func noSuchRealm(uri string) *wamp.Abort {
	return wamp.Abortf(wamp.ErrNoSuchRealm, "there is no realm %.200q", uri)
}

// broken logs a fault of the router's own, and tells the client only that much.
func (s *Service) broken(doing string, err error) *wamp.Abort {
	s.log.Error("cannot "+doing, "error", err)
	if errors.Is(err, store.ErrNoMajority) {
		return wamp.Abortf(wamp.ErrUnavailable, "the router cannot %s, as it does not reach a majority of its cluster", doing)
	}
	return wamp.Abortf(wamp.ErrInternal, "the router cannot %s; its log has the cause", doing)
}

// asError keeps a nil refusal from becoming an error that is not nil.
func asError(refusal *wamp.Abort) error {
	if refusal == nil {
		return nil
	}
	return refusal
}
