package config

import (
	"net"
	"net/url"
	"strconv"
	"strings"
	"time"
)

const shortSecret = 16

func (c *Cluster) check(k *checker) {
	if !c.On() {
		return
	}
	if c.DownAfter < time.Second {
		k.invalid("cluster.down_after", "expected at least 1s")
	}
	if c.TLS.Enabled && !c.TLS.Client.VerifyPeer {
		k.doubtful("cluster.tls.client.verify", "with verify_none, whoever can intercept a link can read it and join the cluster")
	}
	if c.NATS.URL != "" {
		c.checkExternal(k)
	} else {
		c.checkEmbedded(k)
	}
}

func (c *Cluster) checkEmbedded(k *checker) {
	k.need("cluster.secret", c.Secret.Reveal(), "cluster.peers or peer discovery")
	if c.Secret != "" && len(c.Secret) < shortSecret && !c.OnLoopback() {
		k.doubtful("cluster.secret", "shorter than %d characters, so whoever can reach cluster.peer_port may guess it", shortSecret)
	}
	if c.NATS != (ExternalNATS{}) {
		k.invalid("cluster.nats.url", "is required with the other cluster.nats keys")
	}
	if c.TLS.Enabled {
		k.need("cluster.tls.server.certfile", c.TLS.Server.CertFile, "cluster.tls.enabled")
		k.need("cluster.tls.server.keyfile", c.TLS.Server.KeyFile, "cluster.tls.enabled")
	}
	key, peers := "cluster.peers", c.ListedPeers()
	if len(c.Peers) == 0 {
		key = "cluster.peer_discovery.config.addresses"
	}
	if c.Discovery.UsesDNS() {
		k.need("cluster.peer_discovery.config.query", c.Discovery.Query, "cluster.peer_discovery.type = dns")
	} else if len(peers) == 0 {
		k.invalid(key, "is required with cluster.peer_discovery.type = list")
	}
	hasRemote := false
	for _, peer := range peers {
		host, port, _ := net.SplitHostPort(peer)
		switch number, err := strconv.ParseUint(port, 10, 16); {
		case strings.Contains(host, "://"):
			k.invalid(key, "expected host:port, not the URL %q", host)
		case err != nil || number == 0 || host == "" || strings.ContainsAny(host, "/ \t"):
			k.invalid(key, "expected host:port, not %q", peer)
		default:
			hasRemote = hasRemote || isRemote(peer)
		}
	}
	if c.OnLoopback() && hasRemote {
		k.invalid("cluster.peer_ip", "is on loopback, where the peers on other hosts cannot reach it")
	}
	own := Listener{IP: c.BindIP(), Port: c.PeerPort}
	for _, other := range k.config.TCPListeners() {
		if other.Enabled && own.clashesWith(other) {
			k.invalid("cluster.peer_port", "port %d is also that of %s", c.PeerPort, other.Name)
		}
	}
}

func (c *Cluster) checkExternal(k *checker) {
	if len(c.Peers) > 0 || c.Discovery.Enabled {
		k.invalid("cluster.nats.url", "cannot be used with cluster.peers or peer discovery, which are for the embedded NATS")
	}
	for server := range strings.SplitSeq(c.NATS.URL.Reveal(), ",") {
		switch u, err := url.Parse(strings.TrimSpace(server)); {
		case err != nil || u.Host == "" || u.Scheme != "nats" && u.Scheme != "tls":
			k.invalid("cluster.nats.url", "expected nats://host:port or tls://host:port, or several with commas")
		case u.Scheme != "tls" && !c.TLS.Enabled && !isLoopback(u.Hostname()):
			k.invalid("cluster.nats.url", "signing keys cross this link, so off loopback it needs tls:// or cluster.tls.enabled")
		}
	}
}
