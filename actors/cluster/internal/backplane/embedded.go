package backplane

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/patchbay-router/patchbay/config"
)

// embedded is the NATS server inside the process.
type embedded struct {
	settings *config.Cluster
	log      *slog.Logger
	server   *server.Server
	options  *server.Options
	address  string
	// peers are those that the server has been given as routes.
	peers []string
}

func startEmbedded(ctx context.Context, cfg *config.Config, log *slog.Logger) (*embedded, error) {
	settings, key := &cfg.Cluster, stretch(cfg.Cluster.Secret)
	e := &embedded{settings: settings, log: log, address: net.JoinHostPort(settings.BindIP(), strconv.Itoa(settings.PeerPort))}
	e.options = &server.Options{
		ServerName: cfg.NodeName(), NoSigs: true,
		// Routing starts only once there is a port for clients. Nobody else has its password.
		Host: "127.0.0.1", Port: server.RANDOM_PORT, Username: "patchbay", Password: rand.Text(),
		JetStream: true, StoreDir: filepath.Join(cfg.Operations.DataDir, "cluster"), SyncAlways: true,
		Cluster: server.ClusterOpts{
			Name: "patchbay", Host: settings.BindIP(), Port: settings.PeerPort,
			Username: "patchbay", Password: hex.EncodeToString(key.derive("route")),
			// A connection that spans a partition would otherwise take minutes to be replaced.
			PingInterval: time.Second, MaxPingsOut: 5,
			// Nodes that others have told of are dialled again too.
			ConnectRetries: 3600,
		},
	}
	var err error
	switch {
	case settings.TLS.Enabled:
		e.options.Cluster.TLSConfig, err = routeTLS(&settings.TLS)
	case !settings.OnLoopback():
		e.options.Cluster.TLSConfig, err = key.mutualTLS()
	}
	if err != nil {
		return nil, err
	}
	peers := e.lookUp(ctx)
	if len(peers) == 0 {
		peers = []string{e.address} // JetStream does not start without a route
	}
	// A new JetStream cluster waits for as many nodes as it starts with routes.
	e.peers = peers[:min(e.majority(peers), len(peers))]
	e.options.Routes = e.routes(e.peers)
	if e.server, err = server.NewServer(e.options.Clone()); err != nil {
		return nil, fmt.Errorf("cannot start the cluster's NATS server: %w", err)
	}
	logger := &serverLog{log: log, password: e.options.Cluster.Password}
	e.server.SetLogger(logger, false, false)
	e.server.Start()
	for logger.fatal.Load() == nil && !e.server.ReadyForConnections(50*time.Millisecond) {
	}
	if fatal := logger.fatal.Load(); fatal != nil {
		e.stop()
		return nil, fmt.Errorf("cannot start the cluster on %s (cluster.peer_ip and .peer_port): %w", e.address, *fatal)
	}
	e.addPeers(peers)
	log.Info("listening", "listener", "cluster", "address", e.address, "encrypted", e.options.Cluster.TLSConfig != nil)
	return e, nil
}

// reachableAt puts the host's name in place of "every interface", which all nodes would share.
func reachableAt(bound string) string {
	host, port, _ := net.SplitHostPort(bound)
	if ip, _ := netip.ParseAddr(host); ip.IsUnspecified() {
		if name, err := os.Hostname(); err == nil {
			return net.JoinHostPort(name, port)
		}
	}
	return bound
}

func (e *embedded) routes(peers []string) (routes []*url.URL) {
	for _, peer := range peers {
		routes = append(routes, &url.URL{Scheme: "nats-route", Host: peer, User: url.UserPassword(e.options.Cluster.Username, e.options.Cluster.Password)})
	}
	return routes
}

func (e *embedded) clientOptions() []nats.Option {
	return []nats.Option{nats.InProcessServer(e.server), nats.UserInfo(e.options.Username, e.options.Password)}
}

func (e *embedded) stop() {
	e.server.Shutdown()
	e.server.WaitForShutdown()
}

// serverLog passes the server's log on. Its warnings are routine while nodes come and
// go, so only its errors are shown by default.
type serverLog struct {
	log      *slog.Logger
	password string
	fatal    atomic.Pointer[error]

	mu sync.Mutex
	// shown holds when each error was last shown.
	shown map[string]time.Time
}

// repeatAfter is how long an error stays at debug level once it has been shown: NATS dials
// a missing or unwilling peer several times a second, for as long as it runs.
const repeatAfter = time.Minute

// incidental matches what differs between two reports of one error: the connection's
// port and id, the number of the attempt, and quoted input.
var incidental = regexp.MustCompile(`:\d+ - rid:\d+|attempt \d+|Parse Error: .*`)

func (l *serverLog) isRepeat(text string) bool {
	const maxShown = 1024
	key := incidental.ReplaceAllString(text, "")
	l.mu.Lock()
	defer l.mu.Unlock()
	if at, known := l.shown[key]; known && time.Since(at) < repeatAfter {
		return true
	}
	if l.shown == nil || len(l.shown) >= maxShown {
		l.shown = map[string]time.Time{}
	}
	l.shown[key] = time.Now()
	return false
}

func (l *serverLog) text(format string, args []any) string {
	return strings.ReplaceAll(fmt.Sprintf(format, args...), l.password, "[redacted]")
}

func (l *serverLog) Fatalf(format string, args ...any) {
	text := l.text(format, args)
	l.fatal.Store(new(errors.New(text)))
	l.log.Error("NATS failed", "detail", text)
}

func (l *serverLog) Errorf(format string, args ...any) {
	text := l.text(format, args)
	says := func(phrase string) bool { return strings.Contains(strings.ToLower(text), phrase) }
	switch {
	case l.isRepeat(text):
		l.log.Debug("NATS", "detail", text)
	case says("authentication error") || says("authorization violation") || says("handshake") && (says("tls: ") || says("x509: ")):
		l.log.Warn("a peer was refused, or refused this node; compare cluster.secret and cluster.tls", "detail", text)
	case says("duplicate name"):
		l.log.Error("two nodes have the same nodename; give each its own", "detail", text)
	default:
		l.log.Warn("NATS", "detail", text)
	}
}

func (l *serverLog) Warnf(format string, args ...any) { l.Noticef(format, args...) }

func (l *serverLog) Noticef(format string, args ...any) {
	l.log.Debug("NATS", "detail", l.text(format, args))
}

func (*serverLog) Debugf(string, ...any) {}
func (*serverLog) Tracef(string, ...any) {}
