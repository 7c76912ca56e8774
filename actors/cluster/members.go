package cluster

import (
	"cmp"
	"slices"
	"strings"
	"time"
)

// Member is a node as this one sees it.
type Member struct {
	Name, Address string
	// State is "up", "joining", "down" or, after a shutdown, "stopped".
	State    string
	Self     bool
	Since    time.Time
	Sessions int
	// Repairs counts the times that NATS dropped messages for the node, and they were sent again.
	Repairs uint64
}

// Members lists this node and the others by name.
func (c *Cluster) Members() []Member {
	members := c.linkedMembers()
	for _, stopped := range *c.roster.stopped.Load() {
		if at, found := slices.BinarySearchFunc(members, stopped, byName); !found {
			members = slices.Insert(members, at, stopped)
		}
	}
	return members
}

func byName(a, b Member) int { return strings.Compare(a.Name, b.Name) }

func (c *Cluster) linkedMembers() []Member {
	self := Member{Name: c.name, Address: c.backplane.Address(), State: "joining", Self: true, Since: c.started, Sessions: c.hub.Stats().Sessions}
	if c.Joined() {
		self.State = "up"
	}
	members := []Member{self}
	for _, l := range c.links() {
		latest := l.latest.Load()
		m := Member{Name: l.Name, Address: latest.Address, State: "down", Since: *l.since.Load(), Repairs: l.repairs.Load()}
		if l.Reachable.Load() {
			m.State, m.Sessions = "joining", latest.Sessions
		}
		if l.joined.Load() {
			m.State = "up"
		}
		members = append(members, m)
	}
	// A node that has restarted is known twice for a moment; the healthier stays.
	slices.SortStableFunc(members, func(a, b Member) int {
		return cmp.Or(byName(a, b), strings.Compare(b.State, a.State))
	})
	return slices.CompactFunc(members, func(a, b Member) bool { return a.Name == b.Name })
}
