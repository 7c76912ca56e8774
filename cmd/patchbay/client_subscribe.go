package main

import (
	"errors"
	"fmt"
	"strings"
	"sync/atomic"

	"github.com/spf13/cobra"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func newSubscribeCommand() *cobra.Command {
	var (
		client clientFlags
		match  string
		count  uint64
	)
	cmd := &cobra.Command{
		Use:   "subscribe TOPIC",
		Short: "Print a topic's events as JSON, one on each line",
		Long: `Print each event as {"topic":...,"args":[...],"kwargs":{...}} on a line of its own.

A line on standard error says when the subscription is live. Ctrl-C ends it.`,
		Example: `  patchbay subscribe com.example. --match prefix --count 10`,
		Args:    needURI("topic", false),
		RunE: func(cmd *cobra.Command, args []string) error {
			policy, known := wamp.ParseMatch(strings.ToLower(match))
			if !known {
				return fmt.Errorf("--match %q: want exact, prefix or wildcard", match)
			}
			return client.withSession(cmd, func(run clientRun) error {
				return followTopic(cmd, run, args[0], policy, count)
			})
		},
	}
	cmd.Flags().StringVar(&match, "match", "exact", "how TOPIC is matched: exact, prefix or wildcard")
	cmd.Flags().Uint64Var(&count, "count", 0, "exit after this many events (default: never)")
	client.addTo(cmd, "the subscription is live")
	return cmd
}

func followTopic(cmd *cobra.Command, run clientRun, topic string, match wamp.Match, count uint64) error {
	var printed atomic.Uint64
	outcome, finished := make(chan error, 1), false
	subscription, err := run.Subscribe(run.timed, topic, wamp.Dict{"match": match.String()}, func(event *wamp.Event) {
		if finished {
			return
		}
		actual, named := event.Details["topic"].(string)
		if !named {
			actual = topic
		}
		err := printLine(cmd.OutOrStdout(), append(wamp.Fields{{Key: "topic", Value: actual}}, payloadFields(event.Payload)...))
		if finished = err != nil || printed.Add(1) == count; finished {
			outcome <- err
		}
	})
	if err != nil {
		return withPayload(err)
	}
	fmt.Fprintf(cmd.ErrOrStderr(), "subscribed to %s\n", topic)
	select {
	case err := <-outcome:
		return err
	case <-run.interrupted.Done():
		if count > 0 {
			err = fmt.Errorf("interrupted after %d of %d events", printed.Load(), count)
		}
	case <-subscription.Ended:
		err = errors.New("the router revoked the subscription")
	case <-run.Done():
		err = run.Err()
	}
	select {
	case err = <-outcome: // the last event came just before the end
	default:
	}
	return err
}
