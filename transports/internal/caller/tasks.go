package caller

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/internal/contain"
)

// maxPendingBytes bounds the requests that were acknowledged and have yet to end.
const maxPendingBytes = 64 << 20

// Task is one running call. It must not change between Enter and Leave.
type Task struct {
	Name, CorrelationID string
	System              bool
	Started, Deadline   time.Time
	// Nested marks a call made by a route, which takes no slot: its route holds one.
	Nested bool

	previous, next *Task
}

// Tasks bounds and lists the work of the JSON-RPC faces. It is safe for concurrent use.
type Tasks struct {
	log        *slog.Logger
	slots      chan struct{}
	maxPending int
	ctx        context.Context
	cancel     context.CancelFunc

	mu sync.Mutex
	// running is the head of a ring.
	running               Task
	pending, pendingBytes int
	// held counts the work that Drain waits for.
	held     int
	draining bool
}

// NewTasks returns an empty set of tasks.
func NewTasks(settings config.JSONRPC, log *slog.Logger) *Tasks {
	t := &Tasks{log: log, slots: make(chan struct{}, settings.MaxParallelTasks), maxPending: settings.MaxPendingNotifications}
	t.running.previous, t.running.next = &t.running, &t.running
	t.ctx, t.cancel = context.WithCancel(context.Background())
	return t
}

// Context ends at Close.
func (t *Tasks) Context() context.Context { return t.ctx }

// Enter waits, within the task's deadline, until it may run. Unless it fails, Leave must follow.
func (t *Tasks) Enter(ctx context.Context, task *Task) *wamp.Error {
	if !task.Nested {
		select {
		case t.slots <- struct{}{}:
		default:
			ctx, cancel := context.WithDeadline(ctx, task.Deadline)
			defer cancel()
			select {
			case t.slots <- struct{}{}:
			case <-ctx.Done():
				return unanswered(ctx.Err())
			}
		}
	}
	if task.Started.IsZero() {
		task.Started = time.Now()
	}
	t.mu.Lock()
	task.previous, task.next = t.running.previous, &t.running
	task.previous.next, t.running.previous = task, task
	t.mu.Unlock()
	return nil
}

// Leave ends a task.
func (t *Tasks) Leave(task *Task) {
	t.mu.Lock()
	task.previous.next, task.next.previous = task.next, task.previous
	t.mu.Unlock()
	if !task.Nested {
		<-t.slots
	}
}

// List returns the running tasks, the oldest first, and whether a further one would wait.
func (t *Tasks) List() (tasks []Task, full bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for task := t.running.next; task != &t.running; task = task.next {
		tasks = append(tasks, *task)
	}
	return tasks, len(t.slots) == cap(t.slots)
}

// Hold makes Drain wait for work that has several steps, until Release.
func (t *Tasks) Hold() *wamp.Error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.draining {
		return wamp.Errorf(wamp.ErrUnavailable, "the router is shutting down")
	}
	t.held++
	return nil
}

// Release undoes Hold.
func (t *Tasks) Release() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.held--
}

// Later runs work of size bytes in the background, for a request that is about to be
// acknowledged. It refuses at once if too much is pending.
func (t *Tasks) Later(size int, work func(ctx context.Context)) *wamp.Error {
	if refusal := t.Hold(); refusal != nil {
		return refusal
	}
	t.mu.Lock()
	full := t.pending >= t.maxPending || t.pendingBytes >= maxPendingBytes
	t.pending, t.pendingBytes = t.pending+1, t.pendingBytes+size
	t.mu.Unlock()
	done := func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.held, t.pending, t.pendingBytes = t.held-1, t.pending-1, t.pendingBytes-size
	}
	if full {
		done()
		return wamp.Errorf(wamp.ErrLimitExceeded, "%d notifications, or %d MB of them, may be pending (jsonrpc.max_pending_notifications)", t.maxPending, maxPendingBytes>>20)
	}
	go func() {
		defer done()
		defer contain.Panic(t.log, "a notification")
		work(t.ctx)
	}()
	return nil
}

// Drain refuses further Hold and Later, and waits for those under way. It comes before
// the hub's, which would refuse the calls that they have yet to make.
func (t *Tasks) Drain(ctx context.Context) error {
	ticker := time.NewTicker(2 * time.Millisecond)
	defer ticker.Stop()
	for {
		t.mu.Lock()
		held := t.held
		t.draining = true
		t.mu.Unlock()
		if held == 0 {
			return nil
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// Close cancels all work, and waits a moment for it to end.
func (t *Tasks) Close() {
	t.cancel()
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	if t.Drain(ctx) != nil {
		t.log.Warn("some JSON-RPC requests did not end when they were cancelled")
	}
}
