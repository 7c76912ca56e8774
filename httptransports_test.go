package patchbay

import (
	"io"
	"log/slog"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/transports/web"
)

func TestRequestsForAnotherNodesTransportAreForwarded(t *testing.T) {
	affinity := web.Affinity{Prefix: "node.a", Forward: func(ctx *fasthttp.RequestCtx, prefix string) bool {
		if prefix != "node.gone" {
			ctx.SetBodyString("served by " + prefix)
		}
		return prefix != "node.gone"
	}}
	router, err := Start(LocalConfig("realm1"), WithLogger(slog.New(slog.DiscardHandler)), func(r *Router) {
		r.affinity, r.config.Listeners.HTTP.Enabled, r.config.Operations.DataDir = affinity, true, t.TempDir()
		r.config.BindLoopback()
		r.config.UseFreePorts()
	})
	if err != nil {
		t.Fatal(err)
	}
	defer router.Close()
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	post := func(path, body string) string {
		response, err := client.Post("http://"+router.Addr("api_gateway.http").String()+"/lp/"+path, "", strings.NewReader(body))
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		text, _ := io.ReadAll(response.Body)
		return response.Status[:4] + string(text)
	}
	own := regexp.MustCompile(`node\.a\.[-0-9a-f]{36}`).FindString(post("open", `{"protocols":["wamp.2.json"]}`))
	const notFound = `404 {"error":"transport_not_found"}`
	for id, want := range map[string]string{own: "204 ", "node.b.7": "200 served by node.b", "node.a.7": notFound, "node.gone.7": notFound, "7": notFound} {
		if got := post(id+"/close", ""); got != want {
			t.Errorf("%q gave %q, want %q", id, got, want)
		}
	}
}
