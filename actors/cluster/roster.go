package cluster

import (
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/patchbay-router/patchbay/actors/cluster/internal/wire"
	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/actors/tree"
)

const (
	// forgetAfter is how long events are kept for a node that may only be cut off.
	forgetAfter = time.Hour
	// replacedAfter is the silence after which a node gives way to a newer one of its name.
	replacedAfter = time.Second
	maxRemembered = 1024
)

// roster is the actor at "cluster", supervised by the root. It starts a link for each
// node that announces itself, and ends those of nodes that are gone. A restart loses
// nothing, and the links go on meanwhile.
type roster struct {
	cluster *Cluster
	mailbox tree.Mailbox
	current atomic.Pointer[linkSet]
	// stopped holds the nodes that have shut down lately, only to be shown as missing.
	stopped atomic.Pointer[[]Member]
	// forgotten holds the epoch at which a link must start if its node returns after all.
	forgotten map[string]uint64
	warned    map[string]bool
}

// linkSet never changes once it is published.
type linkSet struct {
	byID  map[string]*link
	links []*link // from the oldest
	nodes []*realm.Node
}

func (c *Cluster) links() []*link       { return c.roster.current.Load().links }
func (c *Cluster) link(id string) *link { return c.roster.current.Load().byID[id] }

func (r *roster) init(c *Cluster) {
	r.cluster, r.forgotten, r.warned = c, map[string]uint64{}, map[string]bool{}
	r.publish(nil)
	r.stopped.Store(new([]Member))
}

func (r *roster) publish(links []*link) {
	set := &linkSet{byID: map[string]*link{}, links: links}
	for _, l := range links {
		set.byID[l.id], set.nodes = l, append(set.nodes, &l.Node)
	}
	r.current.Store(set)
}

// hear runs outside the actor, which it troubles only with news.
func (r *roster) hear(a *announcement) {
	if r.cluster.replica.store.Sequence() < a.Store {
		r.cluster.replica.catchUp(nil)
	}
	if l := r.cluster.link(a.ID); l != nil && !a.Gone {
		l.latest.Store(a)
	} else {
		r.mailbox.Post(nil, a)
	}
}

func (r *roster) Receive(ctx actor.Context) {
	switch m := ctx.Message().(type) {
	case *announcement:
		switch l := r.cluster.link(m.ID); {
		case m.Gone && l != nil:
			r.noteStopped(l)
			r.forget(l, "it has shut down")
		case m.Gone || l != nil:
		case m.Version != wire.Version:
			r.warnOnce(m, "cannot link with a node of another cluster protocol version")
		default:
			r.meet(m)
		}
	case tick:
		r.prune()
	}
}

func (r *roster) noteStopped(l *link) {
	stopped := *r.stopped.Load()
	stopped = slices.DeleteFunc(slices.Clone(stopped[max(0, len(stopped)-maxRemembered):]), func(m Member) bool { return m.Name == l.Name })
	r.stopped.Store(new(append(stopped, Member{Name: l.Name, Address: l.latest.Load().Address, State: "stopped", Since: time.Now()})))
}

func (r *roster) warnOnce(a *announcement, problem string) {
	if !r.warned[a.ID] && len(r.warned) < maxRemembered {
		r.warned[a.ID] = true
		r.cluster.log.Error(problem, "node", a.Name, "address", a.Address, "its_version", a.Version, "version", wire.Version)
	}
}

func (r *roster) meet(a *announcement) {
	c := r.cluster
	if a.Name == c.name {
		r.warnOnce(a, "another node has this one's nodename")
	}
	l := newLink(c, a)
	if epoch, known := r.forgotten[a.ID]; known {
		delete(r.forgotten, a.ID)
		l.Post(nil, returned{epoch})
	}
	r.publish(append(slices.Clone(c.links()), l))
	c.hub.Tree.Start(tree.Spec{Path: "cluster/" + a.Name, Mailbox: &l.Mailbox, New: func() actor.Actor { return l }})
	// The node may not have heard of this one yet.
	c.announce(false)
	l.Post(nil, tick{})
	c.backplane.Grow(len(c.linkedMembers()))
}

func (r *roster) prune() {
	if stopped := *r.stopped.Load(); len(stopped) > 0 && time.Since(stopped[0].Since) >= forgetAfter {
		r.stopped.Store(new(stopped[1:]))
	}
	links := r.cluster.links()
	for i, l := range links {
		silence := time.Duration(l.unheard.Load()) * tickInterval
		replaces := func(newer *link) bool { return newer.Name == l.Name && newer.Reachable.Load() }
		if silence >= forgetAfter {
			r.forget(l, "it has been silent for too long")
		} else if silence >= replacedAfter && slices.ContainsFunc(links[i+1:], replaces) {
			r.forget(l, "it has restarted")
		}
	}
}

func (r *roster) forget(l *link, why string) {
	l.log.Info("node is forgotten", "because", why)
	r.publish(slices.DeleteFunc(slices.Clone(r.cluster.links()), func(other *link) bool { return other == l }))
	for id := range maps.Keys(r.forgotten) {
		if len(r.forgotten) >= maxRemembered {
			delete(r.forgotten, id)
		}
	}
	r.forgotten[l.id] = l.epoch.Load() + 1
	l.Post(nil, forget{})
}
