package lab

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/patchbay-router/patchbay/internal/adminapi"
	"github.com/patchbay-router/patchbay/internal/chaosrun/face"
	"github.com/patchbay-router/patchbay/protocol/auth"
)

// Node is one router, across its restarts.
type Node struct {
	Name  string
	Mocks *Mocks

	lab                              *Lab
	dir, adminToken, clusterSettings string
	revision                         int
	network                          *namespace
	http                             *http.Client
	process                          atomic.Pointer[process]
}

type process struct {
	*exec.Cmd
	// addresses, by listener, are learnt from the log and forgotten at the exit.
	addresses        sync.Map
	ready, dismissed atomic.Bool
	exited           chan struct{}
}

var errNotListening = errors.New("the node is not listening")

// Start starts the node's process.
func (n *Node) Start() error {
	log, err := os.OpenFile(n.logPath(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	p := &process{Cmd: exec.Command(n.lab.options.Executable, "serve", "--config", "patchbay.conf"), exited: make(chan struct{})}
	p.Dir, p.Env, p.SysProcAttr = n.dir, n.environment(), childAttributes()
	output, err := p.StderrPipe()
	if err == nil {
		err = n.network.enter(p.Start)
	}
	if err != nil {
		log.Close()
		return fmt.Errorf("start %s: %w", n.Name, err)
	}
	n.process.Store(p)
	go func() {
		defer close(p.exited)
		defer log.Close()
		n.readLog(p, io.TeeReader(output, log))
		_ = p.Wait() // ProcessState has the outcome
		if p.addresses.Clear(); !p.dismissed.Load() {
			n.lab.options.Crashed(fmt.Sprintf("%s ended by itself: %v", n.Name, p.ProcessState))
		}
	}()
	return nil
}

func (n *Node) logPath() string { return filepath.Join(n.dir, "router.log") }

func (n *Node) readLog(p *process, output io.Reader) {
	for lines := bufio.NewReader(output); ; {
		line, err := lines.ReadString('\n')
		var entry struct{ Msg, Listener, Address, Actor, Stack string }
		_ = json.Unmarshal([]byte(line), &entry) // the runtime writes plain text
		switch {
		case n.lab.HoldsSecret(line):
			n.lab.options.Disclosed("the log of " + n.Name)
		case entry.Msg == "listening":
			p.addresses.Store(entry.Listener, entry.Address)
		case entry.Stack != "": // an injected crash is logged without one
			n.lab.options.Crashed(fmt.Sprintf("%s logged a panic: %s %s", n.Name, entry.Msg, entry.Actor))
		case strings.HasPrefix(line, "WARNING: DATA RACE"):
			n.lab.options.Crashed(n.Name + " logged a data race")
		}
		if err != nil {
			return
		}
	}
}

// Running reports whether the node has a process.
func (n *Node) Running() bool {
	p := n.process.Load()
	if p == nil {
		return false
	}
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// AwaitReady waits until /ready succeeds.
func (n *Node) AwaitReady(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	err := Until(ctx, func() error {
		if !n.Running() {
			cancel()
		}
		for _, listener := range listeners {
			if n.address(listener) == "" {
				return errNotListening
			}
		}
		return n.Admin().Do(ctx, http.MethodGet, "/ready", nil, nil)
	})
	if err != nil {
		return fmt.Errorf("%s is not ready (see %s): %w", n.Name, n.logPath(), err)
	}
	n.process.Load().ready.Store(true)
	return nil
}

// Ready reports whether a load balancer would send clients here.
func (n *Node) Ready() bool {
	p := n.process.Load()
	return p.ready.Load() && !p.dismissed.Load()
}

// Kill ends the process without warning, and waits for it.
func (n *Node) Kill() {
	if p := n.process.Load(); p != nil {
		p.dismissed.Store(true)
		p.addresses.Clear()
		_ = p.Process.Kill() // it may have gone already
		<-p.exited
	}
}

// Stop asks the process to drain, and fails unless it then exits with status 0.
func (n *Node) Stop(ctx context.Context) error {
	defer n.Kill()
	p := n.process.Load()
	p.dismissed.Store(true)
	if err := p.Process.Signal(syscall.SIGTERM); err != nil {
		return fmt.Errorf("stop %s: %w", n.Name, err)
	}
	select {
	case <-ctx.Done():
		return fmt.Errorf("%s still runs after SIGTERM", n.Name)
	case <-p.exited:
	}
	if !p.ProcessState.Success() {
		return fmt.Errorf("%s answered SIGTERM with %v", n.Name, p.ProcessState)
	}
	return nil
}

func (n *Node) address(listener string) string {
	stored, _ := n.process.Load().addresses.Load(listener)
	address, _ := stored.(string)
	return address
}

// Dial connects to one of the node's listeners and to nothing else, since the port
// of a node that has ended may be anybody's.
func (n *Node) Dial(ctx context.Context, network, address string) (conn net.Conn, err error) {
	err = &net.OpError{Op: "dial", Net: network, Err: errNotListening}
	for _, listener := range listeners {
		if address != "" && address == n.address(listener) {
			err = n.network.enter(func() (err error) {
				conn, err = new(net.Dialer).DialContext(ctx, network, address)
				return err
			})
		}
	}
	return conn, err
}

// Endpoint is where clients reach the present process.
func (n *Node) Endpoint() face.Endpoint {
	return face.Endpoint{
		Realm: Realm, Dial: n.Dial,
		HTTP: n.address(publicListener), RawSocket: n.address(rawSocketListener),
		EventBus: n.address(eventBusListener), Internal: n.address(internalListener),
	}
}

// Admin is a client of the present process.
func (n *Node) Admin() *adminapi.Client {
	return &adminapi.Client{URL: "http://" + n.address(adminListener), Token: auth.Secret(n.adminToken), HTTP: n.http}
}
