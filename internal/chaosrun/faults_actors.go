package chaosrun

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/internal/adminapi"
	"github.com/patchbay-router/patchbay/internal/chaosrun/face"
	"github.com/patchbay-router/patchbay/internal/chaosrun/lab"
	"github.com/patchbay-router/patchbay/internal/chaosrun/ledger"
)

const realmPath = "realm/" + lab.Realm

func exists(tree.Status) bool { return true }

func awaitAny(ctx context.Context, n *lab.Node, what string, wanted func(tree.Status) bool) (found tree.Status, err error) {
	err = lab.Until(ctx, func() error {
		actors, err := n.Admin().Actors(ctx)
		if i := slices.IndexFunc(actors, wanted); i >= 0 {
			found = actors[i]
			return nil
		}
		return errors.Join(fmt.Errorf("waited in vain for %s", what), err)
	})
	return found, err
}

// awaitActor allows for a supervisor that is still spawning its children.
func awaitActor(ctx context.Context, n *lab.Node, path string, wanted func(tree.Status) bool) (tree.Status, error) {
	return awaitAny(ctx, n, "a new "+path, func(a tree.Status) bool { return a.Path == path && wanted(a) })
}

// crash returns once the supervisor has counted the failure.
func crash(ctx context.Context, n *lab.Node, path string) (began time.Time, err error) {
	before, err := awaitActor(ctx, n, path, exists)
	for counted := false; err == nil && !counted; {
		began = time.Now()
		if err = n.Admin().Crash(ctx, path); err != nil {
			break
		}
		// A crash that is still waiting goes with the actor if another fault restarts its supervisor.
		_, err = awaitActor(ctx, n, path, func(a tree.Status) bool {
			counted = a.Restarts > before.Restarts
			return counted || a.Mailbox == 0 && time.Since(began) > 2*time.Second
		})
	}
	return began, err
}

func isNotFound(err error) bool {
	problem, ok := errors.AsType[*adminapi.Problem](err)
	return ok && problem.Status == http.StatusNotFound
}

// reachRealm makes a request that only the realm's actor can answer.
func (r *run) reachRealm(ctx context.Context, node int) error {
	return r.probes[node].reach(ctx, face.Request{Verb: face.Subscribe, URI: "chaos.probe"}, routeChanges)
}

func (r *run) crashRealm(ctx context.Context, f fault) (time.Time, error) {
	began, err := crash(ctx, r.lab.Nodes[f.node], realmPath)
	if err != nil {
		return began, err
	}
	return began, r.reachRealm(ctx, f.node)
}

func (r *run) stallRealm(ctx context.Context, f fault) (time.Time, error) {
	if err := stall(ctx, r.lab.Nodes[f.node].Admin(), realmPath, f.length); err != nil {
		return time.Time{}, err
	}
	return time.Now(), r.reachRealm(ctx, f.node)
}

func (r *run) stallSessions(ctx context.Context, f fault) (time.Time, error) {
	n := r.lab.Nodes[f.node]
	if err := stall(ctx, n.Admin(), "sessions", f.length); err != nil {
		return time.Time{}, err
	}
	lifted := time.Now()
	s, err := r.connect(ctx, "newcomer of "+n.Name, r.faces[0], n, "")
	if err == nil {
		s.leave()
	}
	return lifted, err
}

// on returns a node's clients, with its probe.
func (r *run) on(n *lab.Node) []*client {
	return slices.DeleteFunc(slices.Concat(r.clients, r.probes), func(c *client) bool { return c.node != n })
}

// partsOf lists all that goes with a node's sessions.
func (r *run) partsOf(n *lab.Node) []ledger.Part {
	parts := []ledger.Part{sessionsOf(n)}
	for _, service := range services {
		parts = append(parts, serviceOf(n, service))
	}
	for _, c := range r.on(n) {
		parts = append(parts, c.parts()...)
	}
	return parts
}

// doomAll returns a function that waits for every session that a node has now to end.
func (r *run) doomAll(ctx context.Context, n *lab.Node) (await func() error) {
	var steps []func() error
	for _, c := range r.on(n) {
		s := c.current.Load()
		s.Doom()
		if c.face.Sessionless {
			// It has no way to notice, and may hold the address of a process that ends.
			steps = append(steps, func() error { s.leave(); return nil })
		} else {
			steps = append(steps, func() error { return s.awaitEnd(ctx) })
		}
	}
	return func() error { return inTurn(steps...) }
}

// crashSessions ends every session of a node, the gateway's too.
func (r *run) crashSessions(ctx context.Context, f fault) (time.Time, error) {
	n := r.lab.Nodes[f.node]
	defer r.ledger.Break(r.partsOf(n)...).End()
	allEnded := r.doomAll(ctx, n)
	began, err := crash(ctx, n, "sessions")
	return began, inTurn(func() error { return err }, allEnded, func() error { return r.awaitWhole(ctx) })
}
