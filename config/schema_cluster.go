package config

import (
	"cmp"
	"maps"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/patchbay-router/patchbay/config/internal/schema"
)

// Cluster joins routers into one. Only Peers, Discovery.Enabled or NATS.URL turns it on.
type Cluster struct {
	// PeerIP is the address to bind; see BindIP for what empty means.
	PeerIP   string
	PeerPort int
	// Peers holds host:port, or a host alone for one that has PeerPort too.
	Peers        []string
	Secret       Secret
	DownAfter    time.Duration
	ReplayBuffer int
	TLS          ClusterTLS
	Discovery    PeerDiscovery
	NATS         ExternalNATS
}

// ClusterTLS replaces the encryption that is derived from the secret with certificates.
type ClusterTLS struct {
	Enabled        bool
	Server, Client TLS
}

// PeerDiscovery finds peers as Bondy does.
type PeerDiscovery struct {
	Enabled bool
	// Type is "list" or "dns".
	Type                     string
	PollingInterval, Timeout time.Duration
	// Addresses and NamedAddresses are two ways to write one list.
	Addresses         []string
	NamedAddresses    map[string]string
	Query, RecordType string
	Nameservers       map[string]string
}

// ExternalNATS is a NATS cluster to use instead of the embedded one.
type ExternalNATS struct {
	// URL may list several servers, and hold a password.
	URL             Secret
	User            string
	Password, Token Secret
	CredentialsFile string
}

func (c *Cluster) declare(s schema.Scope) {
	s = s.Under("cluster")
	s.List("peers", &c.Peers, "", "The nodes, as `host:port`; this one may be among them. Turns clustering on.")
	s.Secret("secret", &c.Secret, "What nodes prove to each other, and encrypt their links with. Use 16 or more random characters.")
	s.IP("peer_ip", &c.PeerIP, "", "Address to bind for other nodes. Empty means every interface, or loopback if all peers are there.")
	s.Range("peer_port", &c.PeerPort, 1, 65535, "18086", "Port to bind for other nodes, and that of a peer given without one.")
	s.Timeout("down_after", &c.DownAfter, "5s", "Silence after which a node's calls fail and its names are free. At least 1s.")
	s.Size("replay_buffer", &c.ReplayBuffer, 0, "64MB", "Events kept for each unreachable node. Past this, its subscribers who missed any are closed.")

	s.Secret("nats.url", &c.NATS.URL, "An existing NATS cluster with JetStream, 2.12 or later, to use instead of the embedded one. Turns clustering on.")
	s.Name("nats.user", &c.NATS.User, "", "User for that NATS.")
	s.Secret("nats.password", &c.NATS.Password, "That user's password.")
	s.Secret("nats.token", &c.NATS.Token, "Token for that NATS.")
	s.Path("nats.credentials_file", &c.NATS.CredentialsFile, "", "A `.creds` file for that NATS.")

	c.TLS.declare(s.Under("tls"))
	c.Discovery.declare(s.Under("peer_discovery"))
	s.Notice("use cluster.peer_ip and cluster.peer_port", "listen_addresses")
	s.NoEffect("Only cluster.peers, enabled discovery or cluster.nats.url turns clustering on.", "enabled")
	s.NoEffect("NATS carries the cluster's traffic and keeps its membership.",
		"parallelism", "channels.*", "overlay.*", "automatic_leave", "lazy_tick_period", "exchange_tick_period",
		"max_message_size", "rpc_max_concurrency", "connection_high_watermark", "tls.handshake_timeout")
}

func (t *ClusterTLS) declare(s schema.Scope) {
	s.Flag("enabled", &t.Enabled, "off", "Use these certificates. Otherwise links off loopback are encrypted with keys derived from the secret.")
	verify := func(key string, field *bool, def, help string) {
		schema.Enum(s, key, field, "verify_none|verify_peer", []bool{false, true}, def, help)
	}
	s.Path("server.certfile", &t.Server.CertFile, "", "This node's certificate chain, as PEM.").Also("cluster.tls.certfile")
	s.Path("server.keyfile", &t.Server.KeyFile, "", "Its private key, as PEM.").Also("cluster.tls.keyfile")
	s.Path("server.cacertfile", &t.Server.CACertFile, "", "Authorities that sign the nodes' certificates. Empty means the system's.").Also("cluster.tls.cacertfile")
	s.Choices("server.versions", &t.Server.Versions, "1.2|1.3", "1.3", "TLS versions to accept.")
	verify("server.verify", &t.Server.VerifyPeer, "verify_none", "`verify_peer` requires a certificate of a node that connects, besides the secret.")
	s.Path("client.certfile", &t.Client.CertFile, "", "The certificate to show when connecting. Empty means the server's.")
	s.Path("client.keyfile", &t.Client.KeyFile, "", "Its private key.")
	s.Path("client.cacertfile", &t.Client.CACertFile, "", "Authorities to trust when connecting. Empty means the server's.")
	s.Choices("client.versions", &t.Client.Versions, "1.2|1.3", "1.2,1.3", "TLS versions to offer.")
	verify("client.verify", &t.Client.VerifyPeer, "verify_peer", "`verify_none` lets whoever can intercept a link join the cluster.")
	s.NoEffect("Links off loopback are always encrypted.", "allow_insecure")
}

