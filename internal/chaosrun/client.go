package chaosrun

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/patchbay-router/patchbay/internal/chaosrun/face"
	"github.com/patchbay-router/patchbay/internal/chaosrun/lab"
	"github.com/patchbay-router/patchbay/internal/chaosrun/ledger"
)

const (
	newsFeed        = "chaos.news"
	sharedProcedure = "chaos.shared"
	// routeChanges is out while a cluster may refuse to subscribe or register.
	routeChanges ledger.Part = "route changes"
)

func sessionsOf(n *lab.Node) ledger.Part { return ledger.Part("sessions of " + n.Name) }

func serviceOf(n *lab.Node, service string) ledger.Part {
	return ledger.Part(service + " of " + n.Name)
}

// poolOf is the sessions in which a node makes the calls of its sessionless faces.
func poolOf(n *lab.Node) ledger.Part { return ledger.Part("pooled sessions of " + n.Name) }

// linksOf is a node's way to all others.
func linksOf(n *lab.Node) ledger.Part { return ledger.Part("links of " + n.Name) }

// needs lists what a call from this client to that one depends on.
func (c *client) needs(callee *client) []ledger.Part {
	if c.node == callee.node {
		return []ledger.Part{ledger.Part(callee.procedure)}
	}
	return []ledger.Part{ledger.Part(callee.procedure), linksOf(c.node), linksOf(callee.node)}
}

// seat is a client's place in a run.
type seat struct {
	face face.Face
	node int
	// A bystander is ended by no fault but those that take a whole node.
	bystander bool
}

// seats spreads each face's clients, and the bystanders, over the nodes.
func (o Options) seats() (seats []seat) {
	for i, f := range o.faces {
		for j := range o.Clients {
			seats = append(seats, seat{f, (i + j) % o.Nodes, j == 0})
		}
	}
	return seats
}

// client keeps a session open, and opens another when it ends.
type client struct {
	run       *run
	name      string
	face      face.Face
	node      *lab.Node
	bystander bool
	procedure string // empty if it serves none
	// random is nil for a probe, which has no traffic of its own.
	random *rand.Rand

	current atomic.Pointer[session]
	failure atomic.Pointer[error]
}

func (r *run) newClient(index int, s seat) *client {
	c := &client{run: r, face: s.face, node: r.lab.Nodes[s.node], bystander: s.bystander}
	c.random = rand.New(rand.NewPCG(r.Seed, uint64(index+1)))
	if c.name = fmt.Sprintf("client %d on %s of %s", index, s.face.Name, c.node.Name); s.face.Routes {
		c.procedure = fmt.Sprint("chaos.client.c", index)
	}
	return c
}

// parts are what others lose while the client is away.
func (c *client) parts() []ledger.Part {
	if c.procedure == "" {
		return nil
	}
	return []ledger.Part{ledger.Part(c.procedure), sharedProcedure}
}

func (c *client) live(ctx context.Context) {
	const reconnectPause = 20 * time.Millisecond
	for ctx.Err() == nil {
		if err := c.serve(ctx); err != nil && ctx.Err() == nil {
			c.failure.Store(&err)
			_ = lab.Sleep(ctx, reconnectPause)
		}
	}
}

// serve lasts for one session.
func (c *client) serve(ctx context.Context) error {
	if !c.node.Ready() {
		return fmt.Errorf("%s is not ready", c.node.Name)
	}
	began := time.Now()
	joining, cancel := context.WithTimeout(ctx, c.run.waitLimit())
	defer cancel()
	s, err := c.run.connect(joining, c.name, c.face, c.node, newsFeed)
	if err != nil {
		if ctx.Err() == nil && !c.run.ledger.Broken(began, sessionsOf(c.node)) {
			c.run.ledger.Report(ledger.Unexplained, "%s could not join: %v", c.name, err)
		}
		return err
	}
	defer s.leave()
	if err := c.takeRoutes(joining, s); err != nil {
		return err
	}
	c.current.Store(s)
	var traffic sync.WaitGroup
	if c.random != nil {
		traffic.Go(func() { c.drive(s) })
	}
	select {
	case <-s.ended:
	case <-ctx.Done():
		s.leave()
	}
	traffic.Wait()
	return nil
}

func (c *client) takeRoutes(ctx context.Context, s *session) error {
	if c.procedure == "" {
		return nil
	}
	if err := s.subscribe(ctx); err != nil {
		return err
	}
	for _, request := range []face.Request{{Verb: face.Register, URI: c.procedure}, {Verb: face.RegisterShared, URI: sharedProcedure}} {
		// The last session holds the name until the router has seen it go.
		expected := ledger.Request{Needs: []ledger.Part{ledger.Part(request.URI), routeChanges}}
		var refusal error
		_ = lab.Until(ctx, func() error {
			if refusal = s.ask(ctx, request, expected); s.hasEnded() {
				return nil
			}
			return refusal
		})
		if refusal != nil {
			return refusal
		}
	}
	return nil
}

// up waits for a session that has all its routes.
func (c *client) up(ctx context.Context) (s *session, err error) {
	err = lab.Until(ctx, func() error {
		if s = c.current.Load(); s != nil && !s.hasEnded() {
			return nil
		}
		if failure := c.failure.Load(); failure != nil {
			return fmt.Errorf("%s has no session: %w", c.name, *failure)
		}
		return fmt.Errorf("%s has no session", c.name)
	})
	return s, err
}

// reach repeats a request until it succeeds.
func (c *client) reach(ctx context.Context, request face.Request, needs ...ledger.Part) error {
	return lab.Until(ctx, func() error {
		s, err := c.up(ctx)
		if err != nil {
			return err
		}
		return s.ask(ctx, request, ledger.Request{Needs: needs})
	})
}

func (c *client) reachService(ctx context.Context, service string) error {
	return c.reach(ctx, face.Request{Verb: face.Call, URI: lab.Procedure(service)}, serviceOf(c.node, service))
}
