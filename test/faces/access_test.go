package faces_test

import (
	"encoding/base64"
	"fmt"
	"strings"
	"testing"

	"github.com/gobwas/ws"

	"github.com/patchbay-router/patchbay/internal/routertest"
)

const password = "fjord-s3cr3t"

// securedRealm lets everyone use shop., and only staff consume there.
const securedRealm = `[{"uri":"realm1","authmethods":["anonymous","password","ticket"],
 "groups":[{"name":"staff"},{"name":"auditors"}],
 "users":[{"username":"ingrid","password":"` + password + `","groups":["staff"]},
  {"username":"olaf","password":"` + password + `","groups":["staff","auditors"]}],
 "sources":[{"usernames":["anonymous"],"authmethod":"anonymous"},{"usernames":"all","authmethod":"password"},{"usernames":"all","authmethod":"ticket"}],
 "grants":[{"roles":["anonymous","staff"],"permissions":["wamp.call","wamp.publish"],"uri":"shop.","match":"prefix"},
  {"roles":["staff"],"permissions":["wamp.call","bondy.issue"],"uri":"bondy.ticket.","match":"prefix"},
  {"roles":["staff"],"permissions":["wamp.register","wamp.unregister","wamp.subscribe","wamp.unsubscribe"],"uri":"shop.","match":"prefix"}]}]`

func basic(user, password string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(user+":"+password))
}

func as(user string) string { return "Authorization: " + basic(user, password) }

func (r *rig) framedAs(user string) *bus {
	b := r.framed()
	b.ask(fmt.Sprintf(`{"type":"ping","headers":{"Authorization":%q}}`, basic(user, password)), `{"type":"pong"}`)
	return b
}

func TestEmptyListsDenyEverything(t *testing.T) {
	t.Parallel()
	b := start(t, configure(t, "", openRealm)).framed()
	for _, kind := range []string{"send", "publish", "register", "unregister"} {
		b.ask(`{"type":"`+kind+`","address":"a","replyAddress":"r"}`, refusal("access_denied"))
		b.ask(rpc(1, kind, `{"address":"a"}`), rpcError("1", -32040, "access_denied"))
	}
	b.ask(rpc(0, "a", `{}`), rpcError("null", -32601, "access_denied"))
}

func TestPermittedLists(t *testing.T) {
	t.Parallel()
	r := start(t, configure(t, `
eventbus.inbound.audit.address = shop.books.audit
eventbus.inbound.audit.required_authority = auditors
eventbus.inbound.find.address = shop.db
eventbus.inbound.find.match = {"op": "find"}
eventbus.inbound.rest.address_regex = shop\.(news|books.*)|elsewhere
eventbus.outbound.news.address = shop.news
eventbus.outbound.news.match = {"public": true}
eventbus.outbound.rest.address_regex = shop\.(db|books\.audit)
`, securedRealm))
	consumer, guest := r.framedAs("ingrid").register("shop.db").register("shop.news").register("shop.books.audit"), r.framed()
	consumer.ask(`{"type":"register","address":"shop.other"}`, refusal("access_denied"))

	// The lists and the grants must both agree.
	guest.ask(`{"type":"register","address":"shop.db"}`, refusal("access_denied"))
	for _, more := range []string{`"type":"send"`, `"type":"send","replyAddress":"r"`, `"type":"publish"`} {
		guest.ask(`{"address":"elsewhere",`+more+`}`, refusal("access_denied"))
		guest.ask(`{"address":"shop.db","body":{"op":"drop"},`+more+`}`, refusal("access_denied"))
		guest.ask(`{"address":"shop.books.audit",`+more+`}`, refusal("not_logged_in"))
		consumer.ask(`{"address":"shop.books.audit",`+more+`}`, refusal("access_denied"))
	}
	consumer.ask(rpc(1, "shop.books/audit", `{}`), rpcError("1", -32601, "access_denied"))
	r.framedAs("olaf").say("%s", rpc(0, "shop.books/audit", `{"body":"audit"}`))
	consumer.expect(`{"body":"audit","...":0}`)

	guest.say(`{"type":"publish","address":"shop.news","body":{"public":false}}`)
	guest.say(`{"type":"send","address":"shop.news","body":{}}`)
	guest.say(`{"type":"publish","address":"shop.news","body":{"public":true,"n":1}}`)
	consumer.expect(`{"body":{"public":true,"n":1},"...":0}`)

	// Replies pass at any depth, though neither a list nor a grant names their addresses.
	guest.say(`{"type":"send","address":"shop.db","body":{"op":"find"},"replyAddress":"r1"}`)
	consumer.say(`{"type":"send","address":%s,"body":1,"replyAddress":"r2"}`, consumer.expect(`"*"`).Get("replyAddress"))
	guest.say(`{"type":"send","address":%s,"body":2}`, guest.expect(`{"address":"r1","body":1,"...":0}`).Get("replyAddress"))
	consumer.expect(`{"address":"r2","body":2,"...":0}`)
}

