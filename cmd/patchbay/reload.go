package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/patchbay-router/patchbay/internal/adminapi"
)

func newReloadCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "reload",
		Short: "Have a running router read its configuration again",
		Long: "Realms, users, grants, certificates, gateway services and the log level change while sessions stay.\n" +
			"A broken file changes nothing. SIGHUP does the same, and reports to the router's log.",
		Args: cobra.NoArgs,
	}
	cmd.RunE = addAdminFlags(cmd).run(func(ctx context.Context, admin *adminapi.Client, _ []string) error {
		reloaded, err := admin.Reload(ctx)
		if err != nil {
			return err
		}
		for _, warning := range reloaded.Warnings {
			fmt.Fprintln(cmd.ErrOrStderr(), warning)
		}
		out := cmd.OutOrStdout()
		fmt.Fprintln(out, "reloaded")
		for _, key := range reloaded.Applied {
			fmt.Fprintln(out, "  applied:", key)
		}
		for _, key := range reloaded.NeedsRestart {
			fmt.Fprintln(out, "  needs a restart:", key)
		}
		return nil
	})
	return cmd
}
