// Package nodetest runs Node scripts against the third-party clients that
// test/clients/package.json pins, and installs those on first use.
package nodetest

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/gofrs/flock"
)

const (
	installLimit = 10 * time.Minute
	scriptLimit  = 3 * time.Minute
)

// Command prepares `node script args...`, which is killed if it outlives the test or
// three minutes. The script may lie anywhere and finds the pinned modules with require;
// an ES module outside test/clients needs module.createRequire, as import ignores NODE_PATH.
func Command(t testing.TB, script string, args ...string) *exec.Cmd {
	t.Helper()
	modules := Modules(t)
	ctx, cancel := context.WithTimeout(context.Background(), scriptLimit)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, "node", append([]string{script}, args...)...)
	cmd.Env = append(os.Environ(), "NODE_PATH="+modules, chromiumVariable+"="+Chromium())
	cmd.WaitDelay = time.Second
	return cmd
}

// Run runs a script to its end and returns its standard output. If the script fails, so
// does the test, with all that it printed.
func Run(t testing.TB, script string, args ...string) string {
	t.Helper()
	var stdout, stderr bytes.Buffer
	cmd := Command(t, script, args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); err != nil {
		t.Fatalf("node %s: %v\n%s%s", script, err, &stdout, &stderr)
	}
	return stdout.String()
}

// Modules returns the path of node_modules, having run `npm ci` if it was missing or stale.
func Modules(t testing.TB) string {
	t.Helper()
	project := filepath.Join(Root(t), "test", "clients")
	if err := install(project); err != nil {
		t.Fatalf("install the JavaScript clients (needs Node 20 or later, with npm): %v", err)
	}
	return filepath.Join(project, "node_modules")
}

// Root returns the top folder of the repository.
func Root(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	if err != nil {
		t.Fatal(err)
	}
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "test", "clients", "package.json")); err == nil {
			return dir
		}
	}
	t.Fatal("no folder above the test holds test/clients/package.json")
	return ""
}

// install takes a file lock because `go test` runs packages as parallel processes.
func install(project string) (err error) {
	pins, err := os.ReadFile(filepath.Join(project, "package-lock.json"))
	if err != nil {
		return err
	}
	sum := sha256.Sum256(pins)
	want := hex.EncodeToString(sum[:])

	lock := flock.New(filepath.Join(project, ".install.lock"))
	if err := lock.Lock(); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, lock.Unlock()) }()

	stamp := filepath.Join(project, "node_modules", ".installed")
	if have, _ := os.ReadFile(stamp); string(have) == want {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), installLimit)
	defer cancel()
	npm := exec.CommandContext(ctx, "npm", "ci", "--prefer-offline")
	npm.Dir = project
	if output, err := npm.CombinedOutput(); err != nil {
		return fmt.Errorf("npm ci: %w\n%s", err, output)
	}
	return os.WriteFile(stamp, []byte(want), 0o600)
}
