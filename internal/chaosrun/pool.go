package chaosrun

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/patchbay-router/patchbay/internal/adminapi"
	"github.com/patchbay-router/patchbay/internal/chaosrun/face"
	"github.com/patchbay-router/patchbay/internal/chaosrun/lab"
	"github.com/patchbay-router/patchbay/internal/chaosrun/ledger"
)

// isPooled picks the sessions that a node lends to JSON-RPC requests, one call at a time.
func isPooled(s adminapi.Session) bool { return strings.HasPrefix(s.Transport, "jsonrpc") }

func pool(ctx context.Context, n *lab.Node) ([]adminapi.Session, error) {
	all, err := n.Admin().Sessions(ctx)
	return slices.DeleteFunc(all, func(s adminapi.Session) bool { return !isPooled(s) }), err
}

// crashPool recovers when a newcomer on a sessionless face has a result.
func (r *run) crashPool(ctx context.Context, f fault) (time.Time, error) {
	const most = 8
	n := r.lab.Nodes[f.node]
	outage := r.ledger.Break(poolOf(n))
	defer outage.End()
	began := time.Now()
	pooled, err := pool(ctx, n)
	if err != nil {
		return began, err
	}
	var doomed []adminapi.Session
	for _, s := range pooled[:min(len(pooled), most)] {
		// A session has no actor to crash if it has ended, or its supervisor is stalled.
		if err := n.Admin().Crash(ctx, sessionPath(s.ID)); err == nil {
			doomed = append(doomed, s)
		} else if !isNotFound(err) {
			return began, err
		}
	}
	if err := awaitUnlisted(ctx, n, "a crashed session", func(s adminapi.Session) bool {
		return slices.ContainsFunc(doomed, func(d adminapi.Session) bool { return d.ID == s.ID })
	}); err != nil {
		return began, err
	}
	outage.End()
	s, err := r.connect(ctx, "newcomer of "+n.Name, r.clients[f.client].face, n, "")
	if err != nil {
		return began, err
	}
	defer s.leave()
	return began, s.ask(ctx, face.Request{Verb: face.Call, URI: r.callees[0].procedure}, ledger.Request{})
}

// emptyPool ends the sessions that a node would keep for up to a minute more, but no
// more of them than its clients can have needed at once. The rest count as leaks.
func (r *run) emptyPool(ctx context.Context, n *lab.Node) {
	ctx, cancel := context.WithTimeout(ctx, r.waitLimit())
	defer cancel()
	needed := 0
	for _, c := range r.on(n) {
		if c.face.Sessionless {
			needed += 2 * maxWaiting // a dropped client's calls overlap its successor's
		}
	}
	// Whatever fails here shows as a leak.
	kept, _ := pool(ctx, n)
	for _, s := range kept[:min(len(kept), needed)] {
		_, _ = n.Admin().Cut(ctx, adminapi.Cut{Session: s.ID})
	}
}
