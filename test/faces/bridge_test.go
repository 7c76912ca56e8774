package faces_test

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/gobwas/ws"

	"github.com/patchbay-router/patchbay"
	"github.com/patchbay-router/patchbay/internal/routertest"
)

func TestRegisteringTwiceCountsOnceAndAResetLeavesNothing(t *testing.T) {
	t.Parallel()
	r := startOpen(t, "")
	observer, b, publisher := r.script(), r.framed(), r.framed()
	b.ask(`{"type":"ping"}`, `{"type":"pong"}`)
	b.register("news").register("news").register("marker")
	publisher.say(`{"type":"publish","address":"news","body":1}`)
	b.expect(`{"address":"news","body":1,"...":0}`)

	b.say(`{"type":"unregister","address":"news"}`)
	b.ask(`{"type":"ping"}`, `{"type":"pong"}`)
	publisher.say(`{"type":"publish","address":"news","body":2}`)
	publisher.say(`{"type":"send","address":"marker","replyAddress":"r1"}`)
	asked := b.expect(`{"address":"marker","...":0}`)

	// It goes with a registration, a reply that it owes and one that it awaits.
	publisher.say(`{"type":"send","address":"marker","replyAddress":"r2"}`)
	b.expect(`{"address":"marker","...":0}`)
	b.say(`{"type":"send","address":%s,"replyAddress":"more"}`, asked.Get("replyAddress"))
	publisher.expect(`{"address":"r1","replyAddress":"*","...":0}`)
	b.reset()
	publisher.expect(`{"type":"err","address":"r2","failureType":"RECIPIENT_FAILURE","message":"~left","...":0}`)
	publisher.reset()
	r.awaitOnly(observer)
}

func TestRefusalsLeaveTheConnectionOpen(t *testing.T) {
	t.Parallel()
	r := startOpen(t, "limits.max_batch = 2\nlimits.max_depth = 8\n")
	legacy := func(message, body string) string {
		return fmt.Sprintf(`{"type":"err","message":%q,"body":%q}`, message, body)
	}
	detailed := func(message, detail string) string {
		return fmt.Sprintf(`{"type":"err","message":%q,"body":"*","detail":"~%s"}`, message, detail)
	}
	r.script().Ask(`[64,1,{},"taken"]`, `[65,1,"$"]`)
	for _, b := range []*bus{r.framed(), r.webSocket("", ws.OpBinary)} {
		for _, c := range [][2]string{
			{`{"type":"send"}`, legacy("address_required", "missing_address")},
			{`{"type":"register","address":7}`, legacy("address_required", "missing_address")},
			{`{"type":"unregister","address":"a"}`, refusal("unknown_address")},
			{`{"type":"shout","address":"a"}`, legacy("unknown_type", "invalid_type")},
			{`{"address":"a"}`, legacy("unknown_type", "missing_type")},
			{`{"type":"send",`, refusal("invalid_json")},
			{"\"\xff\"", refusal("invalid_json")},
			{``, refusal("invalid_json")},
			{`7`, refusal("invalid_json")},
			{`{"type":"send","address":"a","body":[[[[[[[[[]]]]]]]]]}`, detailed("invalid_json", "limits.max_depth")},
			{`{"type":"send","address":"a","headers":{"h":{}}}`, detailed("invalid_json", "must be a string")},
			{`{"type":"send","address":"a","headers":{"timeout":"soon"}}`, detailed("invalid_json", "milliseconds")},
			{`{"type":"send","address":"a","replyAddress":7}`, refusal("invalid_reply_address")},
			{`{"type":"register","address":"` + strings.Repeat("é", 201) + `"}`, refusal("max_address_length_reached")},
			{`{"type":"register","address":"taken"}`, refusal("access_denied")},
			{`{"type":"register","address":"wamp.session.on_join"}`, refusal("access_denied")},
			{`{"type":"publish","address":"wamp.session.on_join"}`, refusal("access_denied")},
			{`{"type":"register","address":"patchbay.eventbus.reply.a"}`, refusal("access_denied")},
			{`{"type":"send","address":"patchbay.eventbus.reply.a"}`, refusal("access_denied")},

			{`{"jsonrpc":"2.0",`, rpcError("null", -32700, "Parse error")},
			{`{"jsonrpc":"1.0","id":1,"method":"a"}`, rpcError("1", -32600, "Invalid Request")},
			{`{"jsonrpc":"2.0","id":{},"method":"a"}`, rpcError("null", -32600, "Invalid Request")},
			{rpc(1, "a", `{"headers":{"X-Publish":"true"}}`), rpcError("1", -32600, "Invalid Request")},
			{rpc(1, "a", `[1]`), rpcError("1", -32602, "Invalid params")},
			{rpc(1, "a", `{"n":1}`), rpcError("1", -32602, "Invalid params")},
			{rpc(1, "", `{}`), rpcError("1", -32601, "address_required")},
			{rpc(0, "$/register", `{}`), rpcError("null", -32601, "address_required")},
			{rpc(1, "$/unregister", `{"address":"a"}`), rpcError("1", -32601, "unknown_address")},
			{rpc(1, "$/shout", `{}`), rpcError("1", -32601, "unknown_type")},
			{`[]`, rpcError("null", -32600, "Invalid Request")},
			{`[1,2,3]`, rpcError("null", -32600, "Invalid Request")},
			{`[1]`, "[" + rpcError("null", -32600, "Invalid Request") + "]"},
		} {
			b.ask(c[0], c[1])
		}
		b.say("%s", rpc(0, "$/shout", `{}`))
		b.register(strings.Repeat("é", 200))
	}
	// The subscriptions of the refused consumers are gone again.
	r.awaitMeta(r.script(), "wamp.subscription.list", `[{"exact":["*"],"...":0}]`)

	stream := r.stream()
	stream.ask(" nonsense\n", rpcError("null", -32700, "Parse error"))
	stream.ask(`{"jsonrpc":}`+rpc(1, "$/ping", "1"), rpcError("null", -32700, "Parse error"))
	stream.expect("%s", result(1, "1"))
}

