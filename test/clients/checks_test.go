// Package clients_test drives the router with unmodified third-party WAMP clients.
// The scripts in testdata make the checks; each becomes a subtest here.
package clients_test

import (
	"encoding/json"
	"net"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/patchbay-router/patchbay/internal/routertest"
)

func TestMain(m *testing.M) {
	// fasthttp leaves two goroutines asleep for some seconds after its server stops.
	goleak.VerifyTestMain(m,
		goleak.IgnoreAnyFunction("github.com/valyala/fasthttp.(*workerPool).Start.func2"),
		goleak.IgnoreAnyFunction("github.com/valyala/fasthttp.updateServerDate.func1"))
}

// settings is what a script is told, as JSON in its one argument.
type settings struct {
	URL           string `json:"url"`
	RawSocketPort int    `json:"rawSocketPort"`
	UnixPath      string `json:"unixPath"`
	Realm         string `json:"realm"`
	User          string `json:"user"`
	Password      string `json:"password"`
	Seed          string `json:"seed"`
	PublicKey     string `json:"publicKey"`
}

func settingsFor(router *routertest.Router, realm string) settings {
	return settings{URL: router.WebSocketURL(), RawSocketPort: router.Addr("wamp.tcp").(*net.TCPAddr).Port, Realm: realm}
}

func (s settings) argument(t *testing.T) string {
	t.Helper()
	text, err := json.Marshal(s)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// reportChecks makes a subtest of each check in a script's output. The count keeps a
// script that stops early from passing.
func reportChecks(t *testing.T, output string, want int) {
	t.Helper()
	count := 0
	for line := range strings.Lines(output) {
		report, isCheck := strings.CutPrefix(line, "CHECK ")
		if !isCheck {
			t.Log(line)
			continue
		}
		var check struct{ Name, Failure string }
		if err := json.Unmarshal([]byte(report), &check); err != nil {
			t.Fatalf("%v in %q", err, line)
		}
		count++
		t.Run(check.Name, func(t *testing.T) {
			if check.Failure != "" {
				t.Errorf("%.1500s", check.Failure)
			}
		})
	}
	if count != want {
		t.Errorf("the script made %d checks, want %d", count, want)
	}
}