func TestLogins(t *testing.T) {
	t.Parallel()
	closed := strings.Replace(securedRealm, `["anonymous","password"`, `["password"`, 1)
	r := start(t, configure(t, permitAll, closed))
	b := r.framed()
	b.ask(`{"type":"ping"}`, `{"type":"pong"}`)
	b.ask(`{"type":"register","address":"shop.a"}`, refusal("not_logged_in"))
	withHeader := `{"type":%q,"address":"shop.a","headers":{"authorization":%q,"h":"v"}}`
	b.ask(fmt.Sprintf(withHeader, "register", basic("ingrid", "wrong")), `{"type":"err","message":"access_denied","...":0}`)
	b.say(withHeader, "register", basic("ingrid", password))
	b.say(withHeader, "publish", basic("ingrid", password))
	b.expect(`{"address":"shop.a","headers":{"h":"v"},"...":0}`)

	issued := b.ask(rpc(1, "bondy.ticket.issue", `{}`), result(1, `"*"`))
	ticket := text(at(issued, "result", "body", "ticket"))
	cookie := "Cookie: bondy_ticket_realm1=" + ticket
	r.webSocket("", ws.OpText, "Authorization: Bearer "+ticket).register("shop.b")
	r.sockJS(as("olaf")).register("shop.b")
	r.post("/eventbus", rpc(1, "$/ping", "1"), as("olaf")).Has(200, result(1, "1"))
	for _, headers := range [][]string{nil, {"Authorization: " + basic("olaf", "wrong")}, {cookie, "Origin: https://other.example.org"}} {
		for _, path := range []string{"/eventbus", "/eventbus/0/s/xhr", "/eventbus/websocket"} {
			r.post(path, rpc(1, "$/ping", "1"), headers...).Has(401, rpcError("null", -32601, "access_denied"))
		}
	}

	// A SockJS session and a POST's reply address belong to their user.
	r.post("/eventbus/0/s/xhr", "", as("ingrid")).Has(200, "o\n")
	r.post("/eventbus/0/s/xhr_send", "[]", as("olaf")).Has(404, "there is no such SockJS session\n")
	r.post("/eventbus/0/s/xhr_send", "[]", "Authorization: Bearer "+ticket).Has(204, "")
	consumer, _ := r.postStream(rpc(1, "$/register", `{"address":"shop.c"}`), as("ingrid"))
	consumer.expect("%s", result(1, `"OK"`))
	b.say(`{"type":"send","address":"shop.c","replyAddress":"r1"}`)
	address := text(at(consumer.expect(`"*"`), "params", "headers", "X-Reply-Address"))
	r.post("/eventbus", rpc(0, address, `{"body":"olaf"}`), as("olaf")).Has(204, "")
	r.post("/eventbus", rpc(0, address, `{"body":"ingrid"}`), as("ingrid")).Has(204, "")
	b.expect(`{"address":"r1","body":"ingrid","...":0}`)
	if log := r.Log(); strings.Contains(log, password) || strings.Contains(log, ticket) {
		t.Error("the log holds a secret")
	}

	impatient := start(t, configure(t, "limits.hello_timeout = 50ms\n", closed)).framed()
	impatient.expect(`{"type":"err","message":"session_closed","body":"*","detail":"~limits.hello_timeout"}`)
	impatient.expectClosed()
}

func TestConsumerLosesItsPlaceWithItsGrant(t *testing.T) {
	t.Parallel()
	r := start(t, configure(t, permitAll, securedRealm))
	consumer := r.framedAs("ingrid").register("shop.a")
	routertest.Must(t, r.SetRealms(configure(t, "", strings.Replace(securedRealm, `"wamp.subscribe","wamp.unsubscribe"`, `"wamp.cancel"`, 1)).Realms))
	consumer.expect(`{"type":"err","message":"access_denied","body":"*","detail":"~shop.a"}`)
	consumer.ask(`{"type":"send","address":"shop.a","replyAddress":"r"}`, `{"failureType":"NO_HANDLERS","...":0}`)
}
