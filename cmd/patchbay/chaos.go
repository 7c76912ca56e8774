package main

import (
	"context"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/patchbay-router/patchbay/internal/adminapi"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func newChaosCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "chaos",
		Short: "Inject faults into a router that runs with chaos.enabled = on",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	flags := addAdminFlags(cmd)
	cmd.AddCommand(
		newActorsCommand(flags), newCrashCommand(flags), newStallCommand(flags), newCutCommand(flags),
		newFaultCommand(flags), newFaultsCommand(flags), newClearCommand(flags), newChaosRunCommand(),
	)
	return cmd
}

func newActorsCommand(flags *adminFlags) *cobra.Command {
	cmd := &cobra.Command{Use: "actors", Short: "List the actors and their restarts", Args: cobra.NoArgs}
	withSessions := cmd.Flags().Bool("sessions", false, "list the sessions instead")
	cmd.RunE = flags.run(func(ctx context.Context, admin *adminapi.Client, _ []string) error {
		out := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
		defer out.Flush()
		if *withSessions {
			sessions, err := admin.Sessions(ctx)
			if err != nil {
				return err
			}
			fmt.Fprintln(out, "PATH\tREALM\tAUTHID\tTRANSPORT\tPEER")
			for _, s := range sessions {
				fmt.Fprintf(out, "session/%d\t%s\t%s\t%s\t%s\n", s.ID, printable(s.Realm), printable(s.AuthID), s.Transport, s.Peer)
			}
			return nil
		}
		actors, err := admin.Actors(ctx)
		if err != nil {
			return err
		}
		fmt.Fprintln(out, "PATH\tRESTARTS\tMAILBOX\tLAST FAILURE")
		for _, a := range actors {
			fmt.Fprintf(out, "%s\t%d\t%d\t%s\n", printable(a.Path), a.Restarts, a.Mailbox, printable(a.LastFailure))
		}
		return nil
	})
	return cmd
}

// printable keeps a name that a client chose from steering the terminal.
func printable(name string) string {
	if strings.ContainsFunc(name, func(r rune) bool { return !strconv.IsPrint(r) }) {
		return strconv.Quote(name)
	}
	return name
}

// confirm prints what was done, unless it failed.
func confirm(cmd *cobra.Command, err error, format string, args ...any) error {
	if err == nil {
		fmt.Fprintf(cmd.OutOrStdout(), format+"\n", args...)
	}
	return err
}

func newCrashCommand(flags *adminFlags) *cobra.Command {
	cmd := &cobra.Command{Use: "crash ACTOR", Short: "Make an actor panic", Example: "  patchbay chaos crash realm/realm1", Args: cobra.ExactArgs(1)}
	cmd.RunE = flags.run(func(ctx context.Context, admin *adminapi.Client, args []string) error {
		return confirm(cmd, admin.Crash(ctx, args[0]), "sent a crash to %s", args[0])
	})
	return cmd
}

func newStallCommand(flags *adminFlags) *cobra.Command {
	cmd := &cobra.Command{Use: "stall ACTOR", Short: "Leave an actor's messages waiting", Args: cobra.ExactArgs(1)}
	duration := cmd.Flags().Duration("duration", 5*time.Second, "for how long")
	cmd.RunE = flags.run(func(ctx context.Context, admin *adminapi.Client, args []string) error {
		return confirm(cmd, admin.Stall(ctx, args[0], *duration), "stalled %s for %v", args[0], *duration)
	})
	return cmd
}

func newCutCommand(flags *adminFlags) *cobra.Command {
	cmd := &cobra.Command{Use: "cut [SESSION]", Short: "Drop one session's connection, or some chosen at random", Args: cobra.MaximumNArgs(1)}
	var cut adminapi.Cut
	cmd.Flags().IntVar(&cut.Count, "count", 0, "how many to choose")
	cmd.Flags().StringVar(&cut.Realm, "realm", "", "choose only in this realm")
	cmd.RunE = flags.run(func(ctx context.Context, admin *adminapi.Client, args []string) error {
		if len(args) == 1 {
			id, err := strconv.ParseUint(strings.TrimPrefix(args[0], "session/"), 10, 64)
			if err != nil {
				return fmt.Errorf("%q is not a session id", args[0])
			}
			cut.Session = wamp.ID(id)
		}
		result, err := admin.Cut(ctx, cut)
		return confirm(cmd, err, "sessions cut: %d", len(result.Sessions))
	})
	return cmd
}

func newFaultCommand(flags *adminFlags) *cobra.Command {
	cmd := &cobra.Command{
		Use: "fault SERVICE", Short: "Delay or fail a gateway service's requests", Args: cobra.ExactArgs(1),
		Example: "  patchbay chaos fault stock --delay 200ms\n  patchbay chaos fault stock --requests token --status 503 --duration 1m",
	}
	var fault adminapi.Fault
	set := cmd.Flags()
	set.StringVar(&fault.Requests, "requests", "upstream", "which requests: upstream, token or secret")
	set.DurationVar((*time.Duration)(&fault.Duration), "duration", 10*time.Second, "for how long")
	set.DurationVar((*time.Duration)(&fault.Delay), "delay", 0, "hold each request back this long")
	set.BoolVar(&fault.Fail, "fail", false, "end each request as a connection failure")
	set.IntVar(&fault.Status, "status", 0, "answer each request with this HTTP status")
	set.Float64Var(&fault.Ratio, "ratio", 1, "the share of requests that suffer")
	cmd.RunE = flags.run(func(ctx context.Context, admin *adminapi.Client, args []string) error {
		if fault.Service = args[0]; fault.Ratio <= 0 {
			return fmt.Errorf("--ratio must be above 0, not %v", fault.Ratio)
		}
		return confirm(cmd, admin.Fault(ctx, fault), "disturbing the %s requests of %s for %v", fault.Requests, fault.Service, time.Duration(fault.Duration))
	})
	return cmd
}

func newFaultsCommand(flags *adminFlags) *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "Print the stalls and faults in force, as JSON", Args: cobra.NoArgs}
	cmd.RunE = flags.run(func(ctx context.Context, admin *adminapi.Client, _ []string) error {
		active, err := admin.Chaos(ctx)
		if err != nil {
			return err
		}
		return json.NewEncoder(cmd.OutOrStdout()).Encode(active)
	})
	return cmd
}

func newClearCommand(flags *adminFlags) *cobra.Command {
	cmd := &cobra.Command{Use: "clear", Short: "End every gateway fault; stalls run their course", Args: cobra.NoArgs}
	cmd.RunE = flags.run(func(ctx context.Context, admin *adminapi.Client, _ []string) error {
		return confirm(cmd, admin.ClearFaults(ctx), "cleared the gateway faults")
	})
	return cmd
}
