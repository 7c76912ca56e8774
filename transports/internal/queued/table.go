// Package queued is the core of every session that lives across HTTP requests,
// whatever protocol it speaks: a [Table] that finds sessions and expires them, and
// an [Outbox] whose numbered messages wait for a poll or a stream.
package queued

import (
	"errors"
	"log/slog"
	"maps"
	"sync"
	"time"

	"github.com/patchbay-router/patchbay/transports/internal/contain"
)

// Entry is a session in a Table.
type Entry interface {
	// Sweep applies the session's time limits, and reports whether to forget it.
	Sweep() (forget bool)
}

// The reasons why a Table refuses a session.
var (
	ErrFull   = errors.New("there are too many sessions")
	ErrExists = errors.New("the session id is in use")
)

// Table holds a bounded number of sessions by id.
type Table[T Entry] struct {
	limit int
	log   *slog.Logger
	stop  chan struct{}
	swept sync.WaitGroup

	mu      sync.RWMutex
	entries map[string]T
}

// NewTable returns a table that sweeps its sessions at that interval, until Close.
func NewTable[T Entry](limit int, interval time.Duration, log *slog.Logger) *Table[T] {
	t := &Table[T]{limit: limit, log: log, stop: make(chan struct{}), entries: map[string]T{}}
	t.swept.Go(func() {
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		for {
			select {
			case <-ticker.C:
				t.sweep()
			case <-t.stop:
				return
			}
		}
	})
	return t
}

// Add stores a session, which may be swept from then on.
func (t *Table[T]) Add(id string, entry T) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if _, exists := t.entries[id]; exists {
		return ErrExists
	}
	if len(t.entries) >= t.limit {
		return ErrFull
	}
	t.entries[id] = entry
	return nil
}

// Get finds a session.
func (t *Table[T]) Get(id string) (entry T, found bool) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	entry, found = t.entries[id]
	return entry, found
}

func (t *Table[T]) sweep() {
	t.mu.RLock()
	entries := maps.Clone(t.entries)
	t.mu.RUnlock()
	for id, entry := range entries {
		if t.sweepOne(entry) {
			t.mu.Lock()
			if delete(t.entries, id); len(t.entries) == 0 {
				t.entries = map[string]T{} // a map never gives memory back
			}
			t.mu.Unlock()
		}
	}
}

func (t *Table[T]) sweepOne(entry T) (forget bool) {
	defer contain.Panic(t.log, "sweeping a session")
	return entry.Sweep()
}

// Close stops the sweeping. Ending the sessions is their owner's business.
func (t *Table[T]) Close() {
	close(t.stop)
	t.swept.Wait()
}
