package eventbus

import (
	"unicode/utf8"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// legacyMembers are those of a legacy message.
type legacyMembers struct {
	kind, address, replyAddress, headers, body, failureCode, message wamp.Raw
}

func (m *legacyMembers) take(name []byte, value wamp.Raw) {
	switch string(name) {
	case "type":
		m.kind = value
	case "address":
		m.address = value
	case "replyAddress":
		m.replyAddress = value
	case "headers":
		m.headers = value
	case "body":
		m.body = value
	case "failureCode":
		m.failureCode = value
	case "message":
		m.message = value
	}
}

func operation(name string) Op {
	switch name {
	case "send":
		return Send
	case "publish":
		return Publish
	case "register":
		return Register
	case "unregister":
		return Unregister
	case "ping":
		return Ping
	default:
		return Ignore
	}
}

func (r *Request) readLegacy(whole wamp.Raw, m *legacyMembers, sockJS bool) {
	kind, _ := m.kind.Text()
	switch r.Op = operation(kind); {
	case whole.Kind() != wamp.KindDict:
		r.refuse(InvalidJSON, "")
	case !given(m.kind):
		r.refuse(MissingType, "")
	case r.Op == Ignore:
		r.refuse(UnknownType, "")
	case r.Op != Ping:
		r.readAddress(m.address)
	}
	r.Body = m.body
	if r.readHeaders(m.headers); r.Op != Send {
		return
	}
	if given(m.failureCode) {
		r.readFailure(m.failureCode, m.message)
	}
	if !given(m.replyAddress) {
		return
	}
	if m.replyAddress.Kind() != wamp.KindString || len(m.replyAddress.Bytes()) > maxID {
		r.refuse(InvalidReplyAddress, "")
		return
	}
	if sockJS {
		if text, _ := m.replyAddress.Text(); utf8.RuneCountInString(text) > maxSockJSReplyAddress {
			r.refuse(InvalidReplyAddress, "")
		}
	}
	r.ID = m.replyAddress.Clone()
}
