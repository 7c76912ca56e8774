package lab

import (
	"net"
	"os/exec"
	"slices"
	"testing"
	"time"
)

func TestAPartitionCutsOneNodeOff(t *testing.T) {
	trial, err := newNamespace()
	if trial.close(); err == nil {
		_, err = exec.LookPath("ip")
	}
	if err != nil {
		t.Skip(err)
	}
	l := &Lab{Nodes: []*Node{{Name: "node1"}, {Name: "node2"}, {Name: "node3"}}}
	defer l.Close()
	peers, err := l.isolate(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	for i, n := range l.Nodes {
		n.lab = l
		var listener net.Listener
		if err := n.network.enter(func() (err error) {
			listener, err = net.Listen("tcp", peers[i].String())
			return err
		}); err != nil {
			t.Fatal(err)
		}
		defer listener.Close()
	}
	expect := func(from, to int, reaches bool) {
		t.Helper()
		patience := map[bool]time.Duration{true: 30 * time.Second, false: 200 * time.Millisecond}[reaches]
		err := l.Nodes[from].network.enter(func() error {
			conn, err := net.DialTimeout("tcp", peers[to].String(), patience)
			if err == nil {
				conn.Close()
			}
			return err
		})
		if reaches != (err == nil) {
			t.Errorf("from node %d to node %d: %v", from, to, err)
		}
	}
	expect(0, 1, true)
	if err := l.Nodes[0].Partition(t.Context()); err != nil {
		t.Fatal(err)
	}
	expect(0, 1, false)
	expect(1, 0, false)
	expect(1, 2, true)
	if err := l.Nodes[0].Heal(t.Context()); err != nil {
		t.Fatal(err)
	}
	expect(0, 2, true)

	links, err := net.Interfaces()
	if err != nil || slices.ContainsFunc(links, func(link net.Interface) bool { return link.Name == "hub" || link.Name == "peers" }) {
		t.Errorf("the machine's own links are %v, %v", links, err)
	}
}
