package faces_test

import (
	"testing"

	"github.com/patchbay-router/patchbay/internal/routertest"
)

func TestPost(t *testing.T) {
	t.Parallel()
	r := startOpen(t, "")
	answer := r.post("/eventbus", rpc(1, "$/ping", "5")).Has(200, result(1, "5"))
	if kind := answer.Header.Get("Content-Type"); kind != "application/json" {
		t.Errorf("the type is %q", kind)
	}
	r.post("/eventbus", "["+rpc(0, "a", "{}")+","+rpc(0, "a", `{"headers":{"X-Publish":true}}`)+"]").Has(204, "")
	r.post("/eventbus", "["+rpc(0, "a", "{}")+","+rpc(1, "a", "{}")+"]").Has(200, "["+rpcError("1", -32601, "unknown_address")+"]")
	r.post("/eventbus", "").Has(200, rpcError("null", -32700, "Parse error"))
	r.post("/eventbus", `{"type":"ping"}`).Has(200, rpcError("null", -32600, "Invalid Request"))
	r.post("/eventbus", rpc(1, "$/register", `{"address":"wamp.a"}`)).Has(200, rpcError("1", -32601, "access_denied"))
	r.awaitOnly(r.script())
}

func TestPostHeadersAreTakenOrLeftButNeverMerged(t *testing.T) {
	t.Parallel()
	r := startOpen(t, "")
	consumer := r.framed().register("a")
	headers := []string{
		"X-ID: 1", "X-ID: 2", "Action: count", "User-Agent: test", "Accept-Encoding: identity",
		"Authorization: Basic YTpi", "Cookie: a=b", "Session-Id: s", "X-CSRF-Token: t", "Connection: X-Hop", "X-Hop: 1",
	}
	r.post("/eventbus", rpc(0, "a", `{"body":1}`), headers...).Has(204, "")
	consumer.expect(`{"headers":{"X-ID":["1","2"],"action":"count","User-Agent":"test","Accept-Encoding":"identity"},"send":true,"...":0}`)
	r.post("/eventbus", rpc(0, "a", `{"headers":{"own":"1"}}`), headers...).Has(204, "")
	consumer.expect(`{"headers":{"own":"1"},"...":0}`)
	r.post("/eventbus", rpc(0, "a", `{"headers":{}}`), headers...).Has(204, "")
	consumer.expect(`{"headers":{},"...":0}`)
	r.post("/eventbus", rpc(0, "a", `{}`), "X-Publish: true").Has(204, "")
	consumer.expect(`{"send":false,"...":0}`)
	r.post("/eventbus", rpc(1, "a", `{}`), "timeout: 20").Has(200, rpcError("1", -1, "~20(ms)"))
}

func TestPostStreamsAndItsReplyAddressesOutliveIt(t *testing.T) {
	t.Parallel()
	r := startOpen(t, "")
	observer, asker := r.script(), r.framed()
	consumer, leave := r.postStream(rpc(1, "$/register", `{"address":"a"}`))
	consumer.expect("%s", result(1, `"OK"`))
	asker.say(`{"type":"send","address":"a","body":%s,"replyAddress":"r1"}`, awkward)
	first := consumer.expect("%s", rpc(0, "a", `{"headers":{"X-Reply-Address":"*"},"body":`+awkward+`}`))
	leave()
	r.awaitMeta(observer, "wamp.registration.list", `[{"exact":[],"...":0}]`)

	// Each further request answers the one before, to the depth of four.
	answers := make(chan routertest.Response)
	replyTo := func(address string, id int) {
		go func() { answers <- r.post("/eventbus", rpc(id, address, `{"headers":{},"body":"posted"}`)) }()
	}
	replyTo(text(at(first, "params", "headers", "X-Reply-Address")), 2)
	second := asker.expect(`{"address":"r1","headers":{},"body":"posted","...":0}`)
	asker.say(`{"type":"send","address":%s,"body":3,"replyAddress":"r2"}`, second.Get("replyAddress"))
	third := routertest.Within(t, answers).Has(200, result(2, `{"headers":{"X-Reply-Address":"*"},"body":3}`))
	replyTo(text(at(parseJSON(t, third.Body), "result", "headers", "X-Reply-Address")), 0)
	routertest.Within(t, answers).Has(204, "")
	asker.expect(`{"type":"message","address":"r2","headers":{},"body":"posted","send":true}`)
	asker.reset()
	r.awaitOnly(observer)
}

func TestPostStreamsEvents(t *testing.T) {
	t.Parallel()
	r := startOpen(t, "")
	consumer, _ := r.postStream(rpc(1, "$/register", `{"address":"a\nb"}`), "Accept: text/event-stream")
	consumer.expectLine("data: " + result(1, `"OK"`) + "\n")
	consumer.expectLine("\n")
	r.framed().say("%s", "{\"type\":\"publish\",\"address\":\"a\\nb\",\"body\":[\r\n1]}")
	consumer.expectLine("event: a b\n")
	consumer.expectLine("data: " + rpc(0, "a\nb", `{"headers":{"X-Publish":"true"},"body":[  1]}`) + "\n")
	consumer.expectLine("\n")
}
