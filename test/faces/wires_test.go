package faces_test

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gobwas/ws"

	"github.com/patchbay-router/patchbay/internal/routertest"
)

// TestEveryWire runs one conversation in each form over each transport.
func TestEveryWire(t *testing.T) {
	t.Parallel()
	cfg, certificate := configure(t, permitAll, openRealm), routertest.NewCertificate(t)
	certificate.Serve(&cfg.EventBus.TLS)
	short, err := os.MkdirTemp("", "bus") // a socket's path has about 100 bytes
	routertest.Must(t, err)
	t.Cleanup(func() { os.RemoveAll(short) })
	cfg.EventBus.Unix.Enabled, cfg.EventBus.Unix.Path = true, filepath.Join(short, "bus.sock")
	router := start(t, cfg)
	for name, dial := range map[string]func(*rig) *bus{
		"framed": (*rig).framed, "stream": (*rig).stream, "unix": (*rig).framedUnix,
		"tls":           func(r *rig) *bus { return r.framedTLS(certificate.Trust()) },
		"websocket":     func(r *rig) *bus { return r.webSocket("", ws.OpText) },
		"raw":           func(r *rig) *bus { return r.webSocket("/websocket", ws.OpText) },
		"sockjs":        func(r *rig) *bus { return r.sockJS() },
		"xhr":           func(r *rig) *bus { return r.polled("xhr", new(int)) },
		"xhr_streaming": func(r *rig) *bus { return r.polled("xhr_streaming", new(int)) },
	} {
		for form, converse := range map[string]func(a, b *bus, address string){"legacy": converseLegacy, "rpc": converseRPC, "verb": converseVerb} {
			t.Run(name+"/"+form, func(t *testing.T) {
				t.Parallel()
				converse(dial(router.in(t)), dial(router.in(t)), name+" #"+form)
			})
		}
	}
}

func TestConversationsCrossACluster(t *testing.T) {
	t.Parallel()
	configs := routertest.ExternalCluster(t, configure(t, permitAll, openRealm), 2)
	nodes := routertest.StartCluster(t, configs)
	here, there := &rig{Router: nodes[0], t: t}, &rig{Router: nodes[1], t: t}
	converseLegacy(here.framed(), there.framed(), "legacy")
	converseRPC(here.stream(), there.stream(), "rpc")
}

// awkward has what each framing could trip over.
const awkward = "{\n\"text\":\"a\\\"]\\na[\\\"}\\\\ \u2028 é\",\"none\":null,\"list\":[1.5,{}]}"

