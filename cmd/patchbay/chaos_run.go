package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/patchbay-router/patchbay/internal/chaosrun"
)

func newChaosRunCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "run", Short: "Start a router of its own, break it under verified traffic, and report", Args: cobra.NoArgs,
		Example: "  patchbay chaos run --seed 7 --duration 10m\n  patchbay chaos run --nodes 3 --duration 3m",
	}
	options, flags := chaosrun.Defaults(), cmd.Flags()
	flags.Uint64Var(&options.Seed, "seed", options.Seed, "chooses the schedule of faults")
	flags.DurationVar(&options.Duration, "duration", options.Duration, "the length of the schedule")
	flags.DurationVar(&options.Interval, "interval", options.Interval, "the mean time between faults")
	flags.IntVar(&options.Nodes, "nodes", options.Nodes, "router processes; 3 or more form a cluster, whose nodes are killed, paused and restarted")
	flags.BoolVar(&options.Partitions, "partitions", false, "also cut nodes off, in network namespaces of the run's own (Linux, as root)")
	flags.IntVar(&options.Clients, "clients", options.Clients, "clients on each face")
	flags.IntVar(&options.Rate, "rate", options.Rate, "requests a second from each client")
	flags.DurationVar(&options.Patience, "patience", options.Patience, "how late an answer, event or recovery may be")
	keep := flags.Bool("keep", false, "keep the routers' configuration and logs even if the run passes")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		for _, name := range []string{"admin", "config", "cacert"} {
			if flags.Changed(name) {
				return fmt.Errorf("--%s does not apply: a run starts its own router", name)
			}
		}
		if err := options.Check(); err != nil {
			return fmt.Errorf("--%w", err)
		}
		if options.Executable, err = os.Executable(); err != nil {
			return err
		}
		if options.Dir, err = os.MkdirTemp("", "patchbay-chaos"); err != nil {
			return err
		}
		if err = runChaos(cmd, options); err == nil && !*keep {
			return os.RemoveAll(options.Dir)
		}
		if os.Remove(options.Dir) != nil { // it is empty if no router started
			fmt.Fprintln(cmd.ErrOrStderr(), "The routers' configuration and logs are in", options.Dir)
		}
		return err
	}
	return cmd
}

func runChaos(cmd *cobra.Command, options chaosrun.Options) error {
	const progressPeriod = 5 * time.Second
	// The first interrupt skips to the final checks; a second has its usual effect.
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop)
	var next time.Duration
	options.Progress = func(p chaosrun.Progress) {
		if p.Elapsed >= next {
			next = p.Elapsed.Truncate(progressPeriod) + progressPeriod
			fmt.Fprintln(cmd.ErrOrStderr(), p)
		}
	}
	report, err := chaosrun.Run(ctx, options)
	if err != nil {
		return err
	}
	fmt.Fprint(cmd.OutOrStdout(), "\n", report)
	switch {
	case report.Broken() > 0:
		return fmt.Errorf("violations: %d", report.Broken())
	case ctx.Err() != nil:
		return errors.New("the run was interrupted")
	}
	fmt.Fprintln(cmd.OutOrStdout(), "\nNo violation.")
	return nil
}
