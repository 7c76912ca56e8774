package chaosrun

import (
	"errors"
	"time"

	"github.com/patchbay-router/patchbay/internal/chaosrun/face"
)

// Options describe a run. Begin with Defaults.
type Options struct {
	// Executable is the patchbay binary.
	Executable string
	// Dir gets each node's configuration, data and log.
	Dir string

	Seed     uint64
	Duration time.Duration
	// Interval is the mean time between faults.
	Interval time.Duration
	Nodes    int
	// Partitions adds the faults that need network namespaces.
	Partitions bool
	// Clients is the number on each face, and Rate the requests a second of each.
	Clients, Rate int
	// Patience is how late an answer, event or recovery may be before it is a violation.
	Patience time.Duration

	// Progress, if set, is called about once a second.
	Progress func(Progress)

	faces []face.Face
}

// Defaults returns all but Executable and Dir.
func Defaults() Options {
	return Options{
		Seed: 1, Duration: time.Minute, Interval: 200 * time.Millisecond, Nodes: 1,
		Clients: 3, Rate: 20, Patience: 25 * time.Second, faces: face.All(),
	}
}

// Check names a setting that is out of range.
func (o Options) Check() error {
	switch {
	case o.Duration < time.Second || o.Duration > 24*time.Hour:
		return errors.New("duration must be from 1s to 24h")
	case o.Interval < 10*time.Millisecond || o.Interval > o.Duration:
		return errors.New("interval must be from 10ms to the duration")
	case o.Nodes != 1 && (o.Nodes < 3 || o.Nodes > 9):
		return errors.New("nodes must be 1, or from 3 to 9 so that a majority outlives a fault")
	case o.Partitions && o.Nodes == 1:
		return errors.New("partitions need several nodes")
	case o.Clients < 2 || o.Clients > 50:
		return errors.New("clients must be from 2 to 50: on each face one is a bystander")
	case o.Rate < 1 || o.Rate > 10_000:
		return errors.New("rate must be from 1 to 10000")
	case o.Patience < time.Second:
		return errors.New("patience must be 1s or more")
	case o.Nodes > 1 && o.Patience < longPause+3*time.Second:
		return errors.New("patience must be 15s or more with several nodes, since one is paused for 12s")
	}
	return nil
}
