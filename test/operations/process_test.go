package operations_test

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay/internal/routertest"
)

// built is the binary, made once by the first test that needs it.
var built struct {
	once         sync.Once
	folder, path string
	err          error
}

func binaryPath(t *testing.T) string {
	t.Helper()
	if runtime.GOOS == "windows" {
		t.Skip("needs Unix signals")
	}
	built.once.Do(func() {
		if built.folder, built.err = os.MkdirTemp("", "patchbay"); built.err != nil {
			return
		}
		built.path = filepath.Join(built.folder, "patchbay")
		if out, err := exec.Command("go", "build", "-ldflags=-s -w", "-o", built.path, "../../cmd/patchbay").CombinedOutput(); err != nil {
			built.err = fmt.Errorf("%w: %s", err, out)
		}
	})
	routertest.Must(t, built.err)
	return built.path
}

func removeBinary() { os.RemoveAll(built.folder) }

func write(t *testing.T, folder, name, text string) (path string) {
	t.Helper()
	path = filepath.Join(folder, name)
	routertest.Must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// baseSettings keeps a process on free loopback ports, and its log readable.
const baseSettings = `
log.format = json
api_gateway.http.ip = 127.0.0.1
api_gateway.http.port = 0
api_gateway.https.ip = 127.0.0.1
api_gateway.https.port = 0
admin_api.http.port = 0
wamp.tcp.enabled = off
`

const openRealm = `[{"uri":"realm1","security_enabled":false}]`

// process is the real binary, serving.
type process struct {
	*node
	folder  string
	command *exec.Cmd
	exited  chan struct{}

	mu  sync.Mutex
	log bytes.Buffer
}

// launch runs the binary from a shell, after the shell commands in prelude.
func launch(t *testing.T, settings, realms, prelude string) *process {
	t.Helper()
	p := &process{folder: t.TempDir(), exited: make(chan struct{})}
	write(t, p.folder, "patchbay.conf", baseSettings+settings)
	write(t, p.folder, "security_config.json", realms)
	p.command = exec.Command("sh", "-c", prelude+"\n"+`exec "$0" serve`, binaryPath(t))
	p.command.Dir, p.command.Stderr = p.folder, p
	routertest.Must(t, p.command.Start())
	go func() {
		_ = p.command.Wait() // tests read ProcessState
		close(p.exited)
	}()
	t.Cleanup(func() {
		_ = p.command.Process.Kill() // it may have exited
		if <-p.exited; t.Failed() {
			t.Logf("the router's log:\n%s", p.logged())
		}
	})
	p.node = newNode(t, p.address(t, "api_gateway.http"), p.address(t, "admin_api.http"))
	return p
}

func (p *process) Write(data []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.log.Write(data)
}

func (p *process) logged() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.log.String()
}

func (p *process) address(t *testing.T, listener string) (address string) {
	t.Helper()
	listening := regexp.MustCompile(regexp.QuoteMeta(listener) + `(?:","address":"| address=)([\d.:]+)"?}?\n`)
	routertest.Eventually(t, listener+" is listening", func() bool {
		if found := listening.FindStringSubmatch(p.logged()); found != nil {
			address = found[1]
		}
		return address != ""
	})
	return address
}

// signal sends a signal, and waits for the log to say some text once more.
func (p *process) signal(signal os.Signal, text string) {
	p.t.Helper()
	before := strings.Count(p.logged(), text)
	routertest.Must(p.t, p.command.Process.Signal(signal))
	routertest.Eventually(p.t, "the log says "+text, func() bool { return strings.Count(p.logged(), text) > before })
}

func (p *process) expectCleanExit() {
	p.t.Helper()
	select {
	case <-p.exited:
		if code := p.command.ProcessState.ExitCode(); code != 0 {
			p.t.Errorf("the exit code is %d", code)
		}
	case <-time.After(routertest.Patience):
		p.t.Fatal("the process has not exited")
	}
}

// cli runs a command against the process, and checks its exit code and output.
func (p *process) cli(arguments string, wantCode int, want ...string) {
	p.t.Helper()
	command := exec.CommandContext(routertest.Context(p.t), binaryPath(p.t), append(strings.Fields(arguments), "--admin", p.admin.URL)...)
	command.Dir = p.folder
	out, _ := command.CombinedOutput()
	for _, text := range want {
		if code := command.ProcessState.ExitCode(); code != wantCode || !strings.Contains(string(out), text) {
			p.t.Errorf("patchbay %s: got exit %d and\n%s\nwant exit %d and %q", arguments, code, out, wantCode, text)
		}
	}
}

func TestChaosCommands(t *testing.T) {
	p := launch(t, "chaos.enabled = on\nadmin_api.token = "+secret+newUpstream(t).service("stock"), openRealm, "")
	p.admin.Token = secret
	client := p.script()
	p.cli("chaos actors", 1, "admin_api.token")
	const chaos = "chaos --config patchbay.conf "
	p.cli(chaos+"crash realm/none", 1, "no actor")
	p.cli(chaos+"crash realm/realm1", 0, "realm/realm1")
	routertest.Eventually(t, "the realm has crashed", func() bool { return p.actor("realm/realm1").Restarts == 1 })
	p.cli(chaos+"actors", 0, "gateway/stock/callee/realm1", "injected crash")
	p.cli(chaos+"actors --sessions", 0, sessionPath(client.ID))
	p.cli(chaos+"stall gateway/stock/pool --duration 1m", 0, "stalled")
	p.cli(chaos+"fault stock --requests token --status 503 --ratio 0.5 --duration 1m", 0, "token requests of stock")
	p.cli(chaos+"list", 0, `"actor":"gateway/stock/pool"`, `"status":503,"ratio":0.5`)
	p.cli(chaos+"clear", 0, "cleared")
	p.cli(chaos+"list", 0, `"faults":[]`)
	p.cli(chaos+"cut "+sessionPath(client.ID), 0, "sessions cut: 1")
	_ = client.ExpectClosed()
}
