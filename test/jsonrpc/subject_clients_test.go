package jsonrpc_test

import (
	"bufio"
	"os"
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay/internal/nodetest"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func TestUTBusAsAClient(t *testing.T) {
	t.Parallel()
	r := startSubject(t, withSubjectRealm)
	r.serveStock()
	moved := r.watched("stock.item.moved")
	outcomes := subjectMessage{body: nodetest.Run(t, "testdata/ut-bus.cjs", "client", r.URL("http", "api_gateway.http"), r.URL("http", "jsonrpc.internal"))}
	for name, want := range map[string]string{
		"login":         `"A7 for ann"`,
		"refresh":       `"B2 for ann"`,
		"error":         `{"type":"stock.soldOut","message":"Item A7 is sold out","params":{"sku":"A7","code":409},"status":409}`,
		"missing":       `{"type":"bus.methodNotFound","message":"Method stock.item.lose not found","status":404}`,
		"wrongPassword": `{"type":"bus.authenticationFailed","message":"Authentication failed"}`,
		"noToken":       `{"type":"bus.jwtMissingHeader","message":"Missing bearer authorization header","status":401}`,
		"internal":      `"C3 for 12"`,
		"internalError": `{"type":"stock.soldOut","message":"Item C3 is sold out","params":{"sku":"C3","code":409},"status":200}`,
		"publish":       `[true,{"mtid":"response","method":"stock.item.moved"}]`,
	} {
		r.same(name+" "+outcomes.at(name).String(), name+" "+want)
	}
	r.same(subjectNext(t, moved).Kwargs, `{"sku":"D4"}`)
}

// startUTBus runs ut-bus as the service "shop" until the test ends.
func startUTBus(t *testing.T) (url string) {
	cmd := nodetest.Command(t, "testdata/ut-bus.cjs", "service")
	cmd.Stderr = os.Stderr
	stdin, err := cmd.StdinPipe()
	if err != nil {
		t.Fatal(err)
	}
	stdout, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		stdin.Close()
		if err := cmd.Wait(); err != nil {
			t.Errorf("ut-bus: %v", err)
		}
	})
	port, err := bufio.NewReader(stdout).ReadString('\n')
	if err != nil {
		t.Fatalf("ut-bus did not start: %v", err)
	}
	return "http://127.0.0.1:" + strings.TrimSpace(port)
}

func TestUTBusAsAPortsService(t *testing.T) {
	t.Parallel()
	r := startSubject(t, withSubjectRealm, withPortsAt(startUTBus(t)))
	item := wamp.Dict{"sku": "A7"}
	r.same(r.wampCall("shop.cart.addItem", nil, nil, item), `[] {"added":"A7","actor":"worker"}`)
	if got := r.wampCall("shop.cart.checkOut", nil, nil, item); !strings.HasPrefix(got, `shop.soldOut ["Item A7 is sold out"] `) ||
		!strings.Contains(got, `"status":409`) || strings.Contains(got, "INTERNALS") {
		t.Errorf("got %s", got)
	}

	access, _ := r.tokens(r.login("ann", "ann-password").at("result"))
	bearer := []string{"Authorization", "Bearer " + access}
	r.succeeds(r.call("shopCartAddItem", `{"sku":"A7"}`, bearer...), `{"added":"A7","actor":"ann"}`)
	r.same(r.call("shop.cart.checkOut", `{"sku":"A7"}`, bearer...),
		`409 {"jsonrpc":"2.0","id":1,"error":{"type":"shop.soldOut","message":"Item A7 is sold out","params":{"sku":"A7"}}}`)
	r.same(r.call("shop.cart.lose", `{}`, bearer...).at("error", "type"), `"bus.methodNotFound"`)
}

func TestJaysonAsASubjectClient(t *testing.T) {
	t.Parallel()
	r := startSubject(t)
	r.serveStock()
	notified := r.watched("stock.item.moved")
	outcomes := subjectMessage{body: nodetest.Run(t, "testdata/subject-jayson.cjs", r.URL("http", "api_gateway.http"))}
	r.same(outcomes.at("result"), `"A7 for "`)
	r.same(outcomes.at("failure"), `[409,"stock.soldOut"]`)
	r.same(subjectNext(t, notified).Args, `[1,2]`)
}
