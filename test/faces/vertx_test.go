package faces_test

import (
	"context"
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay"
	"github.com/patchbay-router/patchbay/internal/nodetest"
)

func TestVertxClientAndJayson(t *testing.T) {
	t.Parallel()
	stock := patchbay.NewService("stock").In(realm).Allow("*", patchbay.Guest)
	patchbay.Route(stock, "count", func(_ context.Context, item struct {
		SKU string `json:"sku"`
	}) (int, error) {
		if item.SKU != "A7" {
			return 0, patchbay.Errorf(404, "there is no %s", item.SKU)
		}
		return 12, nil
	})
	const lists = "eventbus.inbound.a.address_regex = (quote|stock|bondy).*\neventbus.outbound.a.address_regex = quote.*\n"
	r := start(t, configure(t, lists, openRealm), patchbay.WithService(stock))
	settings := fmt.Sprintf(`{"url":%q,"port":%d}`, r.url("/eventbus"), r.Addr("eventbus.tcp").(*net.TCPAddr).Port)
	output := nodetest.Run(t, "testdata/vertx.mjs", settings)
	for _, client := range []string{"websocket", "xhr-streaming", "xhr-polling", "jayson"} {
		if !strings.Contains(output, "done "+client+"\n") {
			t.Errorf("%s did not finish:\n%s", client, output)
		}
	}
}
