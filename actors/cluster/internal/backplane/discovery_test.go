package backplane

import (
	"fmt"
	"net/netip"
	"testing"
)

func TestANodeWithTwoKindsOfAddressCountsOnce(t *testing.T) {
	four, mapped, six := netip.MustParseAddr("127.0.0.1"), netip.MustParseAddr("::ffff:127.0.0.2"), netip.IPv6Loopback()
	if got := fmt.Sprint(oneFamily([]netip.Addr{six, four, mapped}), oneFamily([]netip.Addr{six})); got != "[127.0.0.1 ::ffff:127.0.0.2] [::1]" {
		t.Errorf("got %s", got)
	}
}
