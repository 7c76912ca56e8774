package backplane

import (
	"encoding/hex"
	"errors"
	"net/url"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/patchbay-router/patchbay/config"
)

func (b *Backplane) external(settings *config.Cluster) ([]nats.Option, error) {
	if settings.Secret != "" {
		// Nodes with different secrets never see each other's subjects or buckets.
		b.namespace += "_" + hex.EncodeToString(stretch(settings.Secret).derive("namespace")[:12])
	}
	login := &settings.NATS
	options := []nats.Option{
		nats.RetryOnFailedConnect(true), nats.IgnoreAuthErrorAbort(),
		nats.PingInterval(time.Second), nats.MaxPingsOutstanding(3), nats.FlusherTimeout(2 * time.Second),
		nats.UserInfo(login.User, login.Password.Reveal()), nats.Token(login.Token.Reveal()),
		nats.DisconnectErrHandler(func(_ *nats.Conn, err error) { b.log.Warn("lost the connection to NATS", "error", err) }),
		nats.ReconnectErrHandler(b.reportOnce()),
	}
	if !settings.TLS.Enabled && strings.Contains(login.URL.Reveal(), "nats://") {
		// A plain connection is for loopback only, and the servers may tell of others.
		options = append(options, nats.IgnoreDiscoveredServers())
	}
	fromFiles, err := fileOptions(settings)
	return append(options, fromFiles...), err
}

// reportOnce logs why connecting fails, but not again for each attempt.
func (b *Backplane) reportOnce() nats.ConnErrHandler {
	var last time.Time
	return func(_ *nats.Conn, err error) {
		if time.Since(last) > 10*time.Second {
			last = time.Now()
			b.log.Error("cannot connect to cluster.nats.url", "error", withoutURL(err))
		}
	}
}

// withoutURL drops the text of a URL that failed to parse, which may hold a password.
func withoutURL(err error) error {
	if parse, quotes := errors.AsType[*url.Error](err); quotes {
		return parse.Err
	}
	return err
}
