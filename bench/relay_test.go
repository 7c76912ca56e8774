package main

import (
	"net"
	"sync"
	"testing"

	"github.com/gobwas/ws"
	"github.com/gobwas/ws/wsutil"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// A fault returns what a relay sends in place of a message.
type fault func(wamp.Message) []wamp.Message

// relay is a router just complete enough for the workloads, which misbehaves to order.
type relay struct {
	sync.Mutex
	fault       fault
	subscribers map[string][]*relayPeer
	callees     map[string]*relayPeer
	calls       []relayCall
}

type relayPeer struct {
	net.Conn
	format wamp.Format
}

type relayCall struct {
	caller  *relayPeer
	request wamp.ID
}

func startRelay(t *testing.T, f fault) (url string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	r := &relay{fault: f, subscribers: map[string][]*relayPeer{}, callees: map[string]*relayPeer{}}
	var serving sync.WaitGroup
	serving.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			serving.Go(func() { r.serve(conn) })
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		serving.Wait()
	})
	return "ws://" + listener.Addr().String()
}

func (r *relay) serve(conn net.Conn) {
	defer conn.Close()
	handshake, err := ws.Upgrader{Protocol: func([]byte) bool { return true }}.Upgrade(conn)
	peer := &relayPeer{Conn: conn}
	peer.format, _ = wamp.ParseFormat(handshake.Protocol)
	for err == nil {
		var data []byte
		var m wamp.Message
		if data, _, err = wsutil.ReadClientData(conn); err == nil {
			m, err = wamp.Decode(peer.format, data, wamp.DefaultMaxDepth)
			r.route(peer, m)
		}
	}
}

func (r *relay) route(from *relayPeer, m wamp.Message) {
	r.Lock()
	defer r.Unlock()
	switch m := m.(type) {
	case *wamp.Hello:
		r.send(from, &wamp.Welcome{Session: 1})
	case *wamp.Subscribe:
		r.subscribers[m.Topic] = append(r.subscribers[m.Topic], from)
		r.send(from, &wamp.Subscribed{Request: m.Request, Subscription: 1})
	case *wamp.Register:
		r.callees[m.Procedure] = from
		r.send(from, &wamp.Registered{Request: m.Request, Registration: 1})
	case *wamp.Publish:
		for _, subscriber := range r.subscribers[m.Topic] {
			r.send(subscriber, &wamp.Event{Subscription: 1, Publication: wamp.MaxID, Details: wamp.Dict{"note": `"}]`}, Payload: m.Payload})
		}
	case *wamp.Call:
		r.calls = append(r.calls, relayCall{from, m.Request})
		r.send(r.callees[m.Procedure], &wamp.Invocation{Request: wamp.ID(len(r.calls)), Registration: 1, Payload: m.Payload})
	case *wamp.Yield:
		call := r.calls[m.Request-1]
		r.send(call.caller, &wamp.Result{Request: call.request, Payload: m.Payload})
	}
}

func (r *relay) send(to *relayPeer, m wamp.Message) {
	for _, m := range r.fault(m) {
		frame := ws.NewBinaryFrame(wamp.Append(nil, to.format, m))
		_, _ = to.Write(ws.MustCompileFrame(frame))
	}
}
