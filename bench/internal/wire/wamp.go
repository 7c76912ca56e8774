package wire

import (
	"fmt"

	"github.com/patchbay-router/patchbay/bench/internal/payload"
)

const (
	codeHello      = 1
	codeWelcome    = 2
	codePublish    = 16
	codeSubscribe  = 32
	codeSubscribed = 33
	codeEvent      = 36
	codeCall       = 48
	codeResult     = 50
	codeRegister   = 64
	codeRegistered = 65
	codeInvocation = 68
	codeYield      = 70
)

// SyncTopic is subscribed to by a WAMP client that needs a round trip and has none under way.
const SyncTopic = "com.example.bench.sync"

// carrier is a transport for WAMP messages.
type carrier interface {
	queue(message []byte)
	// read reads once and hands over each complete message.
	read(handle func([]byte) error) error
	Flush() error
	Interrupt()
	Close()
}

type wampClient struct {
	carrier
	format      payload.Format
	syntax      syntax
	keywords    bool
	noOptions   []byte
	scratch     []byte
	requests    uint64
	unconfirmed int
	message     Message
}

func joinWAMP(s carrier, e Endpoint, format payload.Format) (Client, error) {
	type dict = map[string]any
	c := &wampClient{carrier: s, format: format, syntax: syntaxOf(format), keywords: e.Keywords}
	c.noOptions = format.Encode(dict{})
	details := dict{"roles": dict{
		"caller":     dict{},
		"publisher":  dict{},
		"callee":     dict{"features": dict{"pattern_based_registration": true}},
		"subscriber": dict{"features": dict{"pattern_based_subscription": true}},
	}}
	if e.AuthID != "" {
		details["authid"], details["authmethods"] = e.AuthID, []any{"trust"}
	}
	c.queue(format.Encode([]any{uint64(codeHello), e.Realm, details}))
	c.unconfirmed++
	return c, c.Sync(Unexpected)
}

func (c *wampClient) Subscribe(topic string, match Match) { c.request(codeSubscribe, topic, match) }

func (c *wampClient) Register(procedure string, match Match) {
	c.request(codeRegister, procedure, match)
}

func (c *wampClient) request(code uint64, uri string, match Match) {
	options := map[string]any{}
	if match != Exact {
		options["match"] = string(match)
	}
	c.requests++
	c.unconfirmed++
	c.queue(c.format.Encode([]any{code, c.requests, options, uri}))
}

func (c *wampClient) Publish(topic string, payload []byte) {
	c.requests++
	c.send(codePublish, c.requests, topic, payload)
}

func (c *wampClient) Call(procedure string, payload []byte) {
	c.requests++
	c.send(codeCall, c.requests, procedure, payload)
}

func (c *wampClient) Reply(invocation *Message, payload []byte) {
	c.send(codeYield, invocation.ID, "", payload)
}

// send queues [code, id, {}, uri, [payload]], without the URI if it is empty.
func (c *wampClient) send(code, id uint64, uri string, payload []byte) {
	length := 4
	if uri != "" {
		length++
	}
	if c.keywords {
		length++
	}
	s := c.syntax
	b := s.appendUint(s.appendUint(s.openList(c.scratch[:0], length), code), id)
	b = s.appendRaw(b, c.noOptions)
	if uri != "" {
		b = s.appendURI(b, uri)
	}
	if c.keywords {
		b = s.appendRaw(s.closeList(s.openList(b, 0)), payload)
	} else {
		b = s.closeList(s.appendRaw(s.openList(b, 1), payload))
	}
	c.scratch = s.closeList(b)
	c.queue(c.scratch)
}

func (c *wampClient) Sync(handle Handler) error {
	if c.unconfirmed == 0 {
		c.Subscribe(SyncTopic, Exact)
	}
	err := c.Flush()
	for err == nil && c.unconfirmed > 0 {
		err = c.Poll(handle)
	}
	return err
}

func (c *wampClient) Poll(handle Handler) error {
	return c.read(func(data []byte) error { return c.consume(data, handle) })
}

func (c *wampClient) consume(data []byte, handle Handler) error {
	s, m := c.syntax, &c.message
	code, rest := s.cutUint(s.enterList(data))
	switch code {
	case codeWelcome, codeSubscribed, codeRegistered:
		c.unconfirmed--
		return nil
	case codeEvent:
		m.Kind = Event
	case codeInvocation:
		m.Kind = Invocation
	case codeResult:
		m.Kind = Result
	default:
		text, err := c.format.ToJSON(data)
		if err != nil {
			return malformed(data)
		}
		return fmt.Errorf("%w: %.400s", ErrRefused, text)
	}
	m.ID, rest = s.cutUint(rest)
	if code != codeResult {
		_, rest = s.cutUint(rest)
	}
	rest = s.skipContainer(rest)
	if c.keywords {
		m.Payload = s.skipContainer(rest)
	} else {
		m.Payload = s.enterList(rest)
	}
	if m.Payload == nil {
		return malformed(data)
	}
	return handle(m)
}
