package chaosrun

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/patchbay-router/patchbay/internal/chaosrun/lab"
	"github.com/patchbay-router/patchbay/internal/chaosrun/ledger"
)

// injectAll carries out a schedule. A fault waits for the one before it in its scope, so
// a slow machine takes longer but sees the same faults. It stops early when interrupted,
// or after a failed recovery, which would only be followed by more.
func (r *run) injectAll(ctx context.Context, interrupted <-chan struct{}, faults []fault) {
	planning, giveUp := context.WithCancel(ctx)
	defer giveUp()
	go func() {
		select {
		case <-interrupted:
			giveUp()
		case <-planning.Done():
		}
	}()
	var running sync.WaitGroup
	defer running.Wait()
	origin, latest := time.Now(), map[target]chan struct{}{}
	for _, f := range faults {
		if lab.Sleep(planning, time.Until(origin.Add(f.at))) != nil {
			return
		}
		inject := func() {
			if planning.Err() == nil && !r.inject(ctx, f) {
				giveUp()
			}
		}
		if f.scope == everything {
			running.Wait()
			inject()
			origin = origin.Add(max(0, time.Since(origin.Add(f.end()))))
			continue
		}
		previous, done := latest[f.target()], make(chan struct{})
		latest[f.target()] = done
		running.Go(func() {
			defer close(done)
			if previous != nil {
				<-previous
			}
			inject()
		})
	}
	_ = lab.Sleep(planning, time.Until(origin.Add(r.Duration)))
}

func (r *run) inject(ctx context.Context, f fault) (recovered bool) {
	limited, cancel := context.WithTimeout(ctx, f.length+f.rest+r.waitLimit())
	defer cancel()
	from, err := f.inject(r, limited, f)
	if err == nil && time.Since(from) > r.Patience {
		err = fmt.Errorf("the recovery took %v", time.Since(from).Round(time.Millisecond))
	}
	if r.injected.Add(1); err == nil {
		r.recovered(f.name, from)
	} else if ctx.Err() == nil {
		r.ledger.Report(ledger.NotRecovered, "%v: %v", f, err)
	}
	return err == nil
}

func (r *run) recovered(what string, from time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.recoveries[what] = append(r.recoveries[what], time.Since(from))
}
