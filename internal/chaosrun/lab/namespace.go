package lab

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"strings"
)

// namespace is a network namespace, or the machine's own network if nil. It has no
// name, so the kernel removes it with the last process that uses it, however the run ends.
type namespace struct{ handle *os.File }

func (n *namespace) path() string { return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), n.handle.Fd()) }

func (n *namespace) close() {
	if n != nil {
		n.handle.Close()
	}
}

// enter runs work, whose sockets and processes then belong to the namespace.
func (n *namespace) enter(work func() error) error {
	if n == nil {
		return work()
	}
	return n.visit(work)
}

func (n *namespace) ip(ctx context.Context, commands ...string) error {
	cmd := exec.CommandContext(ctx, "ip", "-batch", "-")
	cmd.Stdin = strings.NewReader(strings.Join(commands, "\n") + "\n")
	return n.visit(func() error {
		if output, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("ip %s: %w: %s", commands[0], err, output)
		}
		return nil
	})
}
