package main

import (
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay/internal/chaosrun"
)

// A chaos run starts its own binary, which here is the test's.
func TestMain(m *testing.M) {
	if len(os.Args) < 2 || os.Args[1] != "serve" {
		os.Exit(m.Run())
	}
	main()
	if dir, _ := os.Getwd(); strings.Contains(dir, "TestChaosRunFailsOnAViolation") {
		os.Exit(3)
	}
}

func chaosRun(t *testing.T, flags string) (printed string, err error) {
	if runtime.GOOS == "windows" {
		t.Skip("needs Unix signals")
	}
	var stdout, stderr strings.Builder
	root := newRootCommand()
	root.SetArgs(strings.Fields("chaos run " + flags))
	root.SetOut(&stdout)
	root.SetErr(&stderr)
	err = root.ExecuteContext(t.Context())
	return stderr.String() + stdout.String(), err
}

func TestChaosRun(t *testing.T) {
	t.Parallel()
	printed, err := chaosRun(t, "--seed 45 --duration 4s --interval 50ms --clients 2 --rate 8 --patience 90s")
	if err != nil {
		t.Fatalf("%v:\n%s", err, printed)
	}
	for _, want := range []string{"violations 0", "crash realm", "crash session", "slow reader", "reload", " secret ", "No violation."} {
		if !strings.Contains(printed, want) {
			t.Errorf("no %q in:\n%s", want, printed)
		}
	}
}

func TestChaosRunFailsOnAViolation(t *testing.T) {
	t.Parallel()
	var printed strings.Builder
	cmd, options := newChaosRunCommand(), chaosrun.Defaults()
	cmd.SetContext(t.Context())
	cmd.SetOut(&printed)
	cmd.SetErr(&strings.Builder{})
	options.Executable, _ = os.Executable()
	options.Dir, options.Duration, options.Interval, options.Clients, options.Rate = t.TempDir(), time.Second, time.Second, 2, 10
	if err := runChaos(cmd, options); err == nil || !strings.Contains(printed.String(), "node1 answered SIGTERM with exit status 3") {
		t.Errorf("%v:\n%s", err, &printed)
	}
}

func TestChaosRunRefusesBadFlags(t *testing.T) {
	for flags, want := range map[string]string{
		"--duration 0":            "--duration must be",
		"--interval 0":            "--interval must be",
		"--nodes 2":               "--nodes must be",
		"--partitions":            "--partitions need several nodes",
		"--clients 1":             "--clients must be",
		"--rate 0":                "--rate must be",
		"--nodes 3 --patience 5s": "--patience must be",
		"--config other.conf":     "--config does not apply",
	} {
		if _, err := chaosRun(t, flags); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", flags, err)
		}
	}
}
