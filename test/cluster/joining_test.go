package cluster_test

import (
	"fmt"
	"log/slog"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/net/dns/dnsmessage"

	"github.com/patchbay-router/patchbay"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
)

func awaitLog(t *testing.T, r *routertest.Router, text string) {
	t.Helper()
	routertest.Eventually(t, "the log says "+text, func() bool { return strings.Contains(r.Log(), text) })
}

func TestAPeerWithoutTheSecretIsRefused(t *testing.T) {
	t.Parallel()
	settings := routertest.EmbeddedCluster(t, routertest.Config(t), 2)
	settings[1].Cluster.Secret, settings[1].Cluster.DownAfter = "another secret altogether", time.Second
	member, stranger := routertest.Launch(t, settings[0]), routertest.Launch(t, settings[1])
	awaitLog(t, member, "compare cluster.secret")
	// A node that cannot join still serves its own clients.
	dial(t, stranger).Join(routertest.Realm).Ask(`[48,1,{},"bondy.cluster.members"]`, `[50,1,{},[["node2"]]]`)
	for _, r := range []*routertest.Router{member, stranger} {
		if log := r.Log(); r.Ready() || len(r.Nodes()) != 1 || strings.Contains(log, routertest.ClusterSecret) || strings.Contains(log, "altogether") {
			t.Errorf("ready: %t, with %v", r.Ready(), r.Nodes())
		}
	}
}

func TestOnOneNATSOnlyNodesOfOneSecretAndVersionMeet(t *testing.T) {
	t.Parallel()
	settings := routertest.ExternalCluster(t, routertest.Config(t), 3)
	settings[0].Cluster.Secret, settings[1].Cluster.Secret = "", ""
	stranger := routertest.Start(t, settings[2])
	nodes := routertest.StartCluster(t, settings[:2])

	login := settings[0].Cluster.NATS
	future, err := nats.Connect(login.URL.Reveal(), nats.UserInfo(login.User, login.Password.Reveal()))
	if err != nil {
		t.Fatal(err)
	}
	defer future.Close()
	must(t, future.Publish("patchbay.announce.future", []byte(`{"version":99,"id":"future","name":"node9"}`)))
	awaitLog(t, nodes[0], `another cluster protocol version" node=node9`)
	if got := fmt.Sprint(nodes[0].Nodes(), stranger.Nodes()); got != "[node1 node2] [node3]" {
		t.Errorf("the clusters are %s", got)
	}
}

func TestALateNodeLearnsAllAndSoDoesALateRealm(t *testing.T) {
	t.Parallel()
	settings := routertest.ExternalCluster(t, routertest.Config(t), 2)
	first := node{Router: routertest.Start(t, settings[0]), t: t}
	callee, subscriber := first.callee("a.b", `{}`), first.subscriber("a.topic")
	subscriber.Ask(`[16,1,{"retain":true,"acknowledge":true},"kept.topic",[7]]`, `[17,1,"$"]`)
	other := dial(t, first.Router).Join(routertest.OtherRealm)

	all := settings[1].Realms
	settings[1].Realms = all[:len(all)-1]
	late := routertest.Launch(t, settings[1])
	// The client does not wait for /ready, and loses nothing by that.
	c := dial(t, late).Join(routertest.Realm)
	must(t, publish(c, "a.topic", 0, 1, 0))
	expectEvents(t, subscriber, 0, 1)
	c.Say(`[48,1,{},"a.b"]`)
	callee.Expect(`[68,1,"$",{}]`)
	c.Ask(`[32,2,{"get_retained":true},"kept.topic"]`, `[33,2,"$"]`)
	expectEvents(t, c, 7, 8)

	must(t, late.SetRealms(all))
	dial(t, late).Join(routertest.OtherRealm).Ask(fmt.Sprintf(`[48,1,{},"wamp.session.get",[%d]]`, other.ID), `[50,1,{},"*"]`)
}

