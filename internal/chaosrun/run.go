// Package chaosrun starts routers, sends verified traffic over every face while it
// injects a seeded schedule of faults, and reports each promise that was broken.
package chaosrun

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/patchbay-router/patchbay/internal/chaosrun/face"
	"github.com/patchbay-router/patchbay/internal/chaosrun/lab"
	"github.com/patchbay-router/patchbay/internal/chaosrun/ledger"
)

type run struct {
	Options
	lab    *lab.Lab
	ledger *ledger.Ledger
	// callees are the clients that serve a procedure. The first is a bystander.
	clients, callees []*client
	// probes has a client for each node, by which a fault sees the node recover.
	probes   []*client
	flowing  atomic.Bool
	injected atomic.Int64

	mu         sync.Mutex
	recoveries map[string][]time.Duration // by kind of fault
}

// waitLimit bounds the run's own steps, such as a start, which a short Patience does not hurry.
func (o Options) waitLimit() time.Duration { return max(o.Patience, 30*time.Second) }

// Run fails only if it cannot begin; violations are in the report. When ctx ends it
// injects no more faults, and still makes its final checks.
func Run(ctx context.Context, options Options) (*Report, error) {
	if err := options.Check(); err != nil {
		return nil, err
	}
	if runtime.GOOS == "windows" {
		return nil, errors.New("a chaos run needs Unix signals")
	}
	return perform(ctx, options, options.schedule())
}

func perform(ctx context.Context, options Options, faults []fault) (*Report, error) {
	r := &run{Options: options, ledger: ledger.New(options.Patience), recoveries: map[string][]time.Duration{}}
	starting, cancel := context.WithTimeout(ctx, 2*r.waitLimit())
	defer cancel()
	// alive ends early only if a node crashes, after which nothing more can be learnt.
	alive, abort := context.WithCancel(context.WithoutCancel(ctx))
	defer abort()
	var err error
	if r.lab, err = lab.Start(starting, lab.Options{
		Executable: r.Executable, Dir: r.Dir, Nodes: r.Nodes, Isolated: r.Partitions, Work: r.upstreamWork, Disclosed: r.disclosed,
		Crashed: func(what string) {
			r.ledger.Report(ledger.Crashed, "%s", what)
			abort()
		},
	}); err != nil {
		return nil, err
	}
	defer r.lab.Close()
	idle, err := r.measureIdle(starting)
	if err != nil {
		return nil, err
	}
	dismissClients := r.startClients(alive)
	defer dismissClients()
	if err := r.awaitWhole(starting); err != nil {
		return nil, fmt.Errorf("before the first fault: %w", err)
	}

	report := &Report{Seed: r.Seed, Nodes: r.Nodes, Began: time.Now(), Planned: len(faults)}
	stopWatching := r.watch(report)
	r.flowing.Store(true)
	r.injectAll(alive, ctx.Done(), faults)
	r.flowing.Store(false)
	report.Elapsed = time.Since(report.Began)
	r.settle(alive)
	dismissClients()
	if stopWatching(); alive.Err() == nil {
		report.Resources = r.findLeaks(alive, idle)
		r.checkCoverage()
		r.stopNodes(alive)
	}
	report.Injected, report.Recoveries, report.Summary = int(r.injected.Load()), summarise(r.recoveries), r.ledger.Summary()
	return report, nil
}

func (r *run) upstreamWork(body []byte) {
	var note face.Note
	if err := json.Unmarshal(body, &note); err != nil || !note.Intact() {
		r.ledger.Report(ledger.Corrupted, "an upstream service got %.200q", body)
		return
	}
	r.ledger.Run(ledger.Stamp{Session: note.Session, Number: note.Number})
}

func (r *run) disclosed(where string) { r.ledger.Report(ledger.Disclosed, "a secret is in %s", where) }

func (r *run) startClients(ctx context.Context) (dismiss func()) {
	for i, seat := range r.seats() {
		c := r.newClient(i, seat)
		if r.clients = append(r.clients, c); c.procedure != "" {
			r.callees = append(r.callees, c)
		}
	}
	for _, n := range r.lab.Nodes {
		r.probes = append(r.probes, &client{run: r, name: "probe of " + n.Name, face: r.faces[0], node: n})
	}
	ctx, cancel := context.WithCancel(ctx)
	var living sync.WaitGroup
	for _, c := range slices.Concat(r.clients, r.probes) {
		living.Go(func() { c.live(ctx) })
	}
	return func() {
		cancel()
		living.Wait()
	}
}

// awaitWhole waits until every client is in place, and each node reaches every procedure.
func (r *run) awaitWhole(ctx context.Context) error {
	for _, c := range r.clients {
		if _, err := c.up(ctx); err != nil {
			return err
		}
	}
	failures := make([]error, len(r.probes)*len(r.callees))
	var calls sync.WaitGroup
	for i := range failures {
		probe, callee := r.probes[i%r.Nodes], r.callees[i/r.Nodes]
		calls.Go(func() {
			failures[i] = probe.reach(ctx, face.Request{Verb: face.Call, URI: callee.procedure}, probe.needs(callee)...)
		})
	}
	calls.Wait()
	for _, probe := range r.probes {
		for _, service := range services {
			failures = append(failures, probe.reachService(ctx, service))
		}
	}
	if first := slices.IndexFunc(failures, func(err error) bool { return err != nil }); first >= 0 {
		return failures[first]
	}
	return nil
}

// watch looks for what is overdue, and shows progress.
func (r *run) watch(report *Report) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var watching sync.WaitGroup
	watching.Go(func() {
		for lab.Sleep(ctx, time.Second) == nil {
			if r.ledger.Sweep(); r.Progress != nil {
				r.Progress(Progress{time.Since(report.Began), int(r.injected.Load()), report.Planned, r.ledger.Summary()})
			}
		}
	})
	return func() {
		cancel()
		watching.Wait()
	}
}

// settle ends in any case, as the ledger gives up on what is overdue.
func (r *run) settle(ctx context.Context) {
	_ = lab.Until(ctx, func() error {
		if !r.ledger.Sweep() {
			return errors.New("not settled")
		}
		return nil
	})
}

// checkCoverage keeps a face that did nothing from passing for one that did no wrong.
func (r *run) checkCoverage() {
	faces := r.ledger.Summary().Faces
	for _, f := range r.faces {
		if t := faces[f.Name]; t.Results == 0 || f.Routes && (t.Served == 0 || t.Received == 0) {
			r.ledger.Report(ledger.Untested, "%s had %d results, %d invocations and %d events", f.Name, t.Results, t.Served, t.Received)
		}
	}
}

func (r *run) stopNodes(ctx context.Context) {
	for _, n := range r.lab.Nodes {
		stopping, cancel := context.WithTimeout(ctx, r.waitLimit())
		if err := n.Stop(stopping); err != nil {
			r.ledger.Report(ledger.NotRecovered, "%v", err)
		}
		cancel()
	}
}
