package config

import (
	"time"

	"github.com/patchbay-router/patchbay/config/internal/schema"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// WAMP holds the routing rules common to all realms.
type WAMP struct {
	// CallTimeout applies to a call that sets none; 0 means no timeout.
	CallTimeout time.Duration
	// MaxCallTimeout caps a caller's own timeout; it may be Infinity.
	MaxCallTimeout time.Duration
	StrictURIs     bool
	Broker         BrokerFeatures
	Dealer         DealerFeatures
	Retention      Retention
	EventHistory   []EventHistory
}

// BrokerFeatures switches the advanced publish and subscribe features.
type BrokerFeatures struct {
	PatternBasedSubscription    bool
	PublisherExclusion          bool
	PublisherIdentification     bool
	SubscriberBlackwhiteListing bool
	EventRetention              bool
	EventHistory                bool
	SessionMetaAPI              bool
	SubscriptionMetaAPI         bool
	SubscriptionRevocation      bool
	PayloadPassthruMode         bool
}

// DealerFeatures switches the advanced call features.
type DealerFeatures struct {
	CallCanceling            bool
	CallTimeout              bool
	CallTrustlevels          bool
	CallerIdentification     bool
	CallerAuthClaims         bool
	PatternBasedRegistration bool
	SharedRegistration       bool
	RegistrationMetaAPI      bool
	RegistrationRevocation   bool
	SessionMetaAPI           bool
	TestamentMetaAPI         bool
	ProgressiveCallResults   bool
	ProgressiveCalls         bool
	PayloadPassthruMode      bool
}

// Retention bounds retained events. Sizes are in bytes.
type Retention struct {
	Enabled        bool
	MaxMessages    int
	MaxMemory      int
	MaxMessageSize int
	// DefaultTTL of 0 keeps an event until it is replaced.
	DefaultTTL time.Duration
}

// EventHistory keeps the latest events of one topic or pattern.
type EventHistory struct {
	Name      string
	Realm     string
	URI       string
	Match     wamp.Match
	Limit     int
	MaxMemory int
}

// NewEventHistory returns a history of one exact topic with the default bounds.
func NewEventHistory(name, realm, uri string) EventHistory {
	h := withDefaults((*EventHistory).declare)
	h.Name, h.Realm, h.URI = name, realm, uri
	return h
}

func (w *WAMP) declare(s schema.Scope) {
	s = s.Under("wamp")
	s.Duration("call_timeout", &w.CallTimeout, "30s", "Timeout of a call that sets none; 0 means no timeout.")
	s.Idle("max_call_timeout", &w.MaxCallTimeout, "10m", "Longest timeout a caller may ask for.")
	schema.Enum(s, "uri.strictness", &w.StrictURIs, "loose|strict", []bool{false, true}, "loose", "`strict` allows only lower-case letters, digits and underscores in a URI's parts.")
	w.Broker.declare(s.Under("broker"))
	w.Dealer.declare(s.Under("dealer"))
	w.Retention.declare(s.Under("message_retention"))
	schema.Each(s, "event_history.$name", &w.EventHistory, func(h *EventHistory) *string { return &h.Name }, (*EventHistory).declare)
}

func (b *BrokerFeatures) declare(s schema.Scope) {
	s.Flag("pattern_based_subscription", &b.PatternBasedSubscription, "on", "Prefix and wildcard subscriptions.")
	s.Flag("publisher_exclusion", &b.PublisherExclusion, "on", "A publisher may ask for its own events.")
	s.Flag("publisher_identification", &b.PublisherIdentification, "on", "Events may disclose their publisher.")
	s.Flag("subscriber_blackwhite_listing", &b.SubscriberBlackwhiteListing, "on", "A publisher may list who does or does not get an event.")
	s.Flag("event_retention", &b.EventRetention, "on", "A topic's last event may be kept for later subscribers.")
	s.Flag("event_history", &b.EventHistory, "on", "Past events of the topics under `wamp.event_history` can be fetched.")
	s.Flag("session_meta_api", &b.SessionMetaAPI, "on", "The `wamp.session.*` events.")
	s.Flag("subscription_meta_api", &b.SubscriptionMetaAPI, "on", "The `wamp.subscription.*` procedures and events.")
	s.Flag("subscription_revocation", &b.SubscriptionRevocation, "on", "The router may end a subscription.")
	s.Flag("payload_passthru_mode", &b.PayloadPassthruMode, "on", "Events may carry opaque payloads.")
	s.NoEffect("The feature is not offered.", "sharded_subscription", "publication_trustlevels", "reflection")
}

func (d *DealerFeatures) declare(s schema.Scope) {
	s.Flag("call_canceling", &d.CallCanceling, "on", "A caller may cancel a call.")
	s.Flag("call_timeout", &d.CallTimeout, "on", "A caller may set a call's timeout.")
	s.Flag("call_trustlevels", &d.CallTrustlevels, "off", "Invocations carry a trust level.")
	s.Flag("caller_identification", &d.CallerIdentification, "on", "Invocations may disclose their caller.")
	s.Flag("caller_auth_claims", &d.CallerAuthClaims, "on", "Invocations may carry the caller's claims.")
	s.Flag("pattern_based_registration", &d.PatternBasedRegistration, "on", "Prefix and wildcard registrations.")
	s.Flag("shared_registration", &d.SharedRegistration, "on", "Several callees may share a procedure.")
	s.Flag("registration_meta_api", &d.RegistrationMetaAPI, "on", "The `wamp.registration.*` procedures and events.")
	s.Flag("registration_revocation", &d.RegistrationRevocation, "on", "The router may end a registration.")
	s.Flag("session_meta_api", &d.SessionMetaAPI, "on", "The `wamp.session.*` procedures.")
	s.Flag("testament_meta_api", &d.TestamentMetaAPI, "on", "A session may leave events to be published when it ends.")
	s.Flag("progressive_call_results", &d.ProgressiveCallResults, "on", "A callee may answer in parts.")
	s.Flag("progressive_calls", &d.ProgressiveCalls, "on", "A caller may send arguments in parts.").Also("wamp.dealer.progressive_call_invocations")
	s.Flag("payload_passthru_mode", &d.PayloadPassthruMode, "on", "Calls may carry opaque payloads.")
	s.NoEffect("The feature is not offered.", "sharded_registration", "reflection")
}

func (r *Retention) declare(s schema.Scope) {
	s.Flag("enabled", &r.Enabled, "on", "Keep events published with `retain`.")
	s.Int("max_messages", &r.MaxMessages, 1, "1000000", "Most retained events.")
	s.Size("max_memory", &r.MaxMemory, 1, "1GB", "Most memory for retained events.")
	s.Size("max_message_size", &r.MaxMessageSize, 1, "64KB", "Largest event that is retained.")
	s.Duration("default_ttl", &r.DefaultTTL, "0", "How long an event is retained; 0 means until it is replaced.")
	s.NoEffect("Retained events are always kept in memory.", "storage_type")
}

func (h *EventHistory) declare(s schema.Scope) {
	s.URI("realm", &h.Realm, "", "Realm of the topic.").Require()
	s.Name("uri", &h.URI, "", "Topic or pattern whose events are kept.").Require()
	schema.Enum(s, "match", &h.Match, "exact|prefix|wildcard", []wamp.Match{wamp.MatchExact, wamp.MatchPrefix, wamp.MatchWildcard}, "exact", "How `uri` is matched.")
	s.Int("limit", &h.Limit, 1, "1000", "Most events kept.")
	s.Size("max_memory", &h.MaxMemory, 1, "16MB", "Most memory for them.")
}

func (w *WAMP) check(k *checker) {
	for _, h := range w.EventHistory {
		at := under("wamp.event_history", h.Name)
		k.realm(at+"realm", h.Realm)
		if !wamp.ValidURI(h.URI, h.Match, w.StrictURIs) {
			k.invalid(at+"uri", "expected a WAMP URI that is valid for its match policy")
		}
	}
}
