package cluster

import (
	"net"

	"github.com/patchbay-router/patchbay/actors/cluster/internal/wire"
	"github.com/patchbay-router/patchbay/actors/realm"
)

// The actor at "cluster" receives announcements and ticks. A link receives the rest,
// ticks, and realm.Batch from this node's sessions and realms.

// announcement is how a node makes itself known to all, in JSON.
type announcement struct {
	Version int `json:"version"`
	// ID is new each time the process starts.
	ID       string `json:"id"`
	Name     string `json:"name"`
	Address  string `json:"address"`
	Sessions int    `json:"sessions"`
	// Reaches names the nodes that it is linked with.
	Reaches []string `json:"reaches"`
	// Store is the sequence that the node's store has reached.
	Store uint64 `json:"store"`
	Gone  bool   `json:"gone,omitempty"`
}

// tick is the unit in which silence is counted. Unlike the clock, it stops while this
// process is paused, so a node that wakes does not blame the others.
type tick struct{}

// frame is a NATS message from the other node.
type frame []byte

// barrier has a receipt signed when the other node answers a wire.Sync.
type barrier struct {
	store   uint64
	receipt *realm.Receipt
}

// applied says that a realm has acted on a report.
type applied struct {
	notes int
	// awaited says that the link stopped reading until now.
	awaited bool
}

// reply is a record to write, unless the link has started afresh since it was asked for.
type reply struct {
	epoch  uint64
	record wire.Record
}

// hold says that a reader here has begun, or ceased, to hold back a session there.
type hold struct {
	session *shadow
	on      bool
}

// dial asks for a connection to be carried to the other node.
type dial struct{ conn net.Conn }

// hangUp says that this node's end of a pipe was closed.
type hangUp struct {
	key  pipeKey
	pipe *pipe
}

// returned says that the other node was forgotten once, with all that was kept for it.
type returned struct{ epoch uint64 }

// forget ends a link.
type forget struct{}
