package chaosrun

import (
	"slices"
	"time"
)

func victim(s seat) bool       { return !s.bystander }
func listed(s seat) bool       { return !s.face.Sessionless }
func listedVictim(s seat) bool { return victim(s) && listed(s) }
func sessionless(s seat) bool  { return s.face.Sessionless }
func resumable(s seat) bool    { return s.face.Resumes }
func canSubscribe(s seat) bool { return s.face.Routes }

var nodeKinds = []*kind{
	{name: "crash session", scope: aClient, weight: 4, suits: listedVictim, inject: (*run).crashSession},
	{name: "cut session", scope: aClient, weight: 3, suits: listedVictim, inject: (*run).cutSession},
	{name: "drop client", scope: aClient, weight: 3, suits: victim, inject: (*run).dropClient},
	{name: "stall session", scope: aClient, weight: 3, suits: listed, inject: (*run).stallSession},
	{name: "pause reader", scope: aClient, weight: 2, suits: listed, inject: (*run).pauseReader},
	{name: "reset HTTP connections", scope: aClient, weight: 2, suits: resumable, inject: (*run).resetConnections},
	{name: "crash pooled sessions", scope: newClients, weight: 1, suits: sessionless, inject: (*run).crashPool},
	{name: "slow reader", scope: newClients, weight: 1, rest: 2 * time.Second, suits: canSubscribe, inject: (*run).slowReader},

	// The rest keeps a realm within its restart intensity.
	{name: "crash realm", scope: aRealm, weight: 2, rest: time.Second, inject: (*run).crashRealm},
	{name: "stall realm", scope: aRealm, weight: 1, inject: (*run).stallRealm},
	{name: "stall session supervisor", scope: aRealm, weight: 1, inject: (*run).stallSessions},

	{name: "crash gateway actor", scope: theTokenService, weight: 2, inject: (*run).crashGatewayActor},
	{name: "crash gateway service", scope: theTokenService, weight: 1, inject: (*run).crashService},
	{name: "crash gateway session", scope: theTokenService, weight: 1, inject: (*run).crashGatewaySession},
	{name: "crash until escalation", scope: theTokenService, weight: 1, rest: 3 * time.Second, inject: (*run).escalate},
	{name: "stall gateway actor", scope: theTokenService, weight: 1, inject: (*run).stallGatewayActor},
	{name: "delay upstream", scope: theTokenService, weight: 1, inject: (*run).delayUpstream},
	{name: "fail upstream", scope: theTokenService, weight: 1, inject: (*run).failUpstream},
	{name: "delay token", scope: theTokenService, weight: 1, inject: (*run).delayToken},
	{name: "fail token", scope: theTokenService, weight: 1, inject: (*run).failToken},
	{name: "reload", scope: theTokenService, weight: 1, inject: (*run).reload},
	{name: "reload a broken file", scope: theTokenService, weight: 1, inject: (*run).reloadBroken},

	// A secret is read again at most every 10 s, and 5 s after a failure.
	{name: "delay secret", scope: theKeyService, weight: 1, rest: 11 * time.Second, inject: (*run).delaySecret},
	{name: "fail secret", scope: theKeyService, weight: 1, rest: 17 * time.Second, inject: (*run).failSecret},
}

var linkKinds = []*kind{
	{name: "crash cluster actor", scope: theLinks, weight: 2, rest: time.Second, inject: (*run).crashLink},
	{name: "stall cluster actor", scope: theLinks, weight: 1, inject: (*run).stallLink},
}

// narrowKinds lists the faults that overlap with one another.
func (o Options) narrowKinds() []*kind {
	if o.Nodes == 1 {
		return nodeKinds
	}
	return slices.Concat(nodeKinds, linkKinds)
}

// wideKinds lists the faults that take a node, and the time between them.
func (o Options) wideKinds() (kinds []*kind, spell time.Duration) {
	kinds = []*kind{{name: "crash session supervisor", scope: everything, rest: 200 * time.Millisecond, inject: (*run).crashSessions}}
	if o.Nodes == 1 {
		return kinds, 4 * time.Minute
	}
	kinds = append(kinds,
		&kind{name: "kill -9", scope: everything, rest: 10 * time.Second, inject: (*run).kill},
		&kind{name: "kill -9, start at once", scope: everything, rest: 4 * time.Second, inject: (*run).killAndStart},
		&kind{name: "brief SIGSTOP", scope: everything, rest: briefPause, inject: (*run).pauseBriefly},
		&kind{name: "SIGSTOP", scope: everything, rest: longPause + 2*time.Second, inject: (*run).pause},
		&kind{name: "rolling restart", scope: everything, rest: time.Duration(o.Nodes) * 3 * time.Second, inject: (*run).restartAll},
	)
	if o.Partitions {
		kinds = append(kinds, &kind{name: "partition", scope: everything, rest: longPause + 2*time.Second, inject: (*run).partition})
	}
	return kinds, 20 * time.Second
}
