package eventbus

import (
	"bytes"
	"errors"
	"fmt"
	"unicode/utf8"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// The SockJS frames that carry no message.
const (
	SockJSOpen      = "o"
	SockJSHeartbeat = "h"
	SockJSGoAway    = `c[3000,"Go away!"]`
	SockJSOccupied  = `c[2010,"Another connection still open"]`
)

var errSockJSFrame = errors.New("a SockJS frame must be a JSON string or a list of them")

// SockJSMessages returns copies of the messages in a client's frame, which may hold limit.
func SockJSMessages(frame []byte, limit int) (messages [][]byte, err error) {
	if len(frame) == 0 {
		return nil, nil
	}
	const listOfStrings = 2
	whole, err := wamp.Check(wamp.JSON, frame, listOfStrings)
	if err != nil {
		return nil, errSockJSFrame
	}
	if text, ok := whole.Text(); ok {
		return [][]byte{[]byte(text)}, nil
	}
	if whole.Kind() != wamp.KindList {
		return nil, errSockJSFrame
	}
	for item := range whole.Items() {
		text, ok := item.Text()
		if !ok {
			return nil, errSockJSFrame
		}
		if len(messages) == limit {
			return nil, fmt.Errorf("a SockJS frame may hold %d messages", limit)
		}
		messages = append(messages, []byte(text))
	}
	return messages, nil
}

// AppendSockJS appends the frame that carries the output, as a JSON string.
func (o *Output) AppendSockJS(dst []byte) []byte {
	// The message is encoded past the end of dst, quoted after itself, and moved down.
	start := len(dst)
	dst = o.Append(dst, true)
	end := len(dst)
	dst = append(appendQuoted(append(dst, `a["`...), dst[start:end]), `"]`...)
	return append(dst[:start], dst[end:]...)
}

// appendQuoted also escapes the characters that some browsers drop or take for a line's end.
func appendQuoted(dst, text []byte) []byte {
	for len(text) > 0 {
		r, size := utf8.DecodeRune(text)
		switch {
		case r == '"' || r == '\\':
			dst = append(dst, '\\', text[0])
		case r < ' ', r >= 0x200c && r <= 0x200f, r >= 0x2028 && r <= 0x202f, r >= 0x2060 && r <= 0x206f, r == 0xfeff, r >= 0xfff0 && r <= 0xffff:
			dst = fmt.Appendf(dst, `\u%04x`, r)
		default:
			dst = append(dst, text[:size]...)
		}
		text = text[size:]
	}
	return dst
}

// JoinSockJS makes one frame of each run of message frames, which are one to a line.
func JoinSockJS(lines []byte) []byte {
	return bytes.ReplaceAll(lines, []byte("\"]\na[\""), []byte(`","`))
}
