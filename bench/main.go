// Command bench runs the same work on Patchbay and on a peer, verifies every delivery and prints
// the ratios. README.md in this folder gives the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) error {
	opts, err := parseOptions(args, stderr)
	if err != nil {
		return err
	}
	lab, err := newLab(opts, stderr)
	if err != nil {
		return err
	}
	defer lab.close()

	report := newReport(opts)
	text := stdout
	if opts.JSON {
		text = io.Discard
	}
	report.printHeading(text)
	for _, w := range opts.workloads {
		comparisons, err := w.plan(lab)
		if reason := skipped(""); errors.As(err, &reason) {
			report.Skipped[w.name] = string(reason)
			fmt.Fprintf(text, "\n%s: skipped: %s\n", w.name, reason)
			continue
		}
		if err != nil {
			return fmt.Errorf("%s: %w", w.name, err)
		}
		for _, c := range comparisons {
			if !strings.Contains(c.name, opts.Match) {
				continue
			}
			samples, err := lab.alternate(ctx, c)
			if err != nil {
				return fmt.Errorf("%s: %w", c.name, err)
			}
			report.add(c, samples).print(text)
		}
	}
	if opts.JSON {
		return report.printJSON(stdout)
	}
	return nil
}
