// Package realm holds the routing tables, and what sessions need to reach each
// other through them.
//
// Writes go through a realm's actor; reads do not. Session actors look up callees
// and subscribers concurrently and post to them directly, so calls and events never
// queue at the realm.
package realm

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Realm is one routing domain. It outlives the restarts of its actor.
type Realm struct {
	URI string
	// Roles is the "roles" of a WELCOME to this realm.
	Roles wamp.Raw

	registry *Registry
	settings *config.WAMP
	mailbox  tree.Mailbox
	tables   [2]table // by kind

	// The actor owns these.
	members  map[wamp.ID]*Member
	retained retention
	// wants holds each node's subscriptions, false if it has yet to repeat them.
	wants     map[*Node]map[*Route]bool
	dissolved bool
	// unfinished is the message in hand, which a restart must still answer.
	unfinished any
}

// Post sends the realm's actor a Join, Leave, Request or Report. It reports false if the
// realm no longer exists.
func (r *Realm) Post(round *tree.Round, message any) bool { return r.mailbox.Post(round, message) }

// Survey describes the realm, with up to that many of its procedures.
func (r *Realm) Survey(ctx context.Context, procedures int) (Survey, error) {
	reply := make(chan Survey, 1)
	if !r.Post(nil, survey{procedures, reply}) {
		return Survey{URI: r.URI}, nil
	}
	select {
	case s := <-reply:
		return s, nil
	case <-ctx.Done():
		return Survey{}, ctx.Err()
	}
}

// Procedures ranges over the exactly matched procedures that start with prefix.
// Like routing, it does not involve the actor.
func (r *Realm) Procedures(prefix string) func(yield func(string) bool) {
	return func(yield func(string) bool) {
		r.tables[registration].index.Under(prefix, wamp.MatchExact)(func(route *Route) bool { return yield(route.URI) })
	}
}

// Registration returns the route that a call of procedure would take, or nil.
func (r *Realm) Registration(procedure string) *Route {
	return r.tables[registration].index.Best(procedure)
}

// Registry holds a router's realms.
type Registry struct {
	// Cluster is nil on a single node. It is set before any realm is added.
	Cluster Cluster

	tree       *tree.Tree
	log        *slog.Logger
	settings   config.WAMP
	seatLimits [2]int // by kind
	builtins   map[string]Procedure

	lastRouteID atomic.Uint64
	lastAsk     atomic.Uint64
	lastStamp   atomic.Int64
	// Retention's limits are for all realms together.
	retainedCount, retainedBytes atomic.Int64

	mu     sync.RWMutex
	realms map[string]*Realm
}

// NewRegistry returns a registry with no realms yet.
func NewRegistry(t *tree.Tree, settings config.WAMP, limits config.Limits, log *slog.Logger) *Registry {
	r := &Registry{
		tree: t, log: log, settings: settings, realms: map[string]*Realm{}, builtins: map[string]Procedure{},
		seatLimits: [2]int{subscription: limits.MaxSubscriptions, registration: limits.MaxRegistrations},
	}
	r.provideMetaAPI()
	return r
}

// Get returns a realm, or nil.
func (r *Registry) Get(uri string) *Realm {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.realms[uri]
}

// All returns the realms in order of URI.
func (r *Registry) All() []*Realm {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return slices.SortedFunc(maps.Values(r.realms), func(a, b *Realm) int { return strings.Compare(a.URI, b.URI) })
}

// Add returns the realm with that URI, starting it if there is none.
func (r *Registry) Add(uri string) *Realm {
	r.mu.Lock()
	realm, exists := r.realms[uri]
	if !exists {
		realm = r.newRealm(uri)
		r.realms[uri] = realm
	}
	r.mu.Unlock()
	if !exists {
		r.tree.Start(tree.Spec{
			Path: "realm/" + uri, Mailbox: &realm.mailbox,
			New: func() actor.Actor { return &keeper{Realm: realm} },
		})
		if r.Cluster != nil {
			r.Cluster.RealmAdded(realm)
		}
	}
	return realm
}

func (r *Registry) newRealm(uri string) *Realm {
	realm := &Realm{URI: uri, registry: r, settings: &r.settings, members: map[wamp.ID]*Member{}, wants: map[*Node]map[*Route]bool{}}
	realm.retained.realm = realm
	for i := range realm.tables {
		realm.tables[i].byID = map[wamp.ID]*Route{}
	}
	realm.keepHistories()
	realm.Roles = realm.announceRoles()
	return realm
}

// Remove ends a realm and its sessions.
func (r *Registry) Remove(uri string) {
	r.mu.Lock()
	realm := r.realms[uri]
	delete(r.realms, uri)
	r.mu.Unlock()
	if realm != nil {
		realm.Post(nil, dissolve{})
	}
}

// Recheck has every realm ask each member's Access again. Members that may no
// longer stay are dismissed; seats that they may no longer hold are revoked.
func (r *Registry) Recheck() {
	var round tree.Round
	for _, realm := range r.All() {
		realm.Post(&round, review{})
	}
	round.Run()
}

func (r *Realm) announceRoles() wamp.Raw {
	b, d := &r.settings.Broker, &r.settings.Dealer
	role := func(features map[string]bool) wamp.Dict {
		offered := wamp.Dict{}
		for name, on := range features {
			if on {
				offered[name] = true
			}
		}
		return wamp.Dict{"features": offered}
	}
	return wamp.Encode(wamp.JSON, wamp.Dict{
		"broker": role(map[string]bool{
			"pattern_based_subscription":    b.PatternBasedSubscription,
			"publisher_exclusion":           b.PublisherExclusion,
			"publisher_identification":      b.PublisherIdentification,
			"subscriber_blackwhite_listing": b.SubscriberBlackwhiteListing,
			"event_retention":               r.retains(),
			"event_history":                 b.EventHistory,
			"session_meta_api":              b.SessionMetaAPI,
			"subscription_meta_api":         b.SubscriptionMetaAPI,
			"subscription_revocation":       b.SubscriptionRevocation,
			"payload_passthru_mode":         b.PayloadPassthruMode,
		}),
		"dealer": role(map[string]bool{
			"call_canceling":               d.CallCanceling,
			"call_timeout":                 d.CallTimeout,
			"call_trustlevels":             d.CallTrustlevels,
			"caller_identification":        d.CallerIdentification,
			"caller_auth_claims":           d.CallerIdentification && d.CallerAuthClaims,
			"pattern_based_registration":   d.PatternBasedRegistration,
			"shared_registration":          d.SharedRegistration,
			"registration_meta_api":        d.RegistrationMetaAPI,
			"registration_revocation":      d.RegistrationRevocation,
			"session_meta_api":             d.SessionMetaAPI,
			"testament_meta_api":           d.TestamentMetaAPI,
			"progressive_call_results":     d.ProgressiveCallResults,
			"progressive_call_invocations": d.ProgressiveCalls,
			"progressive_calls":            d.ProgressiveCalls, // the same feature's older name
			"payload_passthru_mode":        d.PayloadPassthruMode,
		}),
	})
}
