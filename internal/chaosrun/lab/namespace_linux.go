package lab

import (
	"fmt"
	"os"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

const threadNamespace = "/proc/thread-self/ns/net"

// childAttributes keep Ctrl-C from the node, and end it if the run is killed.
func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}

func newNamespace() (*namespace, error) {
	n := &namespace{}
	err := away(func() error { return unix.Unshare(unix.CLONE_NEWNET) }, func() (err error) {
		n.handle, err = os.Open(threadNamespace)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("make a network namespace, which takes root: %w", err)
	}
	return n, nil
}

func (n *namespace) visit(work func() error) error {
	return away(func() error { return join(n.handle) }, work)
}

func join(handle *os.File) error { return unix.Setns(int(handle.Fd()), unix.CLONE_NEWNET) }

// away runs work on a thread that leave has moved to another namespace.
func away(leave, work func() error) error {
	done := make(chan error)
	go func() {
		runtime.LockOSThread()
		home, err := os.Open(threadNamespace)
		if err == nil {
			defer home.Close()
			err = leave()
		}
		if err != nil {
			runtime.UnlockOSThread()
			done <- err
			return
		}
		err = work()
		// A thread that cannot return stays locked, and so ends with this goroutine.
		if join(home) == nil {
			runtime.UnlockOSThread()
		}
		done <- err
	}()
	return <-done
}