func TestHandlersAreLimited(t *testing.T) {
	t.Parallel()
	r := startOpen(t, "")
	silent, b := r.framed().register("silent"), r.framed()
	for n := range 998 {
		b.say(`{"type":"send","address":"silent","replyAddress":"r%d"}`, n)
	}
	b.register("one").register("two")
	b.ask(`{"type":"register","address":"three"}`, refusal("max_handlers_reached"))
	b.ask(`{"type":"send","address":"silent","replyAddress":"r"}`, refusal("max_handlers_reached"))
	silent.say(`{"type":"send","address":%s}`, silent.expect(`"*"`).Get("replyAddress"))
	b.expect(`{"address":"r0","...":0}`)
	b.register("three")
}

func TestSendsTakeTurns(t *testing.T) {
	t.Parallel()
	r := startOpen(t, "")
	consumers, sender := []*bus{r.framed().register("work"), r.sockJS().register("work")}, r.framed()
	for n := range 6 {
		sender.say(`{"type":"send","address":"work","body":%d}`, n)
	}
	for n := range 6 {
		consumers[n%2].expect(`{"body":%d,"...":0}`, n)
	}
}

func TestReplyAddressWorksOnceForItsOwnerUntilItExpires(t *testing.T) {
	t.Parallel()
	r := startOpen(t, "")
	consumer, asker, thief := r.framed().register("a"), r.framed(), r.framed()
	const nobody = `{"type":"err","address":"x","failureType":"NO_HANDLERS","...":0}`
	use := func(b *bus, address fmt.Stringer) {
		t.Helper()
		b.ask(fmt.Sprintf(`{"type":"send","address":%s,"body":"stolen","replyAddress":"x"}`, address), nobody)
	}
	asker.say(`{"type":"send","address":"a","replyAddress":"r1"}`)
	address := consumer.expect(`"*"`).Get("replyAddress")
	use(thief, address)
	r.post("/eventbus", rpc(1, text(address), `{}`)).Has(200, rpcError("1", -32601, "unknown_address"))
	consumer.say(`{"type":"send","address":%s,"body":"own","replyAddress":"r2"}`, address)
	further := asker.expect(`{"address":"r1","body":"own","...":0}`).Get("replyAddress")
	use(consumer, address)
	use(thief, further)

	// The meta API shows where the further reply is awaited, but not the token.
	spy := r.script()
	spy.Say(`[48,1,{},"wamp.registration.list"]`)
	for id := range firstArg(spy.Next()).Get("exact").Items() {
		spy.Say(`[48,2,{},"wamp.registration.get",[%s]]`, id)
		if uri := firstArg(spy.Next()).Get("uri"); text(uri) != "a" {
			spy.Ask(fmt.Sprintf(`[48,3,{"x_follows":"guess"},%s,["stolen"]]`, uri), `[8,48,3,{},"wamp.error.no_such_procedure","*"]`)
			asker.say(`{"type":"send","address":%s,"body":"own"}`, further)
		}
	}
	consumer.expect(`{"address":"r2","body":"own","...":0}`)

	asker.say(`{"type":"send","address":"a","headers":{"timeout":50},"replyAddress":"r3"}`)
	address = consumer.expect(`"*"`).Get("replyAddress")
	asker.expect(`{"type":"err","address":"r3","sourceAddress":"a","failureCode":-1,"failureType":"TIMEOUT",
		"message":"Timed out after waiting 50(ms) for a reply. address: r3, repliedAddress: a"}`)
	asker.say(`{"type":"send","address":"a","replyAddress":"r4"}`)
	next := consumer.expect(`"*"`).Get("replyAddress")
	use(consumer, address)

	consumer.say(`{"type":"send","address":%s,"headers":{"timeout":"50"},"replyAddress":"r5"}`, next)
	further = asker.expect(`{"address":"r4","...":0}`).Get("replyAddress")
	consumer.expect(`{"address":"r5","failureType":"TIMEOUT","...":0}`)
	use(asker, further)
}

