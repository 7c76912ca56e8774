package backplane

import (
	"context"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/patchbay-router/patchbay/config"
)

// lookUp returns the peers that are listed, and those that DNS names now.
func (e *embedded) lookUp(ctx context.Context) []string {
	peers := e.settings.ListedPeers()
	if e.settings.Discovery.UsesDNS() {
		found, err := resolve(ctx, &e.settings.Discovery, e.settings.PeerPort)
		if err != nil && ctx.Err() == nil {
			e.log.Warn("cannot discover peers", "query", e.settings.Discovery.Query, "error", err)
		}
		peers = append(peers, found...)
	}
	slices.Sort(peers)
	return slices.Compact(peers)
}

func (e *embedded) discover(ctx context.Context) {
	for e.settings.Discovery.UsesDNS() {
		select {
		case <-time.After(e.settings.Discovery.PollingInterval):
		case <-ctx.Done():
			return
		}
		e.addPeers(e.lookUp(ctx))
	}
}

// addPeers never removes one but the oldest: NATS drops the route to a peer that is
// left out, and DNS leaves out one that is merely not ready.
func (e *embedded) addPeers(found []string) {
	const maxPeers = 256
	found = slices.DeleteFunc(slices.Clone(found), func(peer string) bool { return slices.Contains(e.peers, peer) })
	if len(found) == 0 {
		return
	}
	peers := slices.Concat(e.peers, found)
	peers = peers[max(0, len(peers)-maxPeers):]
	options := e.options.Clone()
	options.Routes = e.routes(peers)
	if err := e.server.ReloadOptions(options); err != nil {
		e.log.Error("cannot add peers", "error", err)
	} else {
		e.peers = peers
	}
}

// majority counts this node as one more unless it is plainly among the peers, since too
// small a majority could let two clusters form.
func (e *embedded) majority(peers []string) int {
	hostname, _ := os.Hostname()
	own := []string{e.settings.BindIP(), hostname}
	if ip, _ := netip.ParseAddr(own[0]); ip.IsUnspecified() {
		interfaces, _ := net.InterfaceAddrs()
		for _, address := range interfaces {
			host, _, _ := strings.Cut(address.String(), "/")
			own = append(own, host)
		}
	}
	for _, host := range own {
		if slices.Contains(peers, net.JoinHostPort(host, strconv.Itoa(e.settings.PeerPort))) {
			return len(peers)/2 + 1
		}
	}
	return (len(peers)+1)/2 + 1
}

func resolve(ctx context.Context, settings *config.PeerDiscovery, port int) (peers []string, err error) {
	ctx, cancel := context.WithTimeout(ctx, settings.Timeout)
	defer cancel()
	resolver := net.DefaultResolver
	if servers := settings.NameserverAddresses(); len(servers) > 0 {
		resolver = &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, network, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, servers[rand.IntN(len(servers))])
		}}
	}
	network := "ip"
	switch settings.RecordType {
	case "srv":
		_, records, err := resolver.LookupSRV(ctx, "", "", settings.Query)
		for _, record := range records {
			peers = append(peers, net.JoinHostPort(strings.TrimSuffix(record.Target, "."), strconv.Itoa(int(record.Port))))
		}
		return peers, err
	case "a":
		network = "ip4"
	case "aaaa":
		network = "ip6"
	}
	addresses, err := resolver.LookupNetIP(ctx, network, settings.Query)
	for _, address := range oneFamily(addresses) {
		peers = append(peers, net.JoinHostPort(address.Unmap().String(), strconv.Itoa(port)))
	}
	return peers, err
}

// oneFamily keeps a node with both kinds of address from counting twice: JetStream's
// first election waits for as many servers as it was given routes.
func oneFamily(addresses []netip.Addr) []netip.Addr {
	if four := slices.DeleteFunc(slices.Clone(addresses), func(a netip.Addr) bool { return a.Unmap().Is6() }); len(four) > 0 {
		return four
	}
	return addresses
}
