// Package face has a client for each of the router's faces, behind one interface.
// They hide nothing: every answer is passed on, be it a second one or out of turn.
package face

import (
	"cmp"
	"context"
	"encoding/json"
	"net"
	"strings"
	"time"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Face is one way to reach a router, and what a client can do by it. All can call.
type Face struct {
	Name string
	// Routes says that it can also publish, subscribe and register.
	Routes bool
	// Advanced says that it has progressive results, cancelling and call timeouts.
	Advanced bool
	// Ordered says that one client's calls must reach a callee in order.
	Ordered bool
	// Sessionless says that the router keeps no session for a client between requests.
	Sessionless bool
	// Resumes says that a session outlives its TCP connections.
	Resumes bool
	// Unacknowledged says that a publication gets no answer.
	Unacknowledged bool
	Connect        func(context.Context, Endpoint, Receiver) (Client, error)
}

// All lists the faces.
func All() []Face {
	return []Face{
		socketFace("websocket", wamp.JSON), socketFace("websocket", wamp.MsgPack),
		socketFace("rawsocket", wamp.CBOR), socketFace("rawsocket", wamp.JSON),
		httpFace("longpoll", "/wamp/longpoll?batched"), httpFace("sse", "/wamp/sse"),
		postingFace("jsonrpc/http", publicCall), {Name: "jsonrpc/websocket", Sessionless: true, Connect: connectRPCSocket},
		postingFace("subject/external", subjectCall), postingFace("subject/internal", portsCall),
		busFace("eventbus/tcp", dialFramed, speakLegacyBus), busFace("eventbus/websocket", dialWebSocket("/eventbus"), speakRPCBus),
	}
}

// Endpoint is where a router listens.
type Endpoint struct {
	Realm string
	// These are host:port.
	HTTP, RawSocket, EventBus, Internal string
	Dial                                func(ctx context.Context, network, address string) (net.Conn, error)
}

// Client is a connection. One goroutine at a time may send.
type Client interface {
	Send(Request) error
	// Identity tells its session from the others in the router's list.
	Identity() Identity
	// Drop ends it abruptly.
	Drop()
}

// Identity is a session's id or, on a face that hides it, the client's address. It is
// zero if the client has no session of its own.
type Identity struct {
	Session wamp.ID
	Address string
}

// Receiver is told what arrives. While it blocks, nothing more is read.
type Receiver interface {
	Answered(request uint64, answer Answer)
	Event(Note)
	// Invoked may reply later, from any goroutine. A note with a Step is a progressive result.
	Invoked(call Note, reply func(Note))
	// Ended comes once, and last.
	Ended(why error)
}

// Verb is what a request asks for.
type Verb uint8

// The verbs. Cancel has the ID of the call.
const (
	Call Verb = iota
	Cancel
	Publish
	Subscribe
	Register
	// RegisterShared joins a round-robin registration.
	RegisterShared
)

// Request is a message to the router.
type Request struct {
	Verb Verb
	ID   uint64
	URI  string
	Note Note
	// Timeout is for Advanced faces. 0 leaves it to the router.
	Timeout time.Duration
}

// Answer is a result, an acknowledgement or an error.
type Answer struct {
	// Error is a URI, or the nearest that the face has.
	Error, Text string
	Note        Note
}

// Note is the payload of every call, result and event. A callee echoes it.
type Note struct {
	Session int    `json:"session"`
	Number  uint64 `json:"number"`
	Filler  string `json:"filler"`
	// Ordered marks a call that must not overtake an earlier one so marked.
	Ordered bool `json:"ordered,omitempty"`
	// Work is the milliseconds that the callee takes, and Steps the progressive results it sends.
	Work  int `json:"work,omitempty"`
	Steps int `json:"steps,omitempty"`
	Step  int `json:"step,omitempty"`
	Size  int `json:"size"`
}

// Stamp names the note's call or event, and fills it to its Size with text that depends on that.
func (n *Note) Stamp(session int, number uint64) {
	n.Session, n.Number = session, number
	n.Filler = n.filler()
}

func (n Note) filler() string {
	unit := string(rune('a'+n.Number%26)) + `"é\<𝄞`
	return strings.Repeat(unit, n.Size/len(unit)+1)
}

// Intact reports whether the note's text is what it was stamped with.
func (n Note) Intact() bool { return n.Size >= 0 && n.Size < len(n.Filler) && n.Filler == n.filler() }

// decodeNote also finds the note in a gateway's result. Of anything else it makes the zero Note.
func decodeNote(data []byte) Note {
	var decoded struct {
		Note
		Body *Note `json:"body"`
	}
	if json.Unmarshal(data, &decoded) != nil {
		return Note{}
	}
	return *cmp.Or(decoded.Body, &decoded.Note)
}
