package wire

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"time"
)

const (
	lengthSize = 4
	// replyStem and twelve digits make a reply address as long as the UUIDs that clients use.
	replyStem = "9f1c2b7e-53aa-4c0d-8e61-"
	callBase  = 100_000_000_000
)

// busClient speaks the legacy form of the Vert.x event-bus bridge, each message after its
// length. Of its socket it uses the connection and the buffers, and no WebSocket frames.
type busClient struct {
	*socket
	calls   uint64
	pongs   int
	message Message
}

func dialEventBus(ctx context.Context, address string) (Client, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("connect to %s: %w", address, err)
	}
	return &busClient{socket: &socket{inlet: inlet{conn: conn, in: make([]byte, busyReadSize)}}}, nil
}

// begin starts a message, up to the end of its address.
func (c *busClient) begin(kind string) (start int) {
	start = len(c.out)
	c.out = append(append(append(c.out, "\x00\x00\x00\x00"+`{"type":"`...), kind...), `","address":"`...)
	return start
}

func (c *busClient) finish(start int, payload []byte) {
	if c.out = append(c.out, `","headers":{}`...); payload != nil {
		c.out = append(append(c.out, `,"body":`...), payload...)
	}
	c.out = append(c.out, '}')
	binary.BigEndian.PutUint32(c.out[start:], uint32(len(c.out)-start-lengthSize))
}

func (c *busClient) say(kind, address string, payload []byte) {
	start := c.begin(kind)
	c.out = append(c.out, address...)
	c.finish(start, payload)
}

func (c *busClient) Subscribe(topic string, _ Match)      { c.say("register", topic, nil) }
func (c *busClient) Register(procedure string, _ Match)   { c.say("register", procedure, nil) }
func (c *busClient) Publish(topic string, payload []byte) { c.say("publish", topic, payload) }

func (c *busClient) Call(procedure string, payload []byte) {
	c.calls++
	start := c.begin("send")
	c.out = append(append(c.out, procedure...), `","replyAddress":"`+replyStem...)
	c.out = strconv.AppendUint(c.out, callBase+c.calls, 10)
	c.finish(start, payload)
}

func (c *busClient) Reply(invocation *Message, payload []byte) {
	start := c.begin("send")
	c.out = append(c.out, invocation.replyTo...)
	c.finish(start, payload)
}

func (c *busClient) Sync(handle Handler) error {
	c.say("ping", "", nil)
	err := c.Flush()
	for before := c.pongs; err == nil && c.pongs == before; {
		err = c.Poll(handle)
	}
	return err
}

func (c *busClient) Poll(handle Handler) error {
	n, err := c.conn.Read(c.in[c.unread:])
	if c.unread += n; errors.Is(err, os.ErrDeadlineExceeded) {
		_ = c.conn.SetReadDeadline(time.Time{})
		return ErrInterrupted
	}
	if err != nil && n == 0 {
		return fmt.Errorf("connection lost: %w", err)
	}
	data, end := c.in[:c.unread], 0
	for len(data) >= lengthSize {
		if end = lengthSize + int(binary.BigEndian.Uint32(data)); end > maxMessage {
			return malformed(data)
		}
		if end > len(data) {
			break
		}
		if err := c.consume(data[lengthSize:end], handle); err != nil {
			return err
		}
		data = data[end:]
	}
	if c.unread = copy(c.in, data); end > len(c.in) {
		c.in = slices.Grow(c.in, end)[:end]
	}
	return nil
}

// consume relies on the order in which Patchbay writes a message's members.
func (c *busClient) consume(data []byte, handle Handler) error {
	rest, isMessage := bytes.CutPrefix(data, []byte(`{"type":"message","address":"`))
	switch {
	case string(data) == `{"type":"pong"}`:
		c.pongs++
		return nil
	case !isMessage:
		return fmt.Errorf("%w: %.400s", ErrRefused, data)
	}
	m := &c.message
	address, body, hasBody := bytes.Cut(rest, []byte(`","headers":{},"body":`))
	body, isSend := bytes.CutSuffix(body, []byte(`,"send":true}`))
	const replyMember = `,"replyAddress":"`
	switch number, isReply := bytes.CutPrefix(address, []byte(replyStem)); {
	case !hasBody:
		return malformed(data)
	case !isSend:
		m.Kind, m.Payload = Event, bytes.TrimSuffix(body, []byte(`,"send":false}`))
	case isReply:
		m.ID, _ = cutDecimal(number)
		m.Kind, m.ID, m.Payload = Result, m.ID-callBase, body
	default:
		at := bytes.LastIndex(body, []byte(replyMember))
		if at < 0 {
			return malformed(data)
		}
		m.Kind, m.Payload, m.replyTo = Invocation, body[:at], body[at+len(replyMember):len(body)-1]
	}
	return handle(m)
}
