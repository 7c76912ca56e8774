package face

import (
	"context"
	"encoding/json"
	"strconv"
)

// On the event bus a consumer both subscribes and joins a round-robin registration,
// so one command serves for all three verbs.
func busFace(name string, dial streamDialer, speak func(*stream, Receiver) Client) Face {
	connect := func(ctx context.Context, to Endpoint, receiver Receiver) (Client, error) {
		s, err := dial(ctx, to)
		if err != nil {
			return nil, err
		}
		return speak(s, receiver), nil
	}
	return Face{Name: name, Routes: true, Ordered: true, Unacknowledged: true, Connect: connect}
}

// rpcBus speaks the event bus in its JSON-RPC form.
type rpcBus struct{ *stream }

type busMessage[B any] struct {
	Headers struct {
		Publish      json.RawMessage `json:"X-Publish,omitempty"`
		ReplyAddress string          `json:"X-Reply-Address,omitempty"`
	} `json:"headers"`
	Body B `json:"body"`
}

func speakRPCBus(s *stream, receiver Receiver) Client {
	go pump(s, receiver, func(m struct {
		rpcResponse
		Params *busMessage[Note]
	}) bool {
		switch {
		case m.Params == nil && m.ID == 0:
			return false
		case m.Params == nil:
			var result busMessage[json.RawMessage]
			_ = json.Unmarshal(m.Result, &result) // that of a command is no message
			receiver.Answered(m.ID, m.answer(decodeNote(result.Body)))
		case m.Params.Headers.Publish != nil:
			receiver.Event(m.Params.Body)
		default:
			receiver.Invoked(m.Params.Body, func(result Note) {
				_ = s.write(newRPC(0, m.Params.Headers.ReplyAddress, busMessage[Note]{Body: result})) // a broken connection ends the reader
			})
		}
		return true
	})
	return rpcBus{s}
}

func (c rpcBus) Send(r Request) error {
	message := busMessage[Note]{Body: r.Note}
	switch r.Verb {
	case Publish:
		message.Headers.Publish = json.RawMessage("true")
	case Subscribe, Register, RegisterShared:
		return c.write(newRPC(r.ID, "$/register", map[string]string{"address": r.URI}))
	}
	return c.write(newRPC(r.ID, r.URI, message))
}

// legacyBus speaks the event bus in its legacy form. A registration has no answer
// there, so the pong to a ping behind it stands for one.
type legacyBus struct {
	*stream
	registrations chan uint64
}

type legacyMessage[B any] struct {
	Type         string `json:"type"`
	Address      string `json:"address,omitempty"`
	ReplyAddress string `json:"replyAddress,omitempty"`
	Body         B      `json:"body,omitzero"`
	FailureType  string `json:"failureType,omitempty"`
	Message      string `json:"message,omitempty"`
}

func speakLegacyBus(s *stream, receiver Receiver) Client {
	const maxRegistering = 16
	c := legacyBus{s, make(chan uint64, maxRegistering)}
	go pump(s, receiver, func(m legacyMessage[json.RawMessage]) bool {
		request, err := strconv.ParseUint(m.Address, 10, 64)
		switch isReply := err == nil; {
		case m.Type == "pong" && len(c.registrations) > 0:
			receiver.Answered(<-c.registrations, Answer{})
		case m.Type == "err" && isReply:
			receiver.Answered(request, Answer{Error: "error", Text: m.FailureType + " " + m.Message})
		case m.Type != "message":
			return false
		case isReply:
			receiver.Answered(request, Answer{Note: decodeNote(m.Body)})
		case m.ReplyAddress == "":
			receiver.Event(decodeNote(m.Body))
		default:
			receiver.Invoked(decodeNote(m.Body), func(result Note) {
				_ = s.write(legacyMessage[Note]{Type: "send", Address: m.ReplyAddress, Body: result}) // a broken connection ends the reader
			})
		}
		return true
	})
	return c
}

func (c legacyBus) Send(r Request) error {
	switch r.Verb {
	case Call:
		return c.write(legacyMessage[Note]{Type: "send", Address: r.URI, ReplyAddress: strconv.FormatUint(r.ID, 10), Body: r.Note})
	case Publish:
		return c.write(legacyMessage[Note]{Type: "publish", Address: r.URI, Body: r.Note})
	}
	c.registrations <- r.ID
	if err := c.write(legacyMessage[Note]{Type: "register", Address: r.URI}); err != nil {
		return err
	}
	return c.write(legacyMessage[Note]{Type: "ping"})
}
