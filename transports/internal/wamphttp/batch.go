package wamphttp

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const (
	// recordSeparator follows each JSON message of a batch. Valid JSON never holds one.
	recordSeparator = 0x1e
	// prefixSize is that of the length before each binary message of a batch.
	prefixSize = 4
)

// Append adds a message to a body.
func (p *Protocol) Append(dst []byte, m wamp.Message) []byte {
	switch {
	case !p.Batched:
		return wamp.Append(dst, p.Format, m)
	case p.Format == wamp.JSON:
		return append(wamp.Append(dst, p.Format, m), recordSeparator)
	}
	start := len(dst)
	dst = wamp.Append(append(dst, make([]byte, prefixSize)...), p.Format, m)
	binary.BigEndian.PutUint32(dst[start:], uint32(len(dst)-start-prefixSize))
	return dst
}

// split yields the messages of a body, up to the first error.
func (p *Protocol) split(body []byte, yield func(message []byte) error) error {
	if !p.Batched {
		return yield(body)
	}
	for len(body) > 0 {
		var message []byte
		if p.Format == wamp.JSON {
			message, body, _ = bytes.Cut(body, []byte{recordSeparator})
			body = bytes.TrimLeft(body, " \t\r\n")
		} else {
			if len(body) < prefixSize || uint64(binary.BigEndian.Uint32(body)) > uint64(len(body)-prefixSize) {
				return errors.New("the batch ends in the middle of a message")
			}
			end := prefixSize + int(binary.BigEndian.Uint32(body))
			message, body = body[prefixSize:end], body[end:]
		}
		if err := yield(message[:len(message):len(message)]); err != nil {
			return err
		}
	}
	return nil
}
