package routertest

import (
	"flag"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"go.uber.org/goleak"
)

// Main is CheckLeaks for tests that mostly wait, so that more of them than there are cores may run at once.
func Main(m goleak.TestingM) {
	if parallel := flag.Lookup("test.parallel"); runtime.GOMAXPROCS(0) < 4 {
		_ = parallel.Value.Set("4") // the command line is read later, and overrides this
	}
	CheckLeaks(m)
}

// CheckLeaks runs a package's tests, then the cleanups, and then checks that no goroutine is left.
func CheckLeaks(m goleak.TestingM, cleanups ...func()) {
	// fasthttp starts one clock for Date headers, which runs as long as the process.
	goleak.VerifyTestMain(suite{m, cleanups}, goleak.IgnoreAnyFunction("github.com/valyala/fasthttp.updateServerDate.func1"),
		// A NATS server that stops while it is creating a stream leaves that stream's store open.
		goleak.IgnoreAnyFunction("github.com/nats-io/nats-server/v2/server.(*fileStore).flushStreamStateLoop"),
		goleak.IgnoreAnyFunction("github.com/nats-io/nats-server/v2/server/ats.Register.func1"))
}

type suite struct {
	tests    goleak.TestingM
	cleanups []func()
}

func (s suite) Run() int {
	code := s.tests.Run()
	for _, cleanup := range s.cleanups {
		cleanup()
	}
	return code
}

// Need skips a test for want of something beyond Go and Node, except under CI.
func Need(t testing.TB, present bool, what string) {
	t.Helper()
	if !present && os.Getenv("CI") != "" {
		t.Fatalf("CI must provide %s", what)
	}
	if !present {
		t.Skipf("needs %s", what)
	}
}

// Shared returns a path under the reference material, or skips the test.
func Shared(t testing.TB, path string) string {
	t.Helper()
	root := os.Getenv("PATCHBAY_SHARED")
	if root == "" {
		t.Skip("PATCHBAY_SHARED does not name the folder of WAMP vectors and Bondy samples")
	}
	return filepath.Join(root, path)
}
