//go:build unix

package lab

import "syscall"

// Pause freezes the process.
func (n *Node) Pause() error { return n.process.Load().Process.Signal(syscall.SIGSTOP) }

// Resume ends a Pause.
func (n *Node) Resume() error { return n.process.Load().Process.Signal(syscall.SIGCONT) }
