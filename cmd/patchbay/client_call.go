package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func newCallCommand() *cobra.Command {
	var (
		client         clientFlags
		kwargs         string
		full, progress bool
	)
	cmd := &cobra.Command{
		Use:   "call PROCEDURE [ARG...]",
		Short: "Call a procedure and print its result as JSON",
		Long: `Call a procedure and print its result as one line of JSON.

An argument that is JSON is sent as that value, any other as a string. A result of one value, or
of keywords alone, is printed as it is; any other as {"args":[...],"kwargs":{...}}.`,
		Example: `  patchbay call com.example.add 2 3
  patchbay call com.example.bin.get --kwargs '{"depot":"oslo","bin":7}'`,
		Args: needURI("procedure", true),
		RunE: func(cmd *cobra.Command, args []string) error {
			payload, err := parsePayload(args[1:], kwargs)
			if err != nil {
				return err
			}
			printResult := func(result *wamp.Result) error {
				if full {
					return printLine(cmd.OutOrStdout(), payloadFields(result.Payload))
				}
				return printLine(cmd.OutOrStdout(), plainResult(result.Payload))
			}
			return client.withSession(cmd, func(run clientRun) error {
				ctx, fail := context.WithCancelCause(run.timed)
				defer fail(nil)
				defer run.dropAfter(ctx)()
				var onProgress func(*wamp.Result)
				if progress {
					onProgress = func(result *wamp.Result) {
						if err := printResult(result); err != nil {
							fail(err)
						}
					}
				}
				options := wamp.Dict{}
				if client.timeout > 0 {
					// Otherwise the router's default would cut a longer one short.
					options["timeout"] = max(client.timeout.Milliseconds(), 1)
				}
				result, err := run.CallProgress(ctx, args[0], options, payload, onProgress)
				if err != nil {
					return withPayload(err)
				}
				return printResult(result)
			})
		},
	}
	cmd.Flags().StringVar(&kwargs, "kwargs", "", "keyword arguments, as a `JSON` object")
	cmd.Flags().BoolVar(&full, "full", false, `always print {"args":[...],"kwargs":{...}}`)
	cmd.Flags().BoolVar(&progress, "progress", false, "ask for progressive results and print each on a line")
	client.addTo(cmd, "the result")
	return cmd
}
