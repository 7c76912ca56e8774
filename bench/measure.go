package main

import (
	"errors"
	"math"
	"math/bits"
	"sync/atomic"
	"time"
)

// A sample holds one round's figures. What was not measured is absent.
type sample map[metric]float64

type metric string

const (
	throughput       metric = "per_second"
	cpuPerUnit       metric = "server_cpu_us"
	clientCPU        metric = "client_cpu_us"
	latencyP50       metric = "latency_p50_us"
	latencyP99       metric = "latency_p99_us"
	latencyP999      metric = "latency_p999_us"
	resident         metric = "resident_mib"
	memoryPerSession metric = "resident_per_session_kib"
)

// meter counts a round's completed work.
type meter struct {
	completed atomic.Int64
	measuring atomic.Bool
	latencies histogram
}

// observe records the latency of count units, if they fall in the measured time.
func (m *meter) observe(latency time.Duration, count int) {
	if m.measuring.Load() {
		m.latencies.add(latency, count)
	}
}

// measure lets the running senders warm up, measures them and finishes the round.
func (c *crew) measure() (sample, error) {
	c.sleep(c.Warmup)
	return c.measureWhile(func() {
		before := c.completed.Load()
		c.sleep(c.Duration)
		// A busy machine may complete nothing in a very short round.
		for end := time.Now().Add(c.Patience); c.completed.Load() == before && c.ctx.Err() == nil && time.Now().Before(end); {
			c.sleep(time.Millisecond)
		}
	})
}

// measureWhile measures what is completed while work runs, and finishes the round.
func (c *crew) measureWhile(work func()) (sample, error) {
	before, beforeErr := c.server.usage()
	ownBefore := ownCPU()
	c.measuring.Store(true)
	start, completedBefore := time.Now(), c.completed.Load()
	work()
	elapsed, completed := time.Since(start), float64(c.completed.Load()-completedBefore)
	c.measuring.Store(false)
	own := ownCPU() - ownBefore
	after, afterErr := c.server.usage()
	if err := errors.Join(c.finish(), beforeErr, afterErr); err != nil {
		return nil, err
	}
	if completed == 0 {
		return nil, errors.New("nothing was completed in the measured time")
	}
	measured := sample{throughput: completed / elapsed.Seconds()}
	if own > 0 {
		measured[clientCPU] = microseconds(own) / completed
	}
	if after != (usage{}) {
		measured[cpuPerUnit] = microseconds(after.cpu-before.cpu) / completed
		measured[resident] = float64(after.resident) / (1 << 20)
	}
	for name, quantile := range map[metric]float64{latencyP50: 0.5, latencyP99: 0.99, latencyP999: 0.999} {
		if latency, ok := c.latencies.quantile(quantile); ok {
			measured[name] = microseconds(latency)
		}
	}
	return measured, nil
}

func microseconds(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }

// histogram counts durations in buckets less than 1% wide.
type histogram [64 << histogramBits]atomic.Int64

const histogramBits = 7

func (h *histogram) add(d time.Duration, count int) {
	nanoseconds := uint64(max(d, 0))
	shift := max(bits.Len64(nanoseconds)-histogramBits-1, 0)
	h[shift<<histogramBits+int(nanoseconds>>shift)].Add(int64(count))
}

func (h *histogram) quantile(q float64) (_ time.Duration, ok bool) {
	var total int64
	for i := range h {
		total += h[i].Load()
	}
	remaining := int64(math.Ceil(q * float64(total)))
	for i := 0; total > 0; i++ {
		if remaining -= h[i].Load(); remaining <= 0 {
			shift := max(i>>histogramBits-1, 0)
			return time.Duration(i-shift<<histogramBits)<<shift + 1<<shift/2, true
		}
	}
	return 0, false
}
