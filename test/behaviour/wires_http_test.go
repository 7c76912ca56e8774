package behaviour_test

import (
	"testing"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// httpWires spreads the serializers over the mounts and HTTP versions, since the
// full product would double the suite's time.
func httpWires() []wire {
	over := func(name, kind, path string, http2 bool, formats ...wamp.Format) wire {
		return wire{name: name, formats: formats, connectionless: true, start: func(t *testing.T, cfg *config.Config, options *wampclient.Options) []string {
			l, scheme := &cfg.Listeners.HTTP.Listener, "+http"
			if http2 {
				l, scheme = &cfg.Listeners.HTTPS.Listener, "+https"
				certificate := routertest.NewCertificate(t)
				certificate.Serve(l)
				options.TLS = certificate.Trust()
			}
			return []string{routertest.Start(t, cfg).URL(kind+scheme, l.Name) + path}
		}}
	}
	return []wire{
		over("longpoll", "longpoll", "/wamp/longpoll", false, wamp.JSON),
		over("longpoll-batched", "longpoll", "/lp?batched", false, wamp.JSON, wamp.MsgPack),
		over("longpoll-http2", "longpoll", "/lp", true, wamp.CBOR),
		over("sse", "sse", "/wamp/sse", false, wamp.JSON),
		over("sse-http2", "sse", "/wamp/sse", true, wamp.JSON),
	}
}
