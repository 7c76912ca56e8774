// Package tree runs Patchbay's actors on Proto.Actor, under supervisors that
// behave like OTP's. Every actor has a path, by which it can be listed, crashed
// and stalled.
package tree

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/asynkron/protoactor-go/actor"
)

// Tree is one router's actor system.
type Tree struct {
	system *actor.ActorSystem
	log    *slog.Logger
	policy Policy
	root   *Ref

	mu     sync.Mutex
	actors map[string]*Ref // by path
	byPID  map[*actor.PID]*Ref
	// history outlives the actors that their supervisors replace.
	history map[string]*history
}

// Spec describes an actor to spawn.
type Spec struct {
	// Path is the actor's name in the whole tree, such as "gateway/stock/pool".
	Path string
	// New makes the actor, at first and after each restart. State that must survive
	// a restart lives outside the value it returns.
	New func() actor.Actor
	// Mailbox may be given so that senders can hold it before the actor exists.
	// It serves one Spec only, and closes when the actor stops.
	Mailbox *Mailbox
	// Temporary actors are stopped, not restarted, when they fail.
	Temporary bool
}

// Status describes a running actor.
type Status struct {
	Path        string `json:"path"`
	Restarts    int    `json:"restarts"`
	Mailbox     int    `json:"mailbox"`
	LastFailure string `json:"last_failure"`
}

// New starts a tree that holds only its root, "node".
func New(policy Policy, log *slog.Logger) *Tree {
	t := &Tree{
		log: log, policy: policy,
		actors: map[string]*Ref{}, byPID: map[*actor.PID]*Ref{}, history: map[string]*history{},
	}
	// The library would log whole messages, which may hold secrets; failures are logged here.
	t.system = actor.NewActorSystem(
		actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger { return slog.New(slog.DiscardHandler) }),
		actor.WithDeadLetterThrottleInterval(time.Millisecond),
	)
	// Its registry has 32,768 maps, which would each keep the memory of their busiest
	// moment. Mailboxes are posted to directly, so a few are enough.
	pids := t.system.ProcessRegistry.LocalPIDs
	pids.LocalPIDs = slices.Clone(pids.LocalPIDs[:1])
	t.root = t.newRef(Spec{Path: "node", New: func() actor.Actor { return node{t} }})
	t.list(t.root, t.system.Root.Spawn(t.root.props()), nil)
	return t
}

// node is the root actor. It only spawns and supervises.
type node struct{ tree *Tree }

func (n node) Receive(ctx actor.Context) {
	if ref, ok := ctx.Message().(*Ref); ok {
		n.tree.spawn(ctx, ref, nil)
	}
}

// Start spawns an actor under the root, from outside any actor. The actor may be
// posted to at once.
func (t *Tree) Start(spec Spec) *Ref {
	ref := t.newRef(spec)
	var round Round
	t.root.Post(&round, ref)
	round.Run()
	return ref
}

// Spawn makes a child of the actor that is receiving. A restart of the parent stops
// its children, so a parent spawns them on actor.Started. The round may be nil.
func (t *Tree) Spawn(parent actor.Context, round *Round, spec Spec) *Ref {
	ref := t.newRef(spec)
	t.spawn(parent, ref, round)
	return ref
}

func (t *Tree) spawn(parent actor.Context, ref *Ref, round *Round) {
	t.list(ref, parent.Spawn(ref.props()), round)
}

func (t *Tree) list(ref *Ref, pid *actor.PID, round *Round) {
	t.mu.Lock()
	ref.pid = pid
	t.actors[ref.spec.Path], t.byPID[pid] = ref, ref
	stop := ref.stopRequested
	t.mu.Unlock()
	if stop {
		t.system.Root.Stop(pid)
	}
	ref.begin(round)
}

func (t *Tree) unlist(ref *Ref) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.byPID, ref.pid)
	if t.actors[ref.spec.Path] == ref {
		delete(t.actors, ref.spec.Path)
	}
}

// Find returns the actor at path, or nil.
func (t *Tree) Find(path string) *Ref {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.actors[path]
}

// List describes, in order of path, the actors whose paths are wanted.
func (t *Tree) List(wanted func(path string) bool) []Status {
	statuses := []Status{}
	t.mu.Lock()
	for path, ref := range t.actors {
		if wanted(path) {
			status := Status{Path: path, Mailbox: ref.UserMessageCount()}
			if h := t.history[path]; h != nil {
				status.Restarts, status.LastFailure = h.restarts, h.lastFailure
			}
			statuses = append(statuses, status)
		}
	}
	t.mu.Unlock()
	slices.SortFunc(statuses, func(a, b Status) int { return strings.Compare(a.Path, b.Path) })
	return statuses
}

// Stop stops every actor, children first, and waits for them.
func (t *Tree) Stop() {
	t.root.Stop()
	<-t.root.Done()
}

// actorPanic is a panic in an actor.
type actorPanic struct {
	reason any
	stack  []byte
}

func (f *actorPanic) Error() string { return fmt.Sprint(f.reason) }
