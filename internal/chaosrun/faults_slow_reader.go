package chaosrun

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/patchbay-router/patchbay/internal/chaosrun/face"
)

// slowReader floods a reader that has stopped, beside one that has not. It recovers when
// the router has closed and counted the first, and is timed from the last event that
// got through before that.
func (r *run) slowReader(ctx context.Context, f fault) (time.Time, error) {
	n, feed := r.lab.Nodes[f.node], fmt.Sprint("chaos.flood.f", int64(f.at))
	closed := func() (int, error) {
		metrics, err := n.Metrics(ctx)
		return metrics["patchbay_sessions_closed_total/slow_reader"], err
	}
	before, err := closed()
	if err != nil {
		return time.Time{}, err
	}
	var party []*session
	for i, role := range []string{"slow reader", "fast reader", "flooder"} {
		// With several nodes each is on another.
		on, f := r.lab.Nodes[(f.node+i)%r.Nodes], []face.Face{r.clients[f.client].face, r.faces[0], r.faces[0]}[i]
		s, err := r.connect(ctx, fmt.Sprintf("%s on %s of %s", role, f.Name, on.Name), f, on, feed)
		if err != nil {
			return time.Time{}, err
		}
		defer s.leave()
		party = append(party, s)
	}
	slow, fast, flooder := party[0], party[1], party[2]
	if err := errors.Join(slow.subscribe(ctx), fast.subscribe(ctx)); err != nil {
		return time.Time{}, err
	}
	slow.Doom()
	slow.reading.Lock()
	heldFrom, err := flood(ctx, flooder, fast, func() bool { id, err := find(ctx, n, slow.isListedAs); return id == 0 && err == nil })
	slow.reading.Unlock()
	return heldFrom, inTurn(
		func() error { return err },
		func() error { return slow.awaitEnd(ctx) },
		func() error {
			after, err := closed()
			if err == nil && after <= before {
				err = fmt.Errorf("%v was closed, but not counted as a slow reader", slow.Session)
			}
			return err
		},
	)
}

// flood publishes at the fast reader's pace, and returns when its longest wait began.
func flood(ctx context.Context, flooder, fast *session, enough func() bool) (heldFrom time.Time, err error) {
	const eventSize, perCheck, most = 64 << 10, 8, 1024
	var longest time.Duration
	for sent := 1; sent%perCheck != 0 || !enough(); sent++ {
		if sent > most {
			return heldFrom, fmt.Errorf("a reader that has stopped is still open after %d MiB", most*eventSize>>20)
		}
		began := time.Now()
		flooder.publish(eventSize)
		select {
		case <-fast.latestEvent:
		case <-ctx.Done():
			return heldFrom, errors.New("a reader that has stopped keeps events from another")
		}
		if wait := time.Since(began); wait > longest {
			heldFrom, longest = began, wait
		}
	}
	return heldFrom, nil
}
