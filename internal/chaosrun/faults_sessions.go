package chaosrun

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/patchbay-router/patchbay/internal/adminapi"
	"github.com/patchbay-router/patchbay/internal/chaosrun/face"
	"github.com/patchbay-router/patchbay/internal/chaosrun/lab"
	"github.com/patchbay-router/patchbay/internal/chaosrun/ledger"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func sessionPath(id wamp.ID) string { return fmt.Sprint("session/", id) }

// isListedAs recognises the session in a node's list.
func (s *session) isListedAs(listed adminapi.Session) bool {
	who := s.client.Identity()
	// One local port can lead to two listeners, and a long-poll session outlives its first connection.
	return listed.ID == who.Session || who.Address != "" && listed.Peer == who.Address && strings.HasPrefix(listed.Transport, "eventbus")
}

// find returns the id of a listed session, or 0.
func find(ctx context.Context, n *lab.Node, wanted func(adminapi.Session) bool) (wamp.ID, error) {
	all, err := n.Admin().Sessions(ctx)
	if i := slices.IndexFunc(all, wanted); i >= 0 {
		return all[i].ID, nil
	}
	return 0, err
}

// locate returns the client's session and, on a face that has one, its id.
func (c *client) locate(ctx context.Context) (*session, wamp.ID, error) {
	s, err := c.up(ctx)
	if err != nil || c.face.Sessionless {
		return s, 0, err
	}
	id, err := find(ctx, c.node, s.isListedAs)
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
		func() error { return awaitUnlisted(ctx, c.node, s.String(), s.isListedAs) },
		func() error { _, err := c.up(ctx); return err },
	)
}

func awaitUnlisted(ctx context.Context, n *lab.Node, what string, unwanted func(adminapi.Session) bool) error {
	return lab.Until(ctx, func() error {
		id, err := find(ctx, n, unwanted)
		if id != 0 {
			return fmt.Errorf("the router still lists %s", what)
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
