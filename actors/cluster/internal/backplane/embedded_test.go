package backplane

import (
	"log/slog"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestAnErrorThatRepeatsIsShownOnceAMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		l := &serverLog{log: slog.New(slog.NewTextHandler(&out, nil)), password: "password"}
		for n := range 90 {
			for _, port := range []int{7002, 7003} {
				l.Errorf("Error trying to connect to route (attempt %d): dial tcp 127.0.0.1:%d: connect: connection refused", n, port)
			}
			l.Errorf("127.0.0.1:%d - rid:%d - authentication error", 40000+n, n)
			l.Errorf("127.0.0.1:%d - rid:%d - Remote server has a duplicate name: %q", 40000+n, n, "same")
			time.Sleep(time.Second)
		}
		for _, want := range []string{":7002", ":7003", "compare cluster.secret", "the same nodename"} {
			if got := strings.Count(out.String(), want); got != 2 {
				t.Errorf("%q is logged %d times in 90 s, want 2", want, got)
			}
		}
	})
}

func TestANodeOnEveryInterfaceGoesByItsHostName(t *testing.T) {
	host, _ := os.Hostname()
	for bound, want := range map[string]string{"0.0.0.0:18086": host + ":18086", "[::]:7": host + ":7", "127.0.0.1:7": "127.0.0.1:7"} {
		if got := (&Backplane{embedded: &embedded{address: bound}}).Address(); got != want {
			t.Errorf("bound to %s: got %s, want %s", bound, got, want)
		}
	}
}