func TestReplyTimeoutReplacesTheCallTimeout(t *testing.T) {
	t.Parallel()
	r := startOpen(t, "eventbus.reply_timeout = 60ms\nwamp.call_timeout = 1ms\n")
	r.framed().register("silent")
	r.stream().ask(rpc(7, "silent", `{}`), `{"jsonrpc":"2.0","id":7,"error":{"code":-1,"message":"~after waiting 60(ms)",
		"data":{"failureCode":-1,"failureType":"TIMEOUT"}}}`)
}

func TestBatch(t *testing.T) {
	t.Parallel()
	r := startOpen(t, "")
	callee, b := r.script(), r.stream()
	callee.Ask(`[64,1,{},"add"]`, `[65,1,"$"]`)
	b.say("[%s,%s,%s,%s]", rpc(1, "add", `{"body":1}`), rpc(2, "$/register", `{"address":"a"}`), rpc(0, "nobody", `{}`), rpc(3, "$/ping", "[3]"))
	invocation := callee.Expect(`[68,"$","*",{},[1]]`)
	b.sync()
	callee.Say(`[70,%d,{},[2]]`, invocation)
	b.expect("[%s,%s,%s]", result(2, `"OK"`), result(3, "[3]"), result(1, `{"headers":{},"body":2}`))
	b.say("[%s]", rpc(0, "nobody", `{}`))
	b.sync()
}

func TestCrossingToWAMP(t *testing.T) {
	t.Parallel()
	r := startOpen(t, "")
	peer, b := r.script(), r.stream()
	peer.Ask(`[64,1,{},"stock.count"]`, `[65,1,"$"]`)
	b.say("%s", rpc(1, "stock/count", `{"headers":{"Correlation-Id":"c1"},"body":{"sku":"A7"}}`))
	invocation := peer.Expect(`[68,"$","*",{"x_headers":{"action":"count","Correlation-Id":"c1"},"x_correlation_id":"c1"},[],{"sku":"A7"}]`)
	peer.Say(`[70,%d,{"x_headers":{"h":"v","X-Publish":"true"}},[1,2],{"k":3}]`, invocation)
	b.expect("%s", result(1, `{"headers":{"h":"v"},"body":{"args":[1,2],"kwargs":{"k":3}}}`))

	// A consumer of the service comes first, and one of the whole name before that.
	for _, address := range []string{"stock", "stock/count"} {
		consumer := r.framed().register(address)
		b.say("%s", rpc(0, "stock/count", `{}`))
		consumer.expect(`{"address":%q,"...":0}`, address)
	}

	consumer := r.framed().register("a b..c")
	peer.Say(`[48,2,{"x_correlation_id":"c2"},"a%%20b.%%2Ec",[1,2]]`)
	asked := consumer.expect(`{"type":"message","address":"a b..c","headers":{"Correlation-Id":"c2"},"body":[1,2],"replyAddress":"*","send":true}`)
	consumer.say(`{"type":"send","address":%s,"failureCode":42,"message":"no stock"}`, asked.Get("replyAddress"))
	peer.Expect(`[8,48,2,{},"eventbus.error.recipient_failure",[],{"code":42,"message":"no stock"}]`)

	peer.Say(`[48,3,{},"a%%20b.%%2Ec"]`)
	consumer.expect(`"*"`)
	peer.Ask(`[49,3,{"mode":"kill"}]`, `[8,48,3,{},"wamp.error.canceled","*"]`)
	b.ask(rpc(2, "wamp.session.get", `{"body":true}`), rpcError("2", 400, "*"))
}

