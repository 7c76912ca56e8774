package chaosrun

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/patchbay-router/patchbay/internal/adminapi"
	"github.com/patchbay-router/patchbay/internal/chaosrun/face"
	"github.com/patchbay-router/patchbay/internal/chaosrun/lab"
	"github.com/patchbay-router/patchbay/internal/chaosrun/ledger"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func sessionPath(id wamp.ID) string { return fmt.Sprint("session/", id) }

// listedAs returns the id under which the node lists a session, or 0.
func listedAs(ctx context.Context, n *lab.Node, s *session) (wamp.ID, error) {
	who := s.client.Identity()
	all, err := n.Admin().Sessions(ctx)
	for _, listed := range all {
		if listed.ID == who.Session || who.Address != "" && listed.Peer == who.Address {
			return listed.ID, nil
		}
	}
	return 0, err
}

// locate returns the client's session and, on a face that has one, its id.
func (c *client) locate(ctx context.Context) (*session, wamp.ID, error) {
	s, err := c.up(ctx)
	if err != nil || c.face.Sessionless {
		return s, 0, err
	}
	id, err := listedAs(ctx, c.node, s)
	if err == nil && id == 0 {
		err = fmt.Errorf("the router does not list %v", s.Session)
	}
	return s, id, err
}

// endSession recovers when the session is gone at both ends and its successor is serving.
func (r *run) endSession(ctx context.Context, f fault, end func(*adminapi.Client, *session, wamp.ID) error) (time.Time, error) {
	c := r.clients[f.client]
	s, id, err := c.locate(ctx)
	if err != nil {
		return time.Time{}, err
	}
	defer r.ledger.Break(c.parts()...).End()
	s.Doom()
	began := time.Now()
	return began, inTurn(
		func() error { return end(c.node.Admin(), s, id) },
		func() error { return s.awaitEnd(ctx) },
		func() error { return awaitUnlisted(ctx, c.node, s) },
		func() error { _, err := c.up(ctx); return err },
	)
}

func awaitUnlisted(ctx context.Context, n *lab.Node, s *session) error {
	return lab.Until(ctx, func() error {
		id, err := listedAs(ctx, n, s)
		if id != 0 {
			return fmt.Errorf("the router still lists %v", s.Session)
		}
		return err
	})
}

