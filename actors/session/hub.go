package session

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Hub opens a router's sessions and knows them all.
type Hub struct {
	Tree   *tree.Tree
	Realms *realm.Registry
	Log    *slog.Logger
	Limits config.Limits
	// Authenticator, and Tracer if there is one, are set before any session opens.
	Authenticator Authenticator
	Tracer        Tracer

	settings   config.WAMP
	node       string
	supervisor *tree.Ref
	stats      counters
	draining   atomic.Bool

	mu       sync.Mutex
	sessions map[wamp.ID]*Session
	closed   bool
	closures map[string]uint64 // by cause
}

// NewHub starts the supervisor of all sessions.
func NewHub(t *tree.Tree, realms *realm.Registry, cfg *config.Config, log *slog.Logger) *Hub {
	h := &Hub{
		Tree: t, Realms: realms, Log: log, Limits: cfg.Limits, settings: cfg.WAMP, node: cfg.NodeName(),
		sessions: map[wamp.ID]*Session{}, closures: map[string]uint64{},
	}
	mailbox := &tree.Mailbox{}
	h.supervisor = t.Start(tree.Spec{Path: "sessions", Mailbox: mailbox, New: func() actor.Actor { return supervisor{t, mailbox} }})
	return h
}

// supervisor is the actor at "sessions". A session that fails is stopped, never
// restarted: its client's view of it could not be rebuilt. If the supervisor itself
// restarts, every session ends with a reason.
type supervisor struct {
	tree    *tree.Tree
	mailbox *tree.Mailbox
}

func (s supervisor) Receive(ctx actor.Context) {
	switch m := ctx.Message().(type) {
	case *machine:
		s.tree.Spawn(ctx, s.mailbox.Round(), tree.Spec{
			Path: "session/" + strconv.FormatUint(uint64(m.id), 10), Mailbox: &m.member.Mailbox,
			Temporary: true, New: func() actor.Actor { return m },
		})
	case *actor.Stopping:
		for _, message := range s.mailbox.Close() {
			if unborn, ok := message.(*machine); ok {
				unborn.refuseToStart()
			}
		}
	}
}

// New makes a session without starting it, so that the face can store the handle
// before its Peer is first called. The face must call start, once.
func (h *Hub) New(peer Peer, options Options) (s *Session, start func(*tree.Round)) {
	const defaultPeerBuffer = 256 << 10
	m := &machine{opening: &opening{login: options.Login, cookies: options.Cookies}}
	m.hub, m.peer, m.id = h, peer, wamp.RandomID()
	m.member.Transport, m.inProcess = options.Transport, options.InProcess
	limit := cmp.Or(options.QueueLimit, h.Limits.OutboundQueue)
	m.member.Queue.Limit, m.queueKey = int64(limit), cmp.Or(options.QueueKey, "limits.outbound_queue")
	m.peerBuffer = min(cmp.Or(options.PeerBuffer, defaultPeerBuffer), limit)
	return &m.Session, func(round *tree.Round) {
		h.mu.Lock()
		closed := h.closed
		h.sessions[m.id] = &m.Session
		h.mu.Unlock()
		if closed || !h.supervisor.Post(round, m) {
			m.refuseToStart()
		}
	}
}

func (h *Hub) forget(s *Session, cause string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.sessions, s.id)
	h.closures[cause]++
	if len(h.sessions) == 0 {
		h.sessions = map[wamp.ID]*Session{} // a map never gives memory back
	}
}

// Sessions returns every open session, joined or not, in no order.
func (h *Hub) Sessions() []*Session {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Collect(maps.Values(h.sessions))
}

// Sender returns the means of slowing an open session down, or nil.
func (h *Hub) Sender(id wamp.ID) realm.Sender {
	h.mu.Lock()
	defer h.mu.Unlock()
	if s := h.sessions[id]; s != nil {
		return (*sender)(s)
	}
	return nil
}

// BeginDrain refuses new sessions and new calls, except those made to serve a call.
func (h *Hub) BeginDrain() { h.draining.Store(true) }

// Drain is BeginDrain, and waits for the calls in flight.
func (h *Hub) Drain(ctx context.Context) error {
	h.BeginDrain()
	return await(ctx, func() bool { return h.Stats().CallsInFlight == 0 })
}

// Close says GOODBYE to every session and waits for them to end.
func (h *Hub) Close(ctx context.Context) error {
	h.draining.Store(true)
	h.mu.Lock()
	h.closed = true
	h.mu.Unlock()
	var round tree.Round
	for _, s := range h.Sessions() {
		s.Dismiss(&round, wamp.CloseSystemShutdown, "the router is shutting down")
	}
	round.Run()
	return await(ctx, func() bool { return h.Stats().Sessions == 0 })
}

// await polls, so that the hot path need not signal anyone.
func await(ctx context.Context, done func() bool) error {
	ticker := time.NewTicker(5 * time.Millisecond)
	defer ticker.Stop()
	for !done() {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
