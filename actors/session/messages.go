package session

import (
	"sync"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Besides the messages here, a session receives realm.Batch from other sessions,
// and realm.Answer and realm.Dismissal from its realm.

// Input is what a face decoded from one read, handed over as one mailbox message.
type Input struct {
	messages []wamp.Message
	next     int
	bytes    int
	// An input may end the session once its messages have taken effect.
	violation *wamp.Abort
	lost      bool
	lostText  string
}

var inputs = sync.Pool{New: func() any { return new(Input) }}

// NewInput borrows an Input, which [Session.Submit] takes over.
func NewInput() *Input { return inputs.Get().(*Input) }

// Add appends a message that took size bytes on the wire.
func (in *Input) Add(m wamp.Message, size int) *Input {
	const decoded = 128 // so that a flood of tiny messages counts for its real memory
	in.messages = append(in.messages, m)
	in.bytes += size + decoded
	return in
}

func (in *Input) recycle() {
	clear(in.messages)
	*in = Input{messages: in.messages[:0]}
	inputs.Put(in)
}

// writable says that the peer has room again.
type writable struct{}

// tick says that one of the session's deadlines may have passed.
type tick struct{}

// loginDone brings back the Authenticator's verdict.
type loginDone struct{ LoginStep }

// cut ends the session as if its connection were lost.
type cut struct{}
