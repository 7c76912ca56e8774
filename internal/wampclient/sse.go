package wampclient

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net/http"
	"strconv"
)

// eventStream reads server-sent events, and resumes a stream that is cut.
type eventStream struct {
	conn  *httpConn
	body  io.Closer
	lines *bufio.Reader
}

func (s *eventStream) connect() error {
	c := s.conn
	return c.persist(func() error {
		response, err := c.do(c.life, http.MethodGet, "/receive", numbered("Last-Event-Id", c.received), nil) //nolint:bodyclose // next closes it
		if err == nil {
			s.body, s.lines = response.Body, bufio.NewReader(response.Body)
		}
		return err
	})
}

// next returns one message, and any others that have begun to arrive.
func (s *eventStream) next() (messages [][]byte, err error) {
	const most = 256
	for len(messages) == 0 || len(messages) < most && s.lines.Buffered() > 0 {
		e, err := readEvent(s.lines)
		switch {
		case err != nil:
			s.body.Close()
			if err := s.connect(); err != nil {
				return messages, err
			}
		case e.name == "transport_error":
			s.body.Close()
			return messages, fmt.Errorf("the router ended the stream: %s", e.data)
		case e.name == "wamp":
			messages, s.conn.received = append(messages, e.data), max(s.conn.received, e.id)
		}
	}
	return messages, nil
}

type serverEvent struct {
	id   uint64
	name string
	data []byte
}

func readEvent(lines *bufio.Reader) (e serverEvent, err error) {
	for {
		line, err := lines.ReadBytes('\n')
		if err != nil || len(line) == 1 {
			return e, err
		}
		switch field, value, _ := bytes.Cut(line[:len(line)-1], []byte(": ")); string(field) {
		case "id":
			e.id, _ = strconv.ParseUint(string(value), 10, 64) // a bad id is no id
		case "event":
			e.name = string(value)
		case "data":
			e.data = value
		}
	}
}
