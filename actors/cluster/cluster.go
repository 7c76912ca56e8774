// Package cluster makes several routers act as one, over NATS.
//
// Every node knows every session and seat, so routing stays a local look-up and local
// traffic never touches NATS. Each pair of nodes shares a link: one ordered, repaired
// stream that carries events, calls and changes alike. JetStream decides only who may
// register a name, and holds the shared store.
package cluster

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/patchbay-router/patchbay/actors/cluster/internal/backplane"
	"github.com/patchbay-router/patchbay/actors/cluster/internal/wire"
	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/store"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const (
	tickInterval    = 250 * time.Millisecond
	announceSubject = "announce"
)

// Options are what a cluster needs of its router.
type Options struct {
	Config *config.Config
	Hub    *session.Hub
	Store  *store.Store
	// Accept serves a connection that another node has dialled, on a goroutine of its own.
	Accept func(net.Conn)
}

// Cluster is this node's part in a cluster.
type Cluster struct {
	settings  config.Cluster
	downTicks int64
	id, name  string
	started   time.Time
	hub       *session.Hub
	realms    *realm.Registry
	accept    func(net.Conn)
	log       *slog.Logger

	backplane *backplane.Backplane
	replica   *replica
	roster    roster

	joined, leaving atomic.Bool
	ctx             context.Context
	cancel          context.CancelFunc
	background      sync.WaitGroup
}

// CheckFiles reads the certificates and credentials that Start would.
func CheckFiles(settings *config.Cluster) error { return backplane.CheckFiles(settings) }

// Start opens the node's port, or connects to the given NATS, and goes on joining in
// the background. Call it before any realm is added.
func Start(options Options) (*Cluster, error) {
	cfg, hub := options.Config, options.Hub
	c := &Cluster{
		settings: cfg.Cluster, downTicks: int64(cfg.Cluster.DownAfter / tickInterval),
		id: strings.ToLower(rand.Text()[:12]), name: cfg.NodeName(), started: time.Now(),
		hub: hub, realms: hub.Realms, accept: options.Accept, log: hub.Log,
	}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	c.roster.init(c)
	c.replica = &replica{cluster: c, store: options.Store, wake: make(chan struct{}, 1)}
	// This also locks the data directory, which JetStream would not.
	if err := options.Store.Share(c.replica); err != nil {
		return nil, err
	}
	var err error
	if c.backplane, err = backplane.Open(cfg, c.log); err != nil {
		return nil, err
	}
	c.realms.Cluster = c
	return c, nil
}

// Join starts to meet the other nodes. Call it once the realms have been added.
func (c *Cluster) Join() error {
	c.hub.Tree.Start(tree.Spec{Path: "cluster", Mailbox: &c.roster.mailbox, New: func() actor.Actor { return &c.roster }})
	c.background.Go(c.keepTime)
	c.background.Go(c.replica.follow)
	if err := c.backplane.Subscribe("link."+c.id, c.dispatch); err != nil {
		return err
	}
	err := c.backplane.Subscribe(announceSubject, func(_ *tree.Round, _ string, data []byte) {
		if a := new(announcement); json.Unmarshal(data, a) == nil && a.ID != c.id {
			c.roster.hear(a)
		}
	})
	c.announce(false)
	return err
}

func (c *Cluster) dispatch(round *tree.Round, from string, data []byte) {
	if l := c.link(from); l != nil {
		l.Post(round, frame(data))
	}
}

func (c *Cluster) keepTime() {
	const ticksPerAnnouncement = 4
	ticker := time.NewTicker(tickInterval)
	defer ticker.Stop()
	for ticks := 0; ; ticks++ {
		select {
		case <-ticker.C:
		case <-c.ctx.Done():
			return
		}
		for _, l := range c.links() {
			l.Post(nil, tick{})
		}
		c.roster.mailbox.Post(nil, tick{})
		if ticks%ticksPerAnnouncement == 0 || !c.joined.Load() {
			c.announce(false)
		}
	}
}

func (c *Cluster) announce(gone bool) {
	// After the goodbye, others would take this for a node that they had given up too soon.
	if !gone && c.ctx.Err() != nil {
		return
	}
	data, _ := json.Marshal(announcement{ // strings and numbers cannot fail
		Version: wire.Version, ID: c.id, Name: c.name, Address: c.backplane.Address(),
		Sessions: c.hub.Stats().Sessions, Store: c.replica.store.Sequence(), Gone: gone, Reaches: c.reachableNames(),
	})
	c.backplane.Send(announceSubject+"."+c.id, data)
}

