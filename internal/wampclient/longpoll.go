package wampclient

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/http"
	"slices"
	"strconv"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const recordSeparator = "\x1e"

// poll returns no messages when the hold time ends.
func (c *httpConn) poll() ([][]byte, error) {
	var header http.Header
	var body []byte
	err := c.persist(func() (err error) {
		header, body, err = c.post(c.life, "/receive", numbered("X-Wamp-Ack", c.received), nil)
		return err
	})
	if err != nil || len(body) == 0 {
		return nil, err
	}
	if c.received, err = strconv.ParseUint(header.Get(sequenceHeader), 10, 64); err != nil {
		return nil, err
	}
	if !c.batched {
		return [][]byte{body}, nil
	}
	return splitBatch(c.format, body)
}

func batchOfOne(format wamp.Format, message []byte) []byte {
	if format == wamp.JSON {
		return slices.Concat(message, []byte(recordSeparator))
	}
	return append(binary.BigEndian.AppendUint32(nil, uint32(len(message))), message...)
}

func splitBatch(format wamp.Format, body []byte) (messages [][]byte, err error) {
	for len(body) > 0 {
		var message []byte
		var whole bool
		if format == wamp.JSON {
			message, body, whole = bytes.Cut(body, []byte(recordSeparator))
		} else if whole = len(body) >= 4 && uint64(binary.BigEndian.Uint32(body)) <= uint64(len(body)-4); whole {
			end := 4 + int(binary.BigEndian.Uint32(body))
			message, body = body[4:end], body[end:]
		}
		if !whole {
			return messages, errors.New("the batch ends in the middle of a message")
		}
		messages = append(messages, message)
	}
	return messages, nil
}
