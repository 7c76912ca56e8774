package realm

import (
	"sync/atomic"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Cluster is the other nodes, as realms need them. No method blocks.
type Cluster interface {
	// Nodes lists them, reachable or not. The caller must not change the slice.
	Nodes() []*Node
	// Claim gets the sole right to register a name, and calls done from any goroutine.
	// Unless it is refused, the right lasts until release is called.
	Claim(name string, done func(release func(), refusal *wamp.Error))
	// Leaving reports whether this node is shutting down.
	Leaving() bool
	// RealmAdded has a realm that is new here, and its namesakes, describe themselves.
	RealmAdded(*Realm)
}

// Node is another node of the cluster. Its sessions are members of this node's
// realms too, and whatever is sent to them goes to the node's own mailbox.
type Node struct {
	Member
	Name      string
	Reachable atomic.Bool
}

// Relay is a delivery to a Node, for the realm of the same name there.
type Relay struct {
	Realm string
	// Note is nil if the relay asks only for its Receipt.
	Note    Note
	Receipt *Receipt
}

// Type implements wamp.Message, so that relays keep their place among calls.
func (*Relay) Type() wamp.Type { return 0 }

// Receipt waits until several nodes have each acted on all that they were sent, or
// have become unreachable. By then this node's realm has, in turn, been handed all
// that those nodes had to report.
type Receipt struct {
	awaited atomic.Int32
	then    func(*tree.Round)
}

// NewReceipt returns a receipt that calls then at the last of that many signatures.
func NewReceipt(signatures int, then func(*tree.Round)) *Receipt {
	r := &Receipt{then: then}
	r.awaited.Store(int32(signatures))
	return r
}

// Sign is called once for each node. A nil receipt needs no signing.
func (r *Receipt) Sign(round *tree.Round) {
	if r != nil && r.awaited.Add(-1) == 0 {
		r.then(round)
	}
}

// nodes is empty without a cluster.
func (r *Realm) nodes() []*Node {
	if r.registry.Cluster == nil {
		return nil
	}
	return r.registry.Cluster.Nodes()
}

func (r *Realm) reachableNodes() (reachable []*Node) {
	for _, node := range r.nodes() {
		if node.Reachable.Load() {
			reachable = append(reachable, node)
		}
	}
	return reachable
}

// noteSize is what a note other than an event counts for in a node's queue.
const noteSize = 128

func (r *Realm) relay(out *Outbox, to []*Node, note Note, receipt *Receipt, size int) {
	d := Delivery{Message: &Relay{r.URI, note, receipt}, Size: size}
	for _, node := range to {
		out.Add(&node.Member, d)
	}
}

// stamp returns a time that is later than every stamp this node has made or seen,
// which orders registrations and retained events alike on all nodes.
func (r *Registry) stamp(atLeast int64) int64 {
	for {
		last := r.lastStamp.Load()
		if next := max(atLeast, last+1); r.lastStamp.CompareAndSwap(last, next) {
			return next
		}
	}
}
