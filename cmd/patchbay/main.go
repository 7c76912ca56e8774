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
		Version:       fmt.Sprintf("%s %s %s/%s", patchbay.Version(), runtime.Version(), runtime.GOOS, runtime.GOARCH),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetVersionTemplate("patchbay {{.Version}}\n")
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
			fmt.Fprintln(cmd.OutOrStdout(), "patchbay", cmd.Root().Version)
		},
	}
}