func TestSendWithNoReplyOutlivesItsSender(t *testing.T) {
	t.Parallel()
	r := startOpen(t, "")
	callee, b := r.script(), r.stream()
	callee.Ask(`[64,1,{},"job"]`, `[65,1,"$"]`)
	b.say("%s", rpc(0, "job", `{"body":1}`))
	routertest.Must(t, b.conn.Close())
	first := callee.Expect(`[68,"$","*",{"x_no_reply":true},[1]]`)
	r.post("/eventbus", rpc(0, "job", `{"body":2}`)).Has(204, "")
	second := callee.Expect(`[68,"$","*","*",[2]]`)
	r.awaitMeta(callee, "wamp.session.count", "[3]") // and no INTERRUPT has come
	callee.Say(`[70,%d,{}]`, first)
	callee.Say(`[70,%d,{}]`, second)
	r.awaitMeta(callee, "wamp.session.count", "[1]")
}

func TestSlowConsumerIsClosedAndOthersMissNothing(t *testing.T) {
	t.Parallel()
	r := startOpen(t, "limits.outbound_queue = 64KB\nlimits.slow_reader_hold = 300ms\neventbus.tcp.sndbuf = 16KB\n")
	stalled, publisher := r.framed(), r.framed()
	routertest.Must(t, stalled.conn.(*net.TCPConn).SetReadBuffer(128<<10))
	stalled.register("feed")
	const count = 100
	filler := strings.Repeat("x", 16<<10)
	received := make(chan struct{}, count)
	healthy, err := r.In(realm).Subscribe(routertest.Context(t), "feed", func(patchbay.Event) { received <- struct{}{} })
	routertest.Must(t, err)
	defer healthy.Close()
	for n := range count {
		publisher.say(`{"type":"publish","address":"feed","body":[%d,%q]}`, n, filler)
		routertest.Within(t, received) // so that only the stalled consumer ever falls behind
	}
	for n := 0; ; n++ {
		message := stalled.expect(`"*"`)
		if why := at(message, "error", "data", "detail"); !why.Absent() {
			if !strings.Contains(text(why), "patchbay.close.slow_reader") {
				t.Fatalf("closed with %s", message)
			}
			break
		}
		if !strings.HasPrefix(message.Get("body").String(), fmt.Sprintf("[%d,", n)) {
			t.Fatalf("message %d is %.100s", n, message)
		}
	}
	stalled.expectClosed()
}

func TestClientThatReadsNoAnswersIsClosed(t *testing.T) {
	t.Parallel()
	r := startOpen(t, "limits.outbound_queue = 64KB\nlimits.slow_reader_hold = 100ms\neventbus.tcp.sndbuf = 16KB\n")
	observer, b := r.script(), r.framed().register("a")
	for n := range 400 {
		b.say("%s", rpc(n+1, "$/ping", `"`+strings.Repeat("x", 16<<10)+`"`))
	}
	r.awaitOnly(observer)
	if !strings.Contains(r.Log(), "cause=slow_reader") {
		t.Error("the session was not closed as a slow reader")
	}
}

func TestShutdownSaysWhy(t *testing.T) {
	t.Parallel()
	r := startOpen(t, "")
	clients := []*bus{r.framed(), r.sockJS(), r.polled("xhr_streaming", new(int))}
	for _, b := range clients {
		b.register("a")
	}
	routertest.Must(t, r.Shutdown(routertest.Context(t)))
	for _, b := range clients {
		b.expect(`{"jsonrpc":"2.0","id":null,"error":{"code":-32603,"message":"*","data":{"detail":"~wamp.close.system_shutdown"}}}`)
		b.expectClosed()
	}
}
