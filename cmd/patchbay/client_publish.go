package main

import (
	"github.com/spf13/cobra"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func newPublishCommand() *cobra.Command {
	var (
		client clientFlags
		kwargs string
	)
	cmd := &cobra.Command{
		Use:   "publish TOPIC [ARG...]",
		Short: "Publish an event and wait until the router has accepted it",
		Long: `Publish an event, wait until the router has accepted it and print the publication's id.

An argument that is JSON is sent as that value, any other as a string.`,
		Example: `  patchbay publish com.example.news hello --kwargs '{"urgent":true}'`,
		Args:    needURI("topic", true),
		RunE: func(cmd *cobra.Command, args []string) error {
			payload, err := parsePayload(args[1:], kwargs)
			if err != nil {
				return err
			}
			return client.withSession(cmd, func(run clientRun) error {
				defer run.dropAfter(run.timed)()
				id, err := run.Publish(run.timed, args[0], nil, payload)
				if err != nil {
					return withPayload(err)
				}
				return printLine(cmd.OutOrStdout(), wamp.Dict{"publication": id})
			})
		},
	}
	cmd.Flags().StringVar(&kwargs, "kwargs", "", "keyword arguments, as a `JSON` object")
	client.addTo(cmd, "the acknowledgement")
	return cmd
}
