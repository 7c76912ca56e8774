package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
)

// lab is what all workloads of a run share: the options, a scratch folder and the built servers.
type lab struct {
	*options
	dir         string
	progress    io.Writer
	certificate *certificate // nil without --tls
}

func newLab(opts *options, progress io.Writer) (*lab, error) {
	dir, err := os.MkdirTemp("", "patchbay-bench-")
	if err != nil {
		return nil, err
	}
	l := &lab{options: opts, dir: dir, progress: progress}
	if opts.TLS {
		if l.certificate, err = newCertificate(dir); err != nil {
			l.close()
			return nil, err
		}
	}
	return l, nil
}

func (l *lab) close() { _ = os.RemoveAll(l.dir) }

// build compiles a main package and stores its path in binary, unless that is already set.
func (l *lab) build(ctx context.Context, binary *string, name, pkg string) error {
	if *binary != "" {
		return nil
	}
	fmt.Fprintln(l.progress, "building", name)
	path := filepath.Join(l.dir, name)
	if runtime.GOOS == "windows" {
		path += ".exe"
	}
	if output, err := exec.CommandContext(ctx, "go", "build", "-o", path, pkg).CombinedOutput(); err != nil {
		return fmt.Errorf("build %s (run inside the checkout, or name a binary): %w\n%s", name, err, output)
	}
	*binary = path
	return nil
}

// alternate returns each side's samples. The sides take turns at going first, so that drift in
// the machine's speed favours neither.
func (l *lab) alternate(ctx context.Context, c comparison) ([][]sample, error) {
	samples := make([][]sample, len(c.sides))
	for round := range l.Rounds {
		fmt.Fprintf(l.progress, "%s: round %d of %d\n", c.name, round+1, l.Rounds)
		for turn := range c.sides {
			at := (round + turn) % len(c.sides)
			measured, err := l.round(ctx, c.sides[at])
			if err != nil {
				return nil, fmt.Errorf("%s: %w", c.sides[at].name, err)
			}
			samples[at] = append(samples[at], measured)
		}
	}
	return samples, nil
}

func (l *lab) round(ctx context.Context, s side) (sample, error) {
	server, err := s.start(ctx)
	if err != nil {
		return nil, err
	}
	defer server.stop()
	runtime.GC() // the last round's garbage is not this round's cost
	crew := newCrew(ctx, l.options, server)
	defer crew.disband()
	measured, err := s.load(crew)
	if err != nil {
		// A client often sees only the closed socket that the first failure left.
		crew.fail(err)
		return nil, fmt.Errorf("%w%s", context.Cause(crew.ctx), server.logTail())
	}
	return measured, nil
}
