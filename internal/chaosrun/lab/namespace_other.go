//go:build !linux

package lab

import (
	"errors"
	"syscall"
)

var errNoNamespaces = errors.New("partitions need the network namespaces of Linux")

func childAttributes() *syscall.SysProcAttr { return nil }

func newNamespace() (*namespace, error) { return nil, errNoNamespaces }

func (*namespace) visit(func() error) error { return errNoNamespaces }
