package realm

import (
	"time"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Join asks the realm to take a member in. It is answered with an empty Answer,
// or with one that holds an Abort.
type Join struct{ Member *Member }

// Leave tells the realm that a member has departed. It has no answer.
type Leave struct{ Member *Member }

// Request asks the realm to act on a client's message: Subscribe, Unsubscribe,
// Register, Unregister, a Call of a built-in procedure, or a Publish that is to be
// retained. It gets exactly one Answer. A member has one open at a time, which
// keeps its messages in order and bounds the realm's mailbox.
type Request struct {
	From    *Member
	Sender  Sender
	Message wamp.Message

	// seat is what the request has added to the tables so far.
	seat *Seat
	// These carry a request across its waits for other nodes.
	refreshed bool
	asked     *Route
	release   func()
	answer    *Answer
}

// Answer is the realm's reply to a Join or a Request.
type Answer struct {
	// Message, if any, goes to the client.
	Message wamp.Message
	// Seat, if any, is now in State.
	Seat  *Seat
	State SeatState
	// Retained events follow the message. They are not yet counted in the queue.
	Retained *Batch
}

// Dismissal tells a member's actor to say GOODBYE to its client.
type Dismissal struct{ Reason, Text string }

// review asks the realm to check every member's Access again.
type review struct{}

// dissolve dismisses every member and refuses new ones.
type dissolve struct{}

// expire drops the retained events whose time has passed.
type expire struct{}

// survey asks for a description of the realm.
type survey struct {
	limit int
	reply chan<- Survey
}

// Survey describes a realm at one moment.
type Survey struct {
	URI                                              string
	Sessions, Subscriptions, Registrations, Retained int
	// Procedures holds some of the registrations, in no order.
	Procedures []ProcedureSummary
}

// ProcedureSummary describes one registration.
type ProcedureSummary struct {
	URI     string
	Match   wamp.Match
	Invoke  wamp.Invoke
	Callees int
	Created time.Time
}
