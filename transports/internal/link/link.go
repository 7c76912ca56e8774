// Package link joins a WAMP session to a socket, for the transports that frame
// whole messages on one.
package link

import (
	"errors"

	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/socket"
)

// Link is all of a session.Peer but Send and Close, and the way in for messages read.
type Link struct {
	Socket   *socket.Conn
	Session  *session.Session
	Format   wamp.Format
	MaxDepth int

	input *session.Input
}

// Decode takes over the bytes of one message and holds it for Submit.
func (l *Link) Decode(data []byte) error {
	m, err := wamp.Decode(l.Format, data, l.MaxDepth)
	if errors.Is(err, wamp.ErrTooDeep) {
		return errors.New(err.Error() + " (limits.max_depth)")
	}
	if err != nil {
		return err
	}
	if l.input == nil {
		l.input = session.NewInput()
	}
	l.input.Add(m, len(data))
	return nil
}

// Submit hands the session all that one read brought.
func (l *Link) Submit(round *tree.Round) {
	if l.input != nil {
		l.Session.Submit(round, l.input)
		l.input = nil
	}
}

// Refuse aborts the session, after the messages that came before the bad one.
func (l *Link) Refuse(round *tree.Round, reason string, err error) {
	l.Submit(round)
	l.Session.Abort(round, wamp.Abortf(reason, "%v", err))
}

// Closed ends the session, after the messages that came before the end.
func (l *Link) Closed(round *tree.Round, why error) {
	l.Submit(round)
	l.Session.Disconnected(round, why.Error())
}

// Writable passes on that the socket has made room.
func (l *Link) Writable(round *tree.Round) { l.Session.Writable(round) }

func (l *Link) Flush(*tree.Round) { l.Socket.Flush() }
func (l *Link) Buffered() int     { return l.Socket.Buffered() }
func (l *Link) Pause()            { l.Socket.Pause() }
func (l *Link) Resume()           { l.Socket.Resume() }
