package wire

import (
	"encoding/binary"
	"time"

	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Record is a pointer to one of this package's record types.
type Record interface {
	// fields codes the record and returns its kind.
	fields(*coder) (kind byte)
}

// The kinds are on the wire: add to the end only.
const (
	kindHello byte = iota + 1
	kindNote
	kindInvoke
	kindAnswer
	kindInterrupt
	kindHold
	kindSync
	kindSynced
	kindPipe
)

// codec keeps what each call would otherwise allocate.
type codec struct {
	coder  coder
	invoke Invoke
	answer Answer
}

func (c *codec) newRecord(kind byte) Record {
	switch kind {
	case kindHello:
		return new(Hello)
	case kindNote:
		return new(Note)
	case kindInvoke:
		c.invoke = Invoke{}
		return &c.invoke
	case kindAnswer:
		c.answer = Answer{}
		return &c.answer
	case kindInterrupt:
		return new(Interrupt)
	case kindHold:
		return new(Hold)
	case kindSync:
		return new(Sync)
	case kindSynced:
		return new(Synced)
	case kindPipe:
		return new(Pipe)
	}
	return nil
}

func (c *codec) encode(out []byte, r Record) []byte {
	start := len(out)
	c.coder = coder{data: append(out, make([]byte, lengthSize+1)...)}
	kind := r.fields(&c.coder)
	out, c.coder.data = c.coder.data, nil
	binary.BigEndian.PutUint32(out[start:], uint32(len(out)-start-lengthSize))
	out[start+lengthSize] = kind
	return out
}

func (c *codec) decode(body []byte) (Record, error) {
	if len(body) == 0 {
		return nil, errMalformed
	}
	r := c.newRecord(body[0])
	if r == nil {
		return nil, nil
	}
	c.coder = coder{data: body[1:], reading: true}
	if r.fields(&c.coder); c.coder.err != nil {
		return nil, c.coder.err
	}
	return r, nil
}

// Hello voids what the sender has said about its sessions. A full description follows.
type Hello struct {
	// WantsYours asks for the same in return.
	WantsYours bool
}

func (r *Hello) fields(c *coder) byte {
	c.flags(&r.WantsYours)
	return kindHello
}

// Invoke is a call for one of the receiver's callees, or a further part of one.
type Invoke struct {
	Call, Caller wamp.ID
	// Seat is the Since of the callee's seat.
	Seat    int64
	Further bool
	// Procedure is empty if it is the registration's own URI.
	Procedure string
	Timeout   time.Duration
	Details   wamp.Dict
	wamp.Payload
}

func (r *Invoke) fields(c *coder) byte {
	number(c, &r.Call)
	number(c, &r.Caller)
	number(c, &r.Seat)
	number(c, &r.Timeout)
	c.flags(&r.Further)
	c.text(&r.Procedure)
	c.dict(&r.Details)
	c.payload(&r.Payload)
	return kindInvoke
}

// Answer is a result, or with a URI an error, for one of the receiver's calls.
type Answer struct {
	Call wamp.ID
	// Returned gives back the payload of a call that reached no callee.
	Returned, FromRouter bool
	URI                  string
	Details              wamp.Dict
	wamp.Payload
}

func (r *Answer) fields(c *coder) byte {
	number(c, &r.Call)
	c.flags(&r.Returned, &r.FromRouter)
	c.text(&r.URI)
	c.dict(&r.Details)
	c.payload(&r.Payload)
	return kindAnswer
}

// Interrupt withdraws an Invoke.
type Interrupt struct {
	Call    wamp.ID
	Options wamp.Dict
}

func (r *Interrupt) fields(c *coder) byte {
	number(c, &r.Call)
	c.dict(&r.Options)
	return kindInterrupt
}

// Hold slows down one of the receiver's sessions, or releases it.
type Hold struct {
	Session wamp.ID
	On      bool
}

func (r *Hold) fields(c *coder) byte {
	number(c, &r.Session)
	c.flags(&r.On)
	return kindHold
}

// Sync asks for a Synced once the receiver has read this far and, if they are
// given, its realm has acted on it all and its store has reached that sequence.
type Sync struct {
	ID, Store uint64
	Realm     string
}

func (r *Sync) fields(c *coder) byte {
	number(c, &r.ID)
	number(c, &r.Store)
	c.text(&r.Realm)
	return kindSync
}

// Synced answers a Sync.
type Synced struct{ ID uint64 }

func (r *Synced) fields(c *coder) byte {
	number(c, &r.ID)
	return kindSynced
}

// Pipe is a step in the life of a connection that is carried between the nodes.
type Pipe struct {
	ID uint64
	// Dialler is set by the end that opened the pipe, since both ends number theirs.
	Dialler, Open, Close bool
	// Taken is how many more of the records with Data the sender has read.
	Taken uint64
	Data  []byte
}

func (r *Pipe) fields(c *coder) byte {
	number(c, &r.ID)
	c.flags(&r.Dialler, &r.Open, &r.Close)
	number(c, &r.Taken)
	c.bytes(&r.Data)
	return kindPipe
}

// Note is what a realm tells its namesake. Its Note is nil if a later version added it.
type Note struct {
	Realm string
	Note  realm.Note
}
