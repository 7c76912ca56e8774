package wire

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"strconv"

	"github.com/gobwas/ws"
)

// The subscription id tells what kind of delivery a MSG is.
const (
	sidEvent      = 'e'
	sidInvocation = 'i'
	sidResult     = 'r'
)

// natsClient speaks core NATS: all that one write carries goes in one
// frame, and replies come to one wildcard inbox with a token per request.
type natsClient struct {
	*socket
	commands      []byte
	inbox         string
	calls         uint64
	subscriptions uint64

	partial []byte // NATS is a byte stream, so a message may straddle frames
	pongs   int
	message Message
}

func greetNATS(s *socket) (Client, error) {
	c := &natsClient{socket: s}
	c.commands = append(c.commands, `CONNECT {"verbose":false,"pedantic":false,"protocol":1}`+"\r\n"...)
	return c, c.Sync(Unexpected)
}

func (c *natsClient) subscribe(subject string, kind byte) {
	c.subscriptions++
	c.commands = fmt.Appendf(c.commands, "SUB %s %c%d\r\n", subject, kind, c.subscriptions)
}

func (c *natsClient) Subscribe(topic string, _ Match)    { c.subscribe(topic, sidEvent) }
func (c *natsClient) Register(procedure string, _ Match) { c.subscribe(procedure, sidInvocation) }

func (c *natsClient) Publish(topic string, payload []byte) {
	c.finishPublish(append(append(c.commands, "PUB "...), topic...), payload)
}

func (c *natsClient) Call(procedure string, payload []byte) {
	if c.inbox == "" {
		c.inbox = "_INBOX." + rand.Text()[:22] + "."
		c.subscribe(c.inbox+"*", sidResult)
	}
	c.calls++
	b := append(append(c.commands, "PUB "...), procedure...)
	b = append(append(b, ' '), c.inbox...)
	c.finishPublish(strconv.AppendUint(b, c.calls, 10), payload)
}

func (c *natsClient) Reply(invocation *Message, payload []byte) {
	c.finishPublish(append(append(c.commands, "PUB "...), invocation.replyTo...), payload)
}

func (c *natsClient) finishPublish(b, payload []byte) {
	b = strconv.AppendInt(append(b, ' '), int64(len(payload)), 10)
	c.commands = append(append(append(b, "\r\n"...), payload...), "\r\n"...)
}

func (c *natsClient) Flush() error {
	if len(c.commands) > 0 {
		c.queue(c.commands)
		c.commands = c.commands[:0]
	}
	return c.socket.Flush()
}

func (c *natsClient) Sync(handle Handler) error {
	c.commands = append(c.commands, "PING\r\n"...)
	err := c.Flush()
	for before := c.pongs; err == nil && c.pongs == before; {
		err = c.Poll(handle)
	}
	return err
}

func (c *natsClient) Poll(handle Handler) error {
	return c.read(func(data []byte) error { return c.consume(data, handle) })
}

func (c *natsClient) consume(data []byte, handle Handler) error {
	if len(c.partial) > 0 {
		c.partial = append(c.partial, data...)
		data = c.partial
	}
	for {
		used, err := c.operation(data, handle)
		if err != nil {
			return err
		}
		if used == 0 {
			c.partial = append(c.partial[:0], data...)
			return nil
		}
		data = data[used:]
	}
}

// operation handles the first operation in data and returns its length, or 0 if it is incomplete.
func (c *natsClient) operation(data []byte, handle Handler) (int, error) {
	start := bytes.IndexByte(data, '\n') + 1
	if start == 0 {
		return 0, nil
	}
	line := data[:max(start-2, 0)]
	fields, isMessage := bytes.CutPrefix(line, []byte("MSG "))
	if !isMessage {
		return start, c.control(line)
	}
	// MSG subject sid [reply] size
	subjectEnd, sizeStart := bytes.IndexByte(fields, ' '), bytes.LastIndexByte(fields, ' ')+1
	size, rest := cutDecimal(fields[sizeStart:])
	if subjectEnd < 0 || subjectEnd+1 == sizeStart || rest == nil || len(rest) > 0 || size > maxMessage {
		return 0, malformed(line)
	}
	end := start + int(size)
	if end+2 > len(data) {
		return 0, nil
	}
	m := &c.message
	m.Payload = data[start:end]
	switch middle := fields[subjectEnd+1 : sizeStart-1]; fields[subjectEnd+1] {
	case sidEvent:
		m.Kind = Event
	case sidInvocation:
		m.Kind, m.replyTo = Invocation, middle[bytes.IndexByte(middle, ' ')+1:]
	case sidResult:
		m.Kind = Result
		m.ID, _ = cutDecimal(fields[bytes.LastIndexByte(fields[:subjectEnd], '.')+1:])
	default:
		return 0, malformed(line)
	}
	return end + 2, handle(m)
}

func (c *natsClient) control(line []byte) error {
	switch {
	case string(line) == "PING":
		return c.writeNow(ws.OpBinary, []byte("PONG\r\n"))
	case string(line) == "PONG":
		c.pongs++
	case !bytes.HasPrefix(line, []byte("INFO ")):
		return fmt.Errorf("%w: %.200q", ErrRefused, line)
	}
	return nil
}