func (d *PeerDiscovery) declare(s schema.Scope) {
	s.Flag("enabled", &d.Enabled, "off", "Find peers in a list or in DNS. Turns clustering on.")
	s.Choice("type", &d.Type, "list|dns", "list", "Where to find them.")
	s.Timeout("polling_interval", &d.PollingInterval, "10s", "Time between DNS queries.")
	s.Timeout("timeout", &d.Timeout, "5s", "Time allowed for one.")
	s.List("config.addresses", &d.Addresses, "", "For `list`: the peers, each as `[name@]host[:port]`.")
	schema.TextMap(s, "config.addresses.$n", &d.NamedAddresses, "For `list`: one more peer.")
	s.Name("config.query", &d.Query, "", "For `dns`: the name to look up.")
	s.Choice("config.record_type", &d.RecordType, "a|aaaa|fqdns|srv", "a", "For `dns`: the records to ask for. `fqdns` takes IPv4 addresses, or else IPv6; only `srv` gives ports.")
	schema.TextMap(s, "config.nameservers.$n", &d.Nameservers, "For `dns`: a server to ask instead of the system's, as `ip[:port]`.")
	s.NoEffect("Peers are looked up at the start and always joined, and tell their own names.",
		"initial_delay", "automatic_join", "join_retry_interval", "config.node_basename", "config.name")
}

// On reports whether the router is a node of a cluster.
func (c *Cluster) On() bool { return len(c.Peers) > 0 || c.Discovery.Enabled || c.NATS.URL != "" }

// ListedPeers returns, as host:port, the peers that need no discovering.
func (c *Cluster) ListedPeers() (peers []string) {
	written := c.Peers
	if d := &c.Discovery; d.Enabled && !d.UsesDNS() {
		written = slices.Concat(written, d.Addresses, slices.Sorted(maps.Values(d.NamedAddresses)))
	}
	for _, peer := range written {
		peers = append(peers, withPort(peer[strings.LastIndexByte(peer, '@')+1:], c.PeerPort))
	}
	return peers
}

// withPort also drops the brackets that Bondy allows around a list.
func withPort(address string, port int) string {
	for _, candidate := range []string{address, strings.TrimSuffix(address, "]"), strings.TrimPrefix(address, "["), strings.Trim(address, "[]")} {
		if host, given, err := net.SplitHostPort(candidate); err == nil && !strings.ContainsAny(host+given, "[]") {
			return net.JoinHostPort(host, given)
		}
	}
	return net.JoinHostPort(strings.Trim(address, "[]"), strconv.Itoa(port))
}

// BindIP is PeerIP, or else loopback if every peer is there, or else every interface.
func (c *Cluster) BindIP() string {
	if peers := c.ListedPeers(); c.PeerIP == "" && !c.Discovery.UsesDNS() && len(peers) > 0 && !slices.ContainsFunc(peers, isRemote) {
		host, _, _ := net.SplitHostPort(peers[0])
		if strings.Contains(host, ":") {
			return "::1"
		}
		return "127.0.0.1"
	}
	return cmp.Or(c.PeerIP, "0.0.0.0")
}

// OnLoopback reports whether only this machine can reach the node.
func (c *Cluster) OnLoopback() bool { return isLoopback(c.BindIP()) }

func isRemote(address string) bool {
	host, _, _ := net.SplitHostPort(address)
	return !isLoopback(host)
}

func isLoopback(host string) bool {
	ip, _ := netip.ParseAddr(host)
	return ip.IsLoopback() || strings.EqualFold(host, "localhost")
}

// ClientFiles is Client, with the server's files where it names none.
func (t *ClusterTLS) ClientFiles() TLS {
	files := t.Client
	if files.CACertFile = cmp.Or(files.CACertFile, t.Server.CACertFile); files.CertFile == "" {
		files.CertFile, files.KeyFile = t.Server.CertFile, t.Server.KeyFile
	}
	return files
}

// UsesDNS reports whether peers are looked up in DNS.
func (d *PeerDiscovery) UsesDNS() bool { return d.Enabled && d.Type == "dns" }

// NameserverAddresses returns Nameservers as host:port.
func (d *PeerDiscovery) NameserverAddresses() (addresses []string) {
	for _, server := range d.Nameservers {
		addresses = append(addresses, withPort(server, 53))
	}
	return addresses
}

// NodeName is Operations.NodeName, except that a cluster's nodes cannot all keep the
// default: there it becomes patchbay@<host>:<port>.
func (c *Config) NodeName() string {
	if !c.Cluster.On() || c.Operations.NodeName != defaultNodeName {
		return c.Operations.NodeName
	}
	host, port := c.Cluster.BindIP(), c.Cluster.PeerPort
	if c.Cluster.NATS.URL != "" {
		port = c.Listeners.HTTP.Port
	}
	if ip, _ := netip.ParseAddr(host); ip.IsUnspecified() {
		host, _ = os.Hostname()
	}
	return "patchbay@" + net.JoinHostPort(host, strconv.Itoa(port))
}
