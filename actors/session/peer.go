package session

import (
	"errors"
	"time"

	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Peer is the client's end of a session, as a face provides it. No method blocks.
// Pause and Resume alternate and may come from any goroutine, possibly from within
// Submit; the session's actor calls the rest.
type Peer interface {
	// Send buffers one message. Its only error is ErrTooLarge.
	Send(round *tree.Round, m wamp.Message) error
	// Flush starts writing what Send has buffered.
	Flush(round *tree.Round)
	// Buffered is how many bytes the client has yet to take. While it is high the
	// session keeps further messages in its own queue, so whenever it falls outside
	// a Flush the face calls [Session.Writable].
	Buffered() int
	// Pause stops reading from the client, and stops its ping timers.
	Pause()
	Resume()
	// Close ends the connection after what was sent. It is called once, and last.
	Close(round *tree.Round, closure Closure)
}

// ErrTooLarge reports a message above the size that the client said it accepts.
var ErrTooLarge = errors.New("the message is larger than the receiver accepts")

// Closure says why a session ended. Any ABORT or GOODBYE has been sent already.
type Closure struct {
	// Reason is a URI, or empty if the connection was lost.
	Reason string
	Text   string
}

// Options describe a new session.
type Options struct {
	Transport realm.Transport
	// Login, if set, is who the face has found the client to be. HELLO then only
	// names the realm, which must be Login.Identity.Realm.
	Login *Login
	// InProcess says that the router's own code writes the session's messages.
	InProcess bool
	// Cookies are the ticket cookies that may authenticate the client, by realm.
	Cookies map[string]string
	// QueueLimit replaces limits.outbound_queue if it is not 0.
	QueueLimit int
	// QueueKey is the setting behind QueueLimit, which a slow reader is told.
	QueueKey string
	// PeerBuffer is how many bytes the Peer may buffer before the session keeps the
	// rest in its queue, where events are shared between readers. 0 means 256 KB.
	PeerBuffer int
}

// Login is an authenticated client.
type Login struct {
	// Identity lacks only its Session. For a face's own Login it must have its Realm.
	Identity wamp.Identity
	// Access is nil where everything is allowed.
	Access realm.Access
	// Expires ends the session, unless it is zero.
	Expires time.Time
	// AuthExtra is added to WELCOME's authextra.
	AuthExtra wamp.Fields
}

// LoginRequest is a HELLO and what the transport knows about its sender.
type LoginRequest struct {
	Session   wamp.ID
	Hello     *wamp.Hello
	Transport realm.Transport
	Cookies   map[string]string
}

// LoginStep is what follows a HELLO or an AUTHENTICATE. Exactly one of Login,
// Refusal and Challenge is set.
type LoginStep struct {
	Login     *Login
	Refusal   *wamp.Abort
	Challenge *wamp.Challenge
	// Verify judges the answer to Challenge.
	Verify func(*wamp.Authenticate) LoginStep
}

// Authenticator admits clients to realms. Begin and Verify run outside any actor,
// so they may block. A realm that it admits a client to must be in the registry.
type Authenticator interface {
	Begin(LoginRequest) LoginStep
}

// Tracer follows calls, when tracing is on.
type Tracer interface {
	// StartCall gets the details bound for the callee, which may be nil and hold the
	// caller's traceparent. It returns them with the new span's, and a function to
	// call with the error URI, or "", when the call ends.
	StartCall(caller *realm.Member, procedure string, details wamp.Dict) (wamp.Dict, func(errorURI string))
}