func converseLegacy(asker, consumer *bus, address string) {
	const headers = `{"tag":"t","many":["a","b"]}`
	kind := consumer.delivered
	consumer.register(address)
	asker.say(`{"type":"send","address":%q,"headers":{"tag":"t","many":["a","b"],"timeout":"60000","localOnly":"true","codecName":"c"},"body":%s,"replyAddress":"r1"}`, address, awkward)
	first := consumer.expect(`{"type":%q,"address":%q,"headers":%s,"body":%s,"replyAddress":"*","send":true}`, kind, address, headers, awkward)

	consumer.say(`{"type":"send","address":%s,"headers":%s,"body":[9],"replyAddress":"r2"}`, first.Get("replyAddress"), headers)
	second := asker.expect(`{"type":%q,"address":"r1","headers":%s,"body":[9],"replyAddress":"*","send":true}`, kind, headers)
	asker.say(`{"type":"send","address":%s,"body":{},"replyAddress":"r3"}`, second.Get("replyAddress"))
	third := consumer.expect(`{"type":%q,"address":"r2","headers":{},"body":{},"replyAddress":"*","send":true}`, kind)
	consumer.say(`{"type":"send","address":%s,"body":{},"replyAddress":"r4"}`, third.Get("replyAddress"))
	fourth := asker.expect(`{"type":%q,"address":"r3","headers":{},"body":{},"replyAddress":"*","send":true}`, kind)
	asker.say(`{"type":"send","address":%s,"failureCode":7,"message":"enough"}`, fourth.Get("replyAddress"))
	consumer.expect(`{"type":"err","address":"r4","sourceAddress":%s,"failureCode":7,"failureType":"RECIPIENT_FAILURE","message":"enough"}`, third.Get("replyAddress"))

	asker.say(`{"type":"send","address":%q,"headers":null,"replyAddress":"r5"}`, address)
	failing := consumer.expect(`{"type":%q,"address":%q,"headers":{},"body":null,"replyAddress":"*","send":true}`, kind, address)
	consumer.say(`{"type":"send","address":%s,"failureCode":42,"message":"no stock"}`, failing.Get("replyAddress"))
	asker.expect(`{"type":"err","address":"r5","sourceAddress":%q,"failureCode":42,"failureType":"RECIPIENT_FAILURE","message":"no stock"}`, address)

	asker.say(`{"type":"send","address":%q,"body":false}`, address)
	consumer.expect(`{"type":%q,"address":%q,"headers":{},"body":false,"send":true}`, kind, address)
	asker.register(address).say(`{"type":"publish","address":%q,"headers":%s,"body":"hi"}`, address, headers)
	for _, b := range []*bus{asker, consumer} {
		b.expect(`{"type":%q,"address":%q,"headers":%s,"body":"hi","send":false}`, kind, address, headers)
		b.say(`{"type":"unregister","address":%q}`, address)
		b.sync()
	}
	asker.say(`{"type":"send","address":%q,"body":"dropped"}`, address)
	asker.say(`{"type":"send","address":%q,"replyAddress":"r6"}`, address)
	asker.expect(`{"type":"err","address":"r6","sourceAddress":%q,"failureCode":-1,"failureType":"NO_HANDLERS","message":"No handlers for address %s"}`, address, address)
	consumer.sync()
}

func text(value fmt.Stringer) string { return strings.Trim(value.String(), `"`) }

func converseRPC(asker, consumer *bus, address string) {
	named := fmt.Sprintf(`{"address":%q}`, address)
	consumer.ask(rpc(1, "$/register", named), result(1, `"OK"`))
	consumer.ask(rpc(2, "$/register", named), result(2, `"OK"`))
	asker.say("%s", rpc(1, address, `{"headers":{"tag":"t"},"body":`+awkward+`}`))
	first := consumer.expect("%s", rpc(0, address, `{"headers":{"tag":"t","X-Reply-Address":"*"},"body":`+awkward+`}`))
	consumer.say("%s", rpc(3, text(at(first, "params", "headers", "X-Reply-Address")), `{"body":9}`))
	second := asker.expect("%s", result(1, `{"headers":{"X-Reply-Address":"*"},"body":9}`))
	asker.say("%s", rpc(0, text(at(second, "result", "headers", "X-Reply-Address")), `{"body":"thanks"}`))
	consumer.expect("%s", result(3, `{"headers":{},"body":"thanks"}`))

	asker.say("%s", rpc(2, address+"/count", `{"body":{}}`))
	call := consumer.expect("%s", rpc(0, address, `{"headers":{"action":"count","X-Reply-Address":"*"},"body":{}}`))
	consumer.say("%s", rpc(0, text(at(call, "params", "headers", "X-Reply-Address")), `{"error":{"failureCode":42,"message":"no stock"}}`))
	asker.expect(`{"jsonrpc":"2.0","id":2,"error":{"code":42,"message":"no stock","data":{"failureCode":42,"failureType":"RECIPIENT_FAILURE"}}}`)

	asker.say("%s", rpc(0, address, `{"headers":{"X-Publish":true,"X-Reply-Address":"forged"},"body":"hi"}`))
	consumer.expect("%s", rpc(0, address, `{"headers":{"X-Publish":"true"},"body":"hi"}`))
	consumer.ask(rpc(4, "$/unregister", named), result(4, `"OK"`))
	asker.ask(rpc(3, address, `{}`),
		`{"jsonrpc":"2.0","id":3,"error":{"code":-32601,"message":"unknown_address","data":{"failureCode":-1,"failureType":"NO_HANDLERS"}}}`)
}

