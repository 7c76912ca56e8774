package admin

import (
	"slices"
	"strconv"
	"strings"
	"time"
)

// Member is a node of the cluster, as this node sees it.
type Member struct {
	// Name is unique among the members.
	Name    string `json:"name"`
	Address string `json:"address"`
	// State is one of a fixed few words, of which "up" alone means healthy.
	State string `json:"state"`
	// Self marks this node.
	Self bool `json:"self"`
	// Since is when the member entered its State.
	Since    time.Time `json:"since,omitzero"`
	Sessions int       `json:"sessions"`
	// Repairs counts the times that messages for the member were lost and sent again.
	Repairs uint64 `json:"repairs"`
}

func (s *server) members() []Member {
	members := []Member{}
	if s.Members != nil {
		members = append(members, s.Members()...)
	}
	slices.SortFunc(members, func(a, b Member) int { return strings.Compare(a.Name, b.Name) })
	return members
}

func collectMembers(all series, members []Member) {
	byState := map[string]float64{}
	for _, m := range members {
		byState[m.State]++
		member := all.with("member", m.Name)
		member.with("state", m.State).with("self", strconv.FormatBool(m.Self)).gauge("cluster_member_info", "Always 1.", 1)
		member.gauge("cluster_member_up", "Whether the member is up.", flag(m.State == "up"))
		member.gauge("cluster_member_sessions", "Sessions on the member.", float64(m.Sessions))
		member.counter("cluster_member_repairs_total", "Times that messages for the member were lost and sent again.", m.Repairs)
		if !m.Since.IsZero() {
			member.gauge("cluster_member_since_timestamp_seconds", "When the member entered its state.", float64(m.Since.Unix()))
		}
	}
	for state, count := range byState {
		all.with("state", state).gauge("cluster_members", "Members, this node included.", count)
	}
}
