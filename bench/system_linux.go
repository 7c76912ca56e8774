package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// readUsage sums a process and its children, such as nginx's workers.
func readUsage(pid int) (usage, error) {
	total, err := processUsage(pid)
	if err != nil {
		return usage{}, fmt.Errorf("read the usage of process %d: %w", pid, err)
	}
	for _, child := range children(pid) {
		if used, err := processUsage(child); err == nil {
			total.cpu += used.cpu
			total.resident += used.resident
		}
	}
	return total, nil
}

func processUsage(pid int) (usage, error) {
	// This is the id that clock_getcpuclockid returns: the scheduler's nanoseconds for all
	// threads, ended ones included. The times in /proc count in ticks.
	const schedulerClock = 2
	var cpu unix.Timespec
	if err := unix.ClockGettime(^int32(pid)<<3|schedulerClock, &cpu); err != nil {
		return usage{}, err
	}
	statm, err := os.ReadFile(fmt.Sprintf("/proc/%d/statm", pid))
	if err != nil {
		return usage{}, err
	}
	var virtualPages, residentPages int64
	_, err = fmt.Sscan(string(statm), &virtualPages, &residentPages)
	return usage{cpu: time.Duration(cpu.Nano()), resident: residentPages * int64(os.Getpagesize())}, err
}

// ownCPU is what the load clients have consumed.
func ownCPU() time.Duration {
	used, _ := processUsage(os.Getpid())
	return used.cpu
}

func children(parent int) (pids []int) {
	files, _ := filepath.Glob("/proc/[0-9]*/stat")
	for _, file := range files {
		stat, err := os.ReadFile(file)
		if err != nil {
			continue // it has ended
		}
		// pid (name) state ppid, where the name may hold anything.
		var pid, ppid int
		var state string
		_, _ = fmt.Sscan(string(stat), &pid)
		_, _ = fmt.Sscan(string(stat[bytes.LastIndexByte(stat, ')')+1:]), &state, &ppid)
		if ppid == parent {
			pids = append(pids, pid)
		}
	}
	return pids
}

// endWithParent keeps a killed benchmark from leaving servers behind.
func endWithParent() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM} }

// nap sleeps more exactly than Go's timers, which an idle process rounds up to a millisecond.
func nap(d time.Duration) {
	span := unix.NsecToTimespec(int64(d))
	_ = unix.Nanosleep(&span, nil)
}
