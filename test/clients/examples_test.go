package clients_test

import (
	"bufio"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime/debug"
	"slices"
	"testing"

	"github.com/patchbay-router/patchbay/internal/nodetest"
)

func TestExamplesAgainstTheDemo(t *testing.T) {
	t.Parallel()
	const want = `event: hello
2 + 3 = 5
cable in stock: 120
ordered: 2 x jack
no such item: wamp.error.not_found (HTTP 404)
`
	url := startDemo(t)
	for _, example := range []string{"autobahn", "wampy"} {
		t.Run(example, func(t *testing.T) {
			if got := nodetest.Run(t, filepath.Join(nodetest.Root(t), "examples", example, "main.js"), url); got != want {
				t.Errorf("printed:\n%swant:\n%s", got, want)
			}
		})
	}
}

// startDemo runs `patchbay demo` as a process and returns the URL that it prints.
func startDemo(t *testing.T) string {
	t.Helper()
	binary := filepath.Join(t.TempDir(), "patchbay")
	build := []string{"build", "-buildvcs=false", "-ldflags=-s -w", "-o", binary}
	// Building as this test was built reuses its compiled packages.
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		build = append(build, "-race")
	}
	if output, err := exec.CommandContext(t.Context(), "go", append(build, "../../cmd/patchbay")...).CombinedOutput(); err != nil {
		t.Fatalf("go build: %v\n%s", err, output)
	}

	demo := exec.Command(binary, "demo", "--port", "0", "--admin-port", "0", "--tcp-port", "0")
	demo.Stderr = t.Output()
	stdout, err := demo.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	if err := demo.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := demo.Process.Signal(os.Interrupt); err != nil {
			t.Errorf("interrupt the demo: %v", err)
		}
		if err := demo.Wait(); err != nil {
			t.Errorf("the demo ended with %v", err)
		}
	})
	address := regexp.MustCompile(`ws://\S+`)
	for lines := bufio.NewScanner(stdout); lines.Scan(); {
		if url := address.FindString(lines.Text()); url != "" {
			return url
		}
	}
	t.Fatal("the demo ended without printing its address")
	return ""
}