func TestPeersAreFoundInDNSAndLinkedByCertificate(t *testing.T) {
	t.Parallel()
	settings, certificate := routertest.EmbeddedCluster(t, routertest.Config(t), 2), routertest.NewCertificate(t)
	var zone zone
	nameserver := zone.serve(t)
	var nodes []*routertest.Router
	for _, cfg := range settings {
		c := &cfg.Cluster
		c.Peers, c.PeerIP, c.TLS.Enabled = nil, "127.0.0.1", true
		c.TLS.Server = config.TLS{CertFile: certificate.CertFile, KeyFile: certificate.KeyFile, CACertFile: certificate.CertFile, Versions: []string{"1.3"}, VerifyPeer: true}
		c.Discovery = config.PeerDiscovery{
			Enabled: true, Type: "dns", RecordType: "srv", Query: "peers.patchbay.test.", Nameservers: map[string]string{"1": nameserver},
			PollingInterval: 20 * time.Millisecond, Timeout: time.Second,
		}
		nodes = append(nodes, routertest.Launch(t, cfg))
	}
	// The records appear only after the nodes have started.
	zone.mu.Lock()
	zone.ports = []int{settings[0].Cluster.PeerPort, settings[1].Cluster.PeerPort}
	zone.mu.Unlock()
	for _, n := range nodes {
		n.AwaitNodes(t, 2)
		awaitLog(t, n, "encrypted=true")
	}
	callee := node{Router: nodes[0], t: t}.callee("a.b", `{}`)
	routertest.Dial(t, nodes[1].WebSocketURL(), wampclient.Options{}).Join(routertest.Realm).Say(`[48,1,{},"a.b"]`)
	callee.Expect(`[68,1,"$",{}]`)
}

// zone answers every query with SRV records for ports on localhost.
type zone struct {
	mu    sync.Mutex
	ports []int
}

func (z *zone) serve(t *testing.T) (address string) {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	go func() {
		for buffer := make([]byte, 1500); ; {
			n, from, err := conn.ReadFrom(buffer)
			var m dnsmessage.Message
			if err != nil || m.Unpack(buffer[:n]) != nil {
				return
			}
			m.Response, m.Authoritative, m.Additionals = true, true, nil
			z.mu.Lock()
			for _, port := range z.ports {
				m.Answers = append(m.Answers, dnsmessage.Resource{
					Header: dnsmessage.ResourceHeader{Name: m.Questions[0].Name, Class: dnsmessage.ClassINET},
					Body:   &dnsmessage.SRVResource{Port: uint16(port), Target: dnsmessage.MustNewName("localhost.")},
				})
			}
			z.mu.Unlock()
			answer, _ := m.Pack()
			_, _ = conn.WriteTo(answer, from)
		}
	}()
	return conn.LocalAddr().String()
}

func TestATakenPortOrDataDirectoryIsNamed(t *testing.T) {
	t.Parallel()
	settings := routertest.EmbeddedCluster(t, routertest.Config(t), 3)
	routertest.Launch(t, settings[0])
	settings[1].Cluster.PeerPort, settings[2].Operations.DataDir = settings[0].Cluster.PeerPort, settings[0].Operations.DataDir
	for i, want := range []string{"cluster.peer_ip and .peer_port", "its own platform_data_dir"} {
		if _, err := patchbay.Start(settings[i+1], patchbay.WithLogger(slog.New(slog.DiscardHandler))); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want a word on %s", err, want)
		}
	}
}

func TestANodeWaitsForAllThatItsPeersReach(t *testing.T) {
	t.Parallel()
	base := routertest.Config(t)
	base.Cluster.DownAfter = time.Hour
	settings := routertest.ExternalCluster(t, base, 3)
	slow := newCable(t, strings.TrimPrefix(settings[1].Cluster.NATS.URL.Reveal(), "nats://"))
	settings[1].Cluster.NATS.URL = config.Secret("nats://" + slow.listener.Addr().String())
	first := routertest.StartCluster(t, settings[:2])[0]
	slow.unplug()

	late := routertest.Launch(t, settings[2])
	first.AwaitNodes(t, 3)
	// This outlasts the time that a node gives others to answer its announcement.
	for until := time.Now().Add(1500 * time.Millisecond); time.Now().Before(until); time.Sleep(10 * time.Millisecond) {
		if late.Ready() {
			t.Fatalf("ready with only %v", late.Nodes())
		}
	}
	slow.unplugged.Store(false)
	late.AwaitNodes(t, 3)
}

func TestAFounderMayStopOnceAThirdNodeIsReady(t *testing.T) {
	t.Parallel()
	settings := routertest.EmbeddedCluster(t, routertest.Config(t), 3)
	founders := routertest.StartCluster(t, settings[:2])
	third := routertest.Start(t, settings[2])
	must(t, founders[0].Close())
	// A single registration needs a majority of the copies.
	node{Router: third, t: t}.callee("a.b", `{}`)
}