func converseVerb(asker, consumer *bus, address string) {
	to := func(address any, more string) string { return fmt.Sprintf(`{"address":%q%s}`, address, more) }
	consumer.ask(rpc(1, "register", to(address, "")), result(1, `{}`))
	asker.ask(`{"jsonrpc":"2.0","id":1,"method":"ping"}`, result(1, `"pong"`))
	asker.say("%s", rpc(2, "send", to(address, `,"headers":{"tag":"t"},"body":2`)))
	first := consumer.expect("%s", result(1, to(address, `,"replyAddress":"*","headers":{"tag":"t"},"body":2`)))
	consumer.say("%s", rpc(2, "send", to(text(at(first, "result", "replyAddress")), `,"body":9`)))
	second := asker.expect("%s", result(2, `{"headers":{},"body":9,"id":"*"}`))
	asker.say("%s", rpc(0, "send", to(text(at(second, "result", "id")), `,"body":10`)))
	consumer.expect("%s", result(2, `{"headers":{},"body":10,"id":null}`))

	asker.say("%s", rpc(3, "send", to(address, "")))
	failing := consumer.expect("%s", result(1, `"*"`))
	consumer.say("%s", rpc(0, "send", to(text(at(failing, "result", "replyAddress")), `,"error":{"failureCode":42,"message":"no stock"}`)))
	asker.expect("%s", rpcError("3", 42, "no stock"))

	asker.ask(rpc(4, "publish", to(address, `,"body":"hi"`)), result(4, `{}`))
	consumer.expect("%s", result(1, to(address, `,"replyAddress":null,"headers":{},"body":"hi"`)))
	consumer.ask(rpc(3, "unregister", to(address, "")), result(3, `{}`))
	consumer.ask(rpc(4, "unregister", to(address, "")), rpcError("4", -32044, "unknown_address"))
	asker.ask(rpc(5, "send", to(address, "")), rpcError("5", -1, "No handlers for address "+address))
	asker.ask(rpc(6, "send", to("", "")), rpcError("6", -32602, "invalid_parameters"))
}

func TestWebSocketFrameTypes(t *testing.T) {
	t.Parallel()
	r := startOpen(t, "")
	for _, c := range []struct {
		path, message string
		sent, want    ws.OpCode
	}{
		{"", `{"type":"ping"}`, ws.OpText, ws.OpText},
		{"", `{"type":"ping"}`, ws.OpBinary, ws.OpBinary},
		{"/websocket", `{"type":"ping"}`, ws.OpText, ws.OpBinary},
		{"/websocket", rpc(1, "$/ping", "1"), ws.OpText, ws.OpText},
	} {
		b := r.webSocket(c.path, c.sent)
		if b.ask(c.message, `"*"`); b.frame != c.want {
			t.Errorf("%+v: answered in a frame of type %v", c, b.frame)
		}
	}
}

func TestOversizedMessageIsRefusedBeforeItArrives(t *testing.T) {
	t.Parallel()
	r := startOpen(t, "limits.max_message_size = 1KB\n")
	const tooLarge = `{"type":"err","message":"message_too_large","body":"message_too_large","detail":"~1024 bytes"}`
	framed := r.framed()
	_, err := framed.conn.Write(binary.BigEndian.AppendUint32(frame(`{"type":"unregister","address":"a"}`), 1<<31))
	routertest.Must(t, err)
	framed.expect("%s", refusal("unknown_address"))
	framed.expect(tooLarge)
	framed.expectClosed()

	stream := r.stream()
	stream.ask(`{"jsonrpc":"2.0","method":"`+strings.Repeat("a", 1024), rpcError("null", -32600, "Invalid Request"))
	stream.expectClosed()

	socket := r.webSocket("/websocket", ws.OpText)
	routertest.Must(t, ws.WriteHeader(socket.conn, ws.Header{Fin: true, OpCode: ws.OpText, Masked: true, Length: 1 << 31}))
	socket.expect(tooLarge)
	socket.expectClosed()
}

func TestTCPConnectionLimit(t *testing.T) {
	t.Parallel()
	r := startOpen(t, "eventbus.tcp.max_connections = 1\n")
	r.framed().sync()
	second := r.framed()
	second.ask(`{"type":"ping"}`, `{"type":"err","message":"session_closed","body":"*","detail":"~max_connections"}`)
	second.expectClosed()
}
