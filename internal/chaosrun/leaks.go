package chaosrun

import (
	"context"
	"errors"
	"fmt"

	"github.com/patchbay-router/patchbay/internal/chaosrun/lab"
	"github.com/patchbay-router/patchbay/internal/chaosrun/ledger"
)

// Resource is how much of something a node held with no client, before and after a run.
type Resource struct {
	Node, Name    string
	Before, After int
	// Allowance is the growth that is no leak: what starts on first use, and stays.
	Allowance int
}

func (r Resource) leaked() bool { return r.After > r.Before+r.Allowance }

func (r *run) compare(node string, before, after lab.Usage) []Resource {
	// NATS starts and ends some of its own as leaders change.
	peers := r.Nodes - 1
	return []Resource{
		{node, "goroutines", before.Goroutines, after.Goroutines, 2 + 4*peers},
		{node, "descriptors", before.Descriptors, after.Descriptors, 2 * peers},
		{node, "sessions", before.Sessions, after.Sessions, 0},
		{node, "routes", before.Routes, after.Routes, 0},
		{node, "open calls", 0, after.Calls, 0},
		{node, "heap KiB", before.HeapKiB, after.HeapKiB, 4 << 10},
	}
}

// measureIdle waits for the gateway to have its secrets, and measures each node.
func (r *run) measureIdle(ctx context.Context) (idle []lab.Usage, err error) {
	for _, n := range r.lab.Nodes {
		var usage lab.Usage
		if err := lab.Until(ctx, func() error {
			metrics, err := n.Metrics(ctx)
			if err == nil && metrics["patchbay_gateway_credentials_pending"] > 0 {
				return errors.New("the gateway has not read its secrets")
			}
			if metrics["patchbay_gateway_connections"] > 0 {
				return errors.New("the gateway keeps idle connections")
			}
			usage, err = n.Usage(ctx)
			return err
		}); err != nil {
			return nil, fmt.Errorf("measure %s: %w", n.Name, err)
		}
		idle = append(idle, usage)
	}
	return idle, nil
}

// findLeaks gives the nodes time to return to what they held when idle.
func (r *run) findLeaks(ctx context.Context, idle []lab.Usage) (all []Resource) {
	for _, n := range r.lab.Nodes {
		r.emptyPool(ctx, n)
	}
	for i, n := range r.lab.Nodes {
		var resources []Resource
		patient, cancel := context.WithTimeout(ctx, r.Patience)
		err := lab.Until(patient, func() error {
			measuring, cancel := context.WithTimeout(ctx, r.waitLimit())
			defer cancel()
			usage, err := n.Usage(measuring)
			if err != nil {
				return err
			}
			resources = r.compare(n.Name, idle[i], usage)
			for _, resource := range resources {
				if resource.leaked() {
					return errors.New(resource.Name)
				}
			}
			return nil
		})
		if cancel(); resources == nil {
			r.ledger.Report(ledger.NotRecovered, "%s could not be measured: %v", n.Name, err)
		}
		all = append(all, resources...)
	}
	for _, resource := range all {
		if resource.leaked() {
			r.ledger.Report(ledger.Leak, "%s has %d %s, and had %d", resource.Node, resource.After, resource.Name, resource.Before)
		}
	}
	return all
}
