// Command patchbay runs the router, checks its configuration, and talks to it.
package main

import (
	"fmt"
	"os"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/patchbay-router/patchbay"
)

func main() {
	paceCollector()
	if err := newRootCommand().Execute(); err != nil {
		fmt.Fprintln(os.Stderr, "patchbay:", err)
		os.Exit(1)
	}
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "patchbay",
		Short:         "A WAMP router in which WAMP clients and REST APIs call each other",
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.AddCommand(
		newDemoCommand(),
		newServeCommand(),
		newCheckCommand(),
		newHashCommand(),
		newReloadCommand(),
		newChaosCommand(),

		newCallCommand(),
		newPublishCommand(),
		newSubscribeCommand(),
		newVersionCommand(),
	)
	return root
}

func newVersionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the version",
		Args:  cobra.NoArgs,
		Run: func(cmd *cobra.Command, _ []string) {
			fmt.Fprintf(cmd.OutOrStdout(), "patchbay %s %s %s/%s\n", patchbay.Version(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
		},
	}
}
