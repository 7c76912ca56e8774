package lab

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
)

// formCluster gives each of several nodes the others' addresses.
func (l *Lab) formCluster(ctx context.Context) (err error) {
	if len(l.Nodes) == 1 {
		return nil
	}
	var peers []netip.AddrPort
	if l.options.Isolated {
		peers, err = l.isolate(ctx)
	} else {
		peers, err = freePorts(len(l.Nodes))
	}
	if err != nil {
		return err
	}
	var list []string
	for _, peer := range peers {
		list = append(list, peer.String())
	}
	secret := l.mark + rand.Text()
	for i, n := range l.Nodes {
		n.clusterSettings = fmt.Sprintf("cluster.peer_ip = %v\ncluster.peer_port = %d\ncluster.peers = %s\ncluster.secret = %s\n",
			peers[i].Addr(), peers[i].Port(), strings.Join(list, ","), secret)
	}
	return nil
}

// freePorts chooses below the range that the system gives to outgoing connections, so
// that a node finds its port free when it restarts.
func freePorts(count int) (free []netip.AddrPort, err error) {
	const lowest, span, attempts = 20_000, 10_000, 100
	for range attempts {
		address := netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), uint16(lowest+mathrand.N(span)))
		var listener net.Listener
		if listener, err = net.Listen("tcp", address.String()); err == nil && listener.Close() == nil && !slices.Contains(free, address) {
			free = append(free, address)
		}
		if len(free) == count {
			return free, nil
		}
	}
	return nil, errors.Join(errors.New("found no free port for the cluster"), err)
}

// isolate puts each node in a namespace of its own, with one link to a bridge in a
// further one. None has a link to the machine's own network, which stays as it is.
func (l *Lab) isolate(ctx context.Context) (peers []netip.AddrPort, err error) {
	const peerPort = 18086
	if l.hub, err = newNamespace(); err != nil {
		return nil, err
	}
	if err := l.hub.ip(ctx, "link add name hub up type bridge"); err != nil {
		return nil, err
	}
	for i, n := range l.Nodes {
		if n.network, err = newNamespace(); err != nil {
			return nil, err
		}
		address := netip.AddrFrom4([4]byte{192, 0, 2, byte(i + 1)}) // a range kept for examples
		if err := errors.Join(
			l.hub.ip(ctx, "link add name "+n.Name+" type veth peer name peers netns "+n.network.path(), "link set dev "+n.Name+" master hub up"),
			n.network.ip(ctx, "link set dev lo up", "address add "+address.String()+"/24 dev peers", "link set dev peers up"),
		); err != nil {
			return nil, err
		}
		peers = append(peers, netip.AddrPortFrom(address, peerPort))
	}
	return peers, nil
}

// Partition silently drops all that passes between an isolated node and its peers.
// Its clients still reach it.
func (n *Node) Partition(ctx context.Context) error {
	return n.lab.hub.ip(ctx, "link set dev "+n.Name+" nomaster")
}

// Heal ends a Partition.
func (n *Node) Heal(ctx context.Context) error {
	return n.lab.hub.ip(ctx, "link set dev "+n.Name+" master hub")
}
