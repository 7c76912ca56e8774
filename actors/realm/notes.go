package realm

import (
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Note is something that a realm tells the same realm on another node. Hearing
// one twice changes nothing, except for Published.
type Note interface{ isNote() }

// Place names a route in the same way on every node.
type Place struct {
	Registration bool
	URI          string
	Match        wamp.Match
}

// Joined introduces a session.
type Joined struct{ Member *Member }

// Left says that a session has gone, with any seats it had.
type Left struct{ Session wamp.ID }

// Seated says that a session has subscribed or registered.
type Seated struct {
	Session wamp.ID
	Place
	Terms
	// Seat is known only on the session's own node.
	Seat *Seat
}

// Unseated takes back the Seated with that Since.
type Unseated struct {
	Session wamp.ID
	Place
	Since int64
}

// Wanted says whether the node wants a subscription's events. It outlasts the
// node's sessions when that is unreachable, so that events are kept for it.
type Wanted struct {
	Place
	// Ask is the number of its Ask, or 0 if it wants no more.
	Ask uint64
}

// Described follows the notes that describe all that a node has in a realm.
type Described struct{}

// Published carries an event, once for all of a node's subscribers.
type Published struct {
	Publication
	// For is known only on the publisher's node. Each link turns its own into Asked.
	For []Ask
	// Publisher is the session to hold back if a subscriber is behind, or 0.
	Publisher wamp.ID
	// RetainedAt is the stamp of an event to retain, and otherwise 0.
	RetainedAt int64
	// Past marks a retained event that is only to be kept, not delivered.
	Past bool
}

// Killed asks a session's own node to end it.
type Killed struct {
	Session wamp.ID
	Dismissal
}

// Missed says that events of a topic, or of any if it is empty, cannot be delivered.
type Missed struct{ Topic string }

// Leaving says that the node is shutting down, and its callees take no more calls.
type Leaving struct{}

// The remaining notes come from this node's link to the other.

// Describe asks the realm to tell the node all that it has.
type Describe struct{}

// Lost removes the node's sessions. ForGood also stops keeping events for it.
type Lost struct{ ForGood bool }

func (*Joined) isNote()    {}
func (*Left) isNote()      {}
func (*Seated) isNote()    {}
func (*Unseated) isNote()  {}
func (*Wanted) isNote()    {}
func (*Described) isNote() {}
func (*Published) isNote() {}
func (*Killed) isNote()    {}
func (*Missed) isNote()    {}
func (*Leaving) isNote()   {}
func (*Describe) isNote()  {}
func (*Lost) isNote()      {}

// Report hands a realm's actor the notes from one node.
type Report struct {
	From  *Node
	Notes []Note
	// Sender is who to hold back for the events among the notes, or nil.
	Sender Sender
	// Done, if set, is called when the notes have taken effect and all that they
	// caused is on its way.
	Done func(*tree.Round)
}
