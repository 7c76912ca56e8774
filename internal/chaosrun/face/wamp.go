package face

import (
	"context"
	"fmt"

	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

type wampClient struct {
	wampclient.Conn
	session wamp.ID
}

func socketFace(transport string, format wamp.Format) Face {
	return wampFace(transport+"/"+format.String(), func(ctx context.Context, to Endpoint) (wampclient.Conn, error) {
		url := "tcp://" + to.RawSocket
		if transport == "websocket" {
			url = "ws://" + to.HTTP + "/ws"
		}
		return wampclient.Dial(ctx, url, wampclient.Options{Format: format, DialContext: to.Dial})
	})
}

func httpFace(transport, path string) Face {
	f := wampFace(transport, func(ctx context.Context, to Endpoint) (wampclient.Conn, error) {
		return wampclient.Dial(ctx, transport+"+http://"+to.HTTP+path, wampclient.Options{DialContext: to.Dial})
	})
	f.Resumes = true
	return f
}

func wampFace(name string, dial func(context.Context, Endpoint) (wampclient.Conn, error)) Face {
	connect := func(ctx context.Context, to Endpoint, receiver Receiver) (Client, error) {
		conn, err := dial(ctx, to)
		if err != nil {
			return nil, err
		}
		welcome, err := wampclient.Handshake(ctx, conn, to.Realm, wampclient.Login{})
		if err != nil {
			conn.Drop()
			return nil, err
		}
		c := &wampClient{conn, welcome.Session}
		go func() {
			why := c.read(receiver)
			conn.Drop()
			receiver.Ended(why)
		}()
		return c, nil
	}
	return Face{Name: name, Routes: true, Advanced: true, Ordered: true, Connect: connect}
}

func (c *wampClient) Identity() Identity { return Identity{Session: c.session} }

func (c *wampClient) Send(r Request) error { return c.Conn.Send(message(r)) }

func message(r Request) wamp.Message {
	id := wamp.ID(r.ID)
	switch r.Verb {
	case Call:
		options := wamp.Dict{}
		if r.Timeout > 0 {
			options["timeout"] = r.Timeout.Milliseconds()
		}
		if r.Note.Steps > 0 {
			options["receive_progress"] = true
		}
		return &wamp.Call{Request: id, Options: options, Procedure: r.URI, Payload: payload(r.Note)}
	case Cancel:
		modes := []string{"skip", "kill", "killnowait"}
		return &wamp.Cancel{Request: id, Options: wamp.Dict{"mode": modes[r.ID%3]}}
	case Publish:
		return &wamp.Publish{Request: id, Options: wamp.Dict{"acknowledge": true, "exclude_me": false}, Topic: r.URI, Payload: payload(r.Note)}
	case Subscribe:
		return &wamp.Subscribe{Request: id, Topic: r.URI}
	case RegisterShared:
		return &wamp.Register{Request: id, Options: wamp.Dict{"invoke": "roundrobin"}, Procedure: r.URI}
	default:
		return &wamp.Register{Request: id, Procedure: r.URI}
	}
}

func payload(n Note) wamp.Payload {
	return wamp.NewPayload(nil, wamp.Dict{
		"session": n.Session, "number": n.Number, "filler": n.Filler, "size": n.Size,
		"ordered": n.Ordered, "work": n.Work, "steps": n.Steps, "step": n.Step,
	})
}

func noteIn(p wamp.Payload) Note { return decodeNote([]byte(p.Kwargs.String())) }

func (c *wampClient) read(receiver Receiver) error {
	for {
		received, err := c.Receive(context.Background())
		switch m := received.(type) {
		case nil:
			return err
		case *wamp.Event:
			receiver.Event(noteIn(m.Payload))
		case *wamp.Invocation:
			receiver.Invoked(noteIn(m.Payload), func(result Note) {
				// A broken connection ends the reader.
				_ = c.Conn.Send(&wamp.Yield{Request: m.Request, Options: wamp.Dict{"progress": result.Step > 0}, Payload: payload(result)})
			})
		case *wamp.Interrupt: // the callee answers all the same, to race the router
		case *wamp.Result:
			note := noteIn(m.Payload)
			if progress := m.Details["progress"] == true; progress != (note.Step > 0) {
				return fmt.Errorf("step %d of request %d came with progress set to %v", note.Step, m.Request, progress)
			}
			receiver.Answered(uint64(m.Request), Answer{Note: note})
		case *wamp.Error:
			receiver.Answered(uint64(m.Request), Answer{Error: m.URI, Text: fmt.Sprint(m.Args, " ", m.Kwargs)})
		case *wamp.Published:
			receiver.Answered(uint64(m.Request), Answer{})
		case *wamp.Subscribed:
			receiver.Answered(uint64(m.Request), Answer{})
		case *wamp.Registered:
			receiver.Answered(uint64(m.Request), Answer{})
		case *wamp.Goodbye:
			_ = c.Conn.Send(&wamp.Goodbye{Reason: wamp.CloseGoodbyeAndOut})
			return &wampclient.GoodbyeError{Goodbye: m}
		case *wamp.Abort:
			return m
		default:
			return fmt.Errorf("the router sent %s", wamp.Append(nil, wamp.JSON, m))
		}
	}
}
