package rawsocket

import (
	"encoding/binary"

	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/internal/link"
)

// peer is the socket.Handler of a connection and the session.Peer of its session.
type peer struct {
	link.Link
	frameReader
	maxOut int
	failed bool
}

func (p *peer) Receive(round *tree.Round, data []byte) {
	for len(data) > 0 && !p.failed {
		var whole bool
		var refusal *refusal
		if data, whole, refusal = p.read(data); refusal != nil {
			p.fail(round, refusal.reason, refusal.cause)
		} else if whole {
			p.frame(round, p.kind(), p.take())
		}
	}
	p.Submit(round)
}

func (p *peer) frame(round *tree.Round, kind byte, payload []byte) {
	switch kind {
	case frameMessage:
		if err := p.Decode(payload); err != nil {
			p.fail(round, wamp.ErrProtocolViolation, err)
		}
	case framePing:
		pong := p.header
		pong[0] += framePong - framePing
		p.Socket.Reply(pong[:], payload)
		p.Socket.Flush()
	}
}

func (p *peer) fail(round *tree.Round, reason string, err error) {
	p.failed, p.payload = true, nil
	p.Refuse(round, reason, err)
}

func (p *peer) Ping() { p.Socket.Reply([]byte{framePing, 0, 0, 0}) }

func (p *peer) Send(_ *tree.Round, m wamp.Message) (err error) {
	p.Socket.Write(func(dst []byte) []byte {
		start := len(dst)
		dst = wamp.Append(append(dst, 0, 0, 0, 0), p.Format, m)
		size := len(dst) - start - headerSize
		if size > p.maxOut {
			err = session.ErrTooLarge
			return dst[:start]
		}
		binary.BigEndian.PutUint32(dst[start:], uint32(size))
		return dst
	})
	return err
}

func (p *peer) Close(_ *tree.Round, closure session.Closure) {
	if closure.Reason == "" {
		p.Socket.Drop()
	} else {
		p.Socket.Close()
	}
}