// inTurn takes the steps until one fails.
func inTurn(steps ...func() error) error {
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

func (r *run) crashSession(ctx context.Context, f fault) (time.Time, error) {
	return r.endSession(ctx, f, func(admin *adminapi.Client, _ *session, id wamp.ID) error {
		return admin.Crash(ctx, sessionPath(id))
	})
}

func (r *run) cutSession(ctx context.Context, f fault) (time.Time, error) {
	return r.endSession(ctx, f, func(admin *adminapi.Client, _ *session, id wamp.ID) error {
		_, err := admin.Cut(ctx, adminapi.Cut{Session: id})
		return err
	})
}

func (r *run) dropClient(ctx context.Context, f fault) (time.Time, error) {
	return r.endSession(ctx, f, func(_ *adminapi.Client, s *session, _ wamp.ID) error {
		s.client.Drop()
		return nil
	})
}

// hinderSession excuses nothing. It recovers when the session completes a call.
func (r *run) hinderSession(ctx context.Context, f fault, hinder func(*adminapi.Client, *session, wamp.ID) error) (time.Time, error) {
	c := r.clients[f.client]
	s, id, err := c.locate(ctx)
	if err == nil {
		err = hinder(c.node.Admin(), s, id)
	}
	if err != nil {
		return time.Time{}, err
	}
	// A bystander answers, since no other fault can take it away meanwhile.
	return time.Now(), s.ask(ctx, face.Request{Verb: face.Call, URI: r.callees[0].procedure}, ledger.Request{})
}

func stall(ctx context.Context, admin *adminapi.Client, actor string, length time.Duration) error {
	if err := admin.Stall(ctx, actor, length); err != nil {
		return err
	}
	return lab.Sleep(ctx, length)
}

func (r *run) stallSession(ctx context.Context, f fault) (time.Time, error) {
	return r.hinderSession(ctx, f, func(admin *adminapi.Client, _ *session, id wamp.ID) error {
		return stall(ctx, admin, sessionPath(id), f.length)
	})
}

func (r *run) pauseReader(ctx context.Context, f fault) (time.Time, error) {
	return r.hinderSession(ctx, f, func(_ *adminapi.Client, s *session, _ wamp.ID) error {
		s.reading.Lock()
		defer s.reading.Unlock()
		return lab.Sleep(ctx, f.length)
	})
}

func (r *run) resetConnections(ctx context.Context, f fault) (time.Time, error) {
	return r.hinderSession(ctx, f, func(_ *adminapi.Client, s *session, _ wamp.ID) error {
		s.sockets.reset()
		return nil
	})
}

// slowReader floods a reader that has stopped, beside one that has not. It recovers when
// the router has closed and counted the first, and is timed from the last event that
// got through before that.
func (r *run) slowReader(ctx context.Context, f fault) (time.Time, error) {
	n, feed := r.lab.Nodes[f.node], fmt.Sprint("chaos.flood.f", int64(f.at))
	closed := func() (int, error) {
		metrics, err := n.Metrics(ctx)
		return int(metrics[`patchbay_sessions_closed_total{cause="slow_reader"}`]), err
	}
	before, err := closed()
	if err != nil {
		return time.Time{}, err
	}
	var party []*session
	for i, role := range []string{"slow reader", "fast reader", "flooder"} {
		// With several nodes each is on another.
		on, f := r.lab.Nodes[(f.node+i)%r.Nodes], []face.Face{r.clients[f.client].face, r.faces[0], r.faces[0]}[i]
		s, err := r.connect(ctx, fmt.Sprintf("%s on %s of %s", role, f.Name, on.Name), f, on, feed)
		if err != nil {
			return time.Time{}, err
		}
		defer s.leave()
		party = append(party, s)
	}
	slow, fast, flooder := party[0], party[1], party[2]
	if err := errors.Join(slow.subscribe(ctx), fast.subscribe(ctx)); err != nil {
		return time.Time{}, err
	}
	slow.Doom()
	slow.reading.Lock()
	heldFrom, err := flood(ctx, flooder, fast, func() bool { id, err := listedAs(ctx, n, slow); return id == 0 && err == nil })
	slow.reading.Unlock()
	return heldFrom, inTurn(
		func() error { return err },
		func() error { return slow.awaitEnd(ctx) },
		func() error {
			after, err := closed()
			if err == nil && after <= before {
				err = fmt.Errorf("%v was closed, but not counted as a slow reader", slow.Session)
			}
			return err
		},
	)
}

// flood publishes at the fast reader's pace, and returns when its longest wait began.
func flood(ctx context.Context, flooder, fast *session, enough func() bool) (heldFrom time.Time, err error) {
	const eventSize, perCheck, most = 64 << 10, 8, 1024
	var longest time.Duration
	for sent := 1; sent%perCheck != 0 || !enough(); sent++ {
		if sent > most {
			return heldFrom, fmt.Errorf("a reader that has stopped is still open after %d MiB", most*eventSize>>20)
		}
		began := time.Now()
		flooder.publish(eventSize)
		select {
		case <-fast.latestEvent:
		case <-ctx.Done():
			return heldFrom, errors.New("a reader that has stopped keeps events from another")
		}
		if wait := time.Since(began); wait > longest {
			heldFrom, longest = began, wait
		}
	}
	return heldFrom, nil
}

// on returns a node's clients, with its probe.
func (r *run) on(n *lab.Node) []*client {
	return slices.DeleteFunc(slices.Concat(r.clients, r.probes), func(c *client) bool { return c.node != n })
}
