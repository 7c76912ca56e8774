package routertest

import (
	"context"
	"runtime"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Context ends after Patience, or with the test.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	t.Cleanup(cancel)
	return ctx
}

// Within receives from a channel, or fails the test.
func Within[T any](t testing.TB, from <-chan T) (value T) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	defer cancel()
	select {
	case value = <-from:
	case <-ctx.Done():
		t.Fatal("nothing arrived in time")
	}
	return value
}

// LiveHeap is how many bytes of this process's heap survive a collection.
func LiveHeap() int64 {
	runtime.GC()
	runtime.GC() // the second empties the pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// NumberOf is a payload's first argument, or -1 if it has none.
func NumberOf(p wamp.Payload) int {
	for item := range p.Args.Items() {
		n, _ := wamp.AsInt(item.Decode())
		return int(n)
	}
	return -1
}

// Eventually waits for a condition.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting until %s", what)
		}
	}
}
