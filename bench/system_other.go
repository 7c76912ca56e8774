//go:build !linux

package main

import (
	"errors"
	"fmt"
	"syscall"
	"time"
)

func readUsage(int) (usage, error) {
	return usage{}, fmt.Errorf("CPU and memory are measured on Linux only: %w", errors.ErrUnsupported)
}

func ownCPU() time.Duration { return 0 }

func endWithParent() *syscall.SysProcAttr { return nil }

func nap(d time.Duration) { time.Sleep(d) }
