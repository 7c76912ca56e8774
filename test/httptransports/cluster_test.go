package httptransports_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay/internal/routertest"
)

func TestRequestsMayLandOnAnotherNode(t *testing.T) {
	t.Parallel()
	cfg, certificate := routertest.Config(t), routertest.NewCertificate(t)
	certificate.Serve(&cfg.Listeners.HTTPS.Listener)
	securedRealms(cfg)
	nodes := routertest.StartCluster(t, routertest.ExternalCluster(t, cfg, 2))
	client := &http.Client{Transport: &http.Transport{ForceAttemptHTTP2: true, TLSClientConfig: certificate.Trust()}, Timeout: routertest.Patience}
	t.Cleanup(client.CloseIdleConnections)
	owner := &site{t, nodes[0], nodes[0].URL("http", "api_gateway.http"), client}
	for _, scheme := range []string{"http", "https"} {
		for base := range offers {
			c := owner.open(base, browser(ticket(depot, "ingrid", 10*routertest.Patience))...)
			c.site = &site{t, nodes[1], nodes[1].URL(scheme, "api_gateway."+scheme), client}
			c.ask(cookieHello, `"authid":"ingrid"`)
			c.send(ping, "Cookie: ").is(401, unauthorized)
			c.ask(`[48,1,{},"bondy.ping",["`+strings.Repeat("x", 200_000)+`"]]`, ",1,")
			if c.isSSE() {
				earlier := c.stream
				c.stream = c.attach("Last-Event-ID: 1")
				earlier.rest()
				mentions(t, c.next(), ",1,")
				c.close().is(202)
				mentions(t, c.stream.rest(), farewell)
			} else {
				held := c.park("X-Wamp-Ack: 2")
				c.send(ping).is(202)
				answer := (<-held).is(200, pong).has("X-Wamp-Seq: 3", "Access-Control-Expose-Headers: X-Wamp-Seq", "Content-Type: application/json")
				if origins := answer.header.Values("Access-Control-Allow-Origin"); len(origins) != 1 {
					t.Errorf("the allowed origins are %q", origins)
				}
				c.close().is(202)
			}
			c.send(ping).is(404, unknown)
			c.post(base+"/nowhere.7/close", "").is(404, unknown)
		}
	}
}
