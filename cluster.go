package patchbay

import (
	"context"
	"time"

	"github.com/patchbay-router/patchbay/actors/cluster"
	"github.com/patchbay-router/patchbay/transports/admin"
)

// startCluster runs before any realm exists, and joinCluster once all do.
func (r *Router) startCluster() (err error) {
	if !r.config.Cluster.On() {
		return nil
	}
	if r.cluster, err = cluster.Start(cluster.Options{Config: r.config, Hub: r.hub, Store: r.store, Accept: r.serveRelayed}); err != nil {
		return err
	}
	r.affinity.Prefix, r.affinity.Forward = r.cluster.ID(), r.relay
	r.cleanups = append(r.cleanups, r.cluster.Close)
	r.readiness = append(r.readiness, r.cluster.Joined)
	return nil
}

func (r *Router) joinCluster() error {
	if r.cluster == nil {
		return nil
	}
	r.security.Nodes = r.Nodes
	return r.cluster.Join()
}

// Nodes returns the names of this node and of the others in its cluster that are up.
func (r *Router) Nodes() (names []string) {
	if r.cluster == nil {
		return []string{r.config.NodeName()}
	}
	for _, member := range r.cluster.Members() {
		if member.State == "up" || member.Self {
			names = append(names, member.Name)
		}
	}
	return names
}

// whenJoined calls serve once the node has joined its cluster, so that the first clients'
// events reach other nodes. A node that cannot join serves its own clients after a while.
func (r *Router) whenJoined(serve func()) {
	if r.cluster == nil {
		serve()
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), r.config.Cluster.DownAfter)
	done := make(chan struct{})
	r.stopWaitingToJoin = func() { cancel(); <-done }
	go func() {
		defer close(done)
		for ctx.Err() == nil && !r.cluster.Joined() {
			time.Sleep(10 * time.Millisecond)
		}
		serve()
	}()
}

func (r *Router) drainCluster(ctx context.Context) error {
	if r.cluster == nil {
		return nil
	}
	return r.cluster.Drain(ctx)
}

func (r *Router) leaveCluster(ctx context.Context) {
	if r.cluster != nil {
		r.cluster.Leave(ctx)
	}
}

func (r *Router) members() (members []admin.Member) {
	if r.cluster == nil {
		return nil
	}
	for _, m := range r.cluster.Members() {
		members = append(members, admin.Member(m))
	}
	return members
}