func (c *Cluster) reachableNames() (names []string) {
	for _, l := range c.links() {
		if l.Reachable.Load() {
			names = append(names, l.Name)
		}
	}
	return names
}

// lacksANode reports a node that another reaches and this one does not. NATS connects
// to them one by one, and until then a subscriber here would miss its events.
func (c *Cluster) lacksANode() bool {
	if time.Since(c.started) > 2*c.settings.DownAfter {
		return false // it is a partition
	}
	known := append(c.reachableNames(), c.name)
	return slices.ContainsFunc(c.links(), func(l *link) bool {
		return l.Reachable.Load() && slices.ContainsFunc(l.latest.Load().Reaches, func(name string) bool { return !slices.Contains(known, name) })
	})
}

// ID names this run of this node. It is safe in a URL path.
func (c *Cluster) ID() string { return c.id }

// Joined reports whether the node has had the cluster's store, and the routes of every
// node that it could reach. It stays true: a node that is cut off keeps serving.
func (c *Cluster) Joined() bool {
	if c.joined.Load() {
		return true
	}
	if c.lacksANode() {
		return false
	}
	described := 0
	for _, l := range c.links() {
		if l.joined.Load() {
			described++
		} else if l.unheard.Load() < c.downTicks {
			return false
		}
	}
	if c.replica.current.Load() && c.backplane.Introduced(described) && !c.joined.Swap(true) {
		c.log.Info("joined the cluster", "node", c.name, "other_nodes", described)
	}
	return c.joined.Load()
}

// Nodes implements realm.Cluster.
func (c *Cluster) Nodes() []*realm.Node { return c.roster.current.Load().nodes }

// Leaving implements realm.Cluster.
func (c *Cluster) Leaving() bool { return c.leaving.Load() }

// RealmAdded implements realm.Cluster.
func (c *Cluster) RealmAdded(added *realm.Realm) {
	c.tellAll(added.URI, &realm.Describe{})
	// Even a new realm wants the events of its histories.
	for _, node := range c.Nodes() {
		added.Post(nil, &realm.Report{From: node, Notes: []realm.Note{&realm.Describe{}}})
	}
}

func (c *Cluster) tellAll(uri string, note realm.Note) {
	out := realm.NewOutbox()
	for _, node := range c.Nodes() {
		out.Add(&node.Member, realm.Delivery{Message: &realm.Relay{Realm: uri, Note: note}})
	}
	out.Post(nil, nil)
}

// Claim implements realm.Cluster.
func (c *Cluster) Claim(name string, done func(release func(), refusal *wamp.Error)) {
	isAlive := func(id string) bool {
		l := c.link(id)
		return id == c.id || l != nil && l.Reachable.Load()
	}
	go func() {
		release, err := c.backplane.Claim(c.ctx, name, c.id, isAlive)
		if err != nil {
			done(nil, wamp.Errorf(wamp.ErrUnavailable, "a single registration needs a majority of the cluster: %v", err))
			return
		}
		done(release, nil)
	}()
}

// awaitNodes returns when every reachable node has read all that it was sent, and its
// store has reached that sequence.
func (c *Cluster) awaitNodes(ctx context.Context, store uint64) {
	links, signed := c.links(), make(chan struct{})
	receipt := realm.NewReceipt(len(links)+1, func(*tree.Round) { close(signed) })
	for _, l := range links {
		if !l.Post(nil, barrier{store, receipt}) {
			receipt.Sign(nil)
		}
	}
	receipt.Sign(nil)
	select {
	case <-signed:
	case <-ctx.Done():
	}
}

// Drain has the other nodes send no more calls, and waits for those they have sent.
func (c *Cluster) Drain(ctx context.Context) error {
	c.leaving.Store(true)
	for _, r := range c.realms.All() {
		c.tellAll(r.URI, &realm.Leaving{})
	}
	c.awaitNodes(ctx, 0)
	for slices.ContainsFunc(c.links(), func(l *link) bool { return l.serving.Load() > 0 }) {
		select {
		case <-time.After(5 * time.Millisecond):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// Leave delivers the last events of the sessions that have ended, and says goodbye.
func (c *Cluster) Leave(ctx context.Context) {
	c.leaving.Store(true)
	for _, r := range c.realms.All() {
		_, _ = r.Survey(ctx, 0) // it is answered behind the departures, and so the testaments
	}
	c.awaitNodes(ctx, 0)
	c.cancel()
	c.background.Wait()
	c.announce(true)
}

// Close ends what Start began, once the actors have stopped.
func (c *Cluster) Close() {
	c.cancel()
	c.background.Wait()
	c.backplane.Close()
}
