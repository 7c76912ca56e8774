package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/patchbay-router/patchbay/bench/internal/wire"
	"github.com/patchbay-router/patchbay/internal/freeport"
)

// server is a running server under test.
type server struct {
	endpoint wire.Endpoint
	// pid is 0 if the process is unknown, which leaves CPU and memory unmeasured.
	pid int
	// foreign routers may rebuild payloads, which are then compared by value.
	foreign bool

	// others are the further nodes of a cluster, and elsewhere the clients still to go to one.
	others    []*server
	elsewhere atomic.Int64

	process *os.Process // nil unless started here
	exited  chan struct{}
	log     string
	// afterStop, if set, ends what was started for this server's sake.
	afterStop func()
}

// launch starts a process in dir and waits until ready succeeds.
func (l *lab) launch(ctx context.Context, dir string, ready func() error, binary string, args ...string) (*server, error) {
	log, err := os.Create(filepath.Join(dir, "server.log"))
	if err != nil {
		return nil, err
	}
	defer log.Close()
	cmd := exec.Command(binary, args...)
	cmd.Stdout, cmd.Stderr = log, log
	cmd.SysProcAttr = endWithParent()
	if l.Procs > 0 {
		cmd.Env = append(os.Environ(), "GOMAXPROCS="+strconv.Itoa(l.Procs))
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	s := &server{pid: cmd.Process.Pid, process: cmd.Process, exited: make(chan struct{}), log: log.Name()}
	go func() {
		_ = cmd.Wait()
		close(s.exited)
	}()
	ctx, cancel := context.WithTimeout(ctx, l.Patience)
	defer cancel()
	for {
		err := ready()
		if err == nil {
			return s, nil
		}
		select {
		case <-s.exited:
			return nil, fmt.Errorf("%s ended at start: %s%s", binary, cmd.ProcessState, s.logTail())
		case <-ctx.Done():
			s.stop()
			return nil, fmt.Errorf("%s did not become ready: %w%s", binary, err, s.logTail())
		case <-time.After(10 * time.Millisecond):
		}
	}
}

func (s *server) stop() {
	if s.process == nil {
		return
	}
	if s.process.Signal(syscall.SIGTERM) == nil {
		select {
		case <-s.exited:
		case <-time.After(3 * time.Second):
		}
	}
	_ = s.process.Kill()
	<-s.exited
	if s.afterStop != nil {
		s.afterStop()
	}
}

func (s *server) logTail() string {
	log, err := os.ReadFile(s.log)
	if err != nil || len(log) == 0 {
		return ""
	}
	return "\nThe server's log ends:\n" + string(log[max(0, len(log)-1500):])
}

// workspace makes a folder for one server and reserves loopback ports for it.
func (l *lab) workspace(portCount int) (dir string, ports []int, err error) {
	for range portCount {
		port, err := freeport.Reserve()
		if err != nil {
			return "", nil, err
		}
		ports = append(ports, port)
	}
	dir, err = os.MkdirTemp(l.dir, "server-")
	return dir, ports, err
}

func loopback(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

func accepting(port int) func() error {
	return func() error {
		conn, err := net.DialTimeout("tcp", loopback(port), time.Second)
		if err != nil {
			return err
		}
		return conn.Close()
	}
}

// endpoint returns the address of a listener started here, with TLS if the run uses it.
func (l *lab) endpoint(scheme string, port int, path string) wire.Endpoint {
	if l.certificate == nil {
		return wire.Endpoint{URL: scheme + "://" + loopback(port) + path}
	}
	return wire.Endpoint{URL: scheme + "s://" + loopback(port) + path, TLS: l.certificate.client}
}

// external is the starter for the router at --url.
func (l *lab) external(context.Context) (s *server, err error) {
	s = &server{endpoint: wire.Endpoint{URL: l.URL, Realm: l.Realm}, pid: l.PID, foreign: true}
	if l.CACert != "" {
		s.endpoint.TLS, err = trusting(l.CACert)
	}
	if l.PID != 0 && err == nil {
		_, err = readUsage(l.PID)
	}
	return s, err
}

// usage is what a server has consumed; zero if that is unknown.
type usage struct {
	cpu      time.Duration
	resident int64
}

func (s *server) usage() (usage, error) {
	if s.pid == 0 {
		return usage{}, nil
	}
	used, err := readUsage(s.pid)
	if errors.Is(err, errors.ErrUnsupported) {
		return usage{}, nil
	}
	for _, other := range s.others {
		more, otherErr := other.usage()
		used, err = usage{used.cpu + more.cpu, used.resident + more.resident}, errors.Join(err, otherErr)
	}
	return used, err
}
