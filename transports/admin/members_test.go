package admin

import (
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/common/expfmt"
)

func TestMembersBecomeGauges(t *testing.T) {
	s := &server{Router: Router{Members: func() []Member {
		return []Member{{Name: "b", State: "unreachable"}, {Name: "a", State: "up", Self: true, Since: time.Unix(1000, 0), Sessions: 7, Repairs: 3}}
	}}}
	if members := s.members(); members[0].Name != "a" {
		t.Errorf("not in order of name: %v", members)
	}
	collect := prometheus.CollectorFunc(func(out chan<- prometheus.Metric) { collectMembers(series{out: out}, s.members()) })
	const want = `
# HELP patchbay_cluster_member_info Always 1.
# TYPE patchbay_cluster_member_info gauge
patchbay_cluster_member_info{member="a",self="true",state="up"} 1
patchbay_cluster_member_info{member="b",self="false",state="unreachable"} 1
# HELP patchbay_cluster_member_repairs_total Times that messages for the member were lost and sent again.
# TYPE patchbay_cluster_member_repairs_total counter
patchbay_cluster_member_repairs_total{member="a"} 3
patchbay_cluster_member_repairs_total{member="b"} 0
# HELP patchbay_cluster_member_sessions Sessions on the member.
# TYPE patchbay_cluster_member_sessions gauge
patchbay_cluster_member_sessions{member="a"} 7
patchbay_cluster_member_sessions{member="b"} 0
# HELP patchbay_cluster_member_since_timestamp_seconds When the member entered its state.
# TYPE patchbay_cluster_member_since_timestamp_seconds gauge
patchbay_cluster_member_since_timestamp_seconds{member="a"} 1000
# HELP patchbay_cluster_member_up Whether the member is up.
# TYPE patchbay_cluster_member_up gauge
patchbay_cluster_member_up{member="a"} 1
patchbay_cluster_member_up{member="b"} 0
# HELP patchbay_cluster_members Members, this node included.
# TYPE patchbay_cluster_members gauge
patchbay_cluster_members{state="unreachable"} 1
patchbay_cluster_members{state="up"} 1
`
	registry := prometheus.NewRegistry()
	registry.MustRegister(collect)
	families, err := registry.Gather()
	var got strings.Builder
	for _, family := range families {
		_, _ = expfmt.MetricFamilyToText(&got, family) // a Builder does not fail
	}
	if err != nil || got.String() != want[1:] {
		t.Errorf("got %v and\n%s", err, &got)
	}
}
