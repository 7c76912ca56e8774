package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"math"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/patchbay-router/patchbay/bench/internal/payload"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func TestMain(m *testing.M) {
	// fasthttp's server leaves a clock and a cleaner behind, which sleep.
	goleak.VerifyTestMain(m, goleak.IgnoreTopFunction("time.Sleep"))
}

func runBriefly(t *testing.T, args string) (string, error) {
	const brief = "--rounds 1 --warmup 0s --duration 30ms --settle 0s --sessions 20 --patterns 60 --window 8 --rate 500 "
	var out bytes.Buffer
	err := run(t.Context(), strings.Fields(brief+args), &out, io.Discard)
	return out.String(), err
}

func faithful(m wamp.Message) []wamp.Message { return []wamp.Message{m} }

func TestAFaithfulRouterPasses(t *testing.T) {
	for _, args := range []string{
		"calls", "events", "latency", "joins", "rate", "calls --scale topics,inflight",
		"calls --serializer mixed", "events --serializer mixed", "latency --serializer mixed --payload 200000",
	} {
		t.Run(args, func(t *testing.T) {
			if out, err := runBriefly(t, args+" --url "+startRelay(t, faithful)); err != nil || !strings.Contains(out, "throughput") {
				t.Errorf("printed %q, %v", out, err)
			}
		})
	}
}

// once applies a fault to the first message of a type.
func once(kind wamp.Type, f fault) fault {
	done := false
	return func(m wamp.Message) []wamp.Message {
		if done || m.Type() != kind {
			return faithful(m)
		}
		done = true
		return f(m)
	}
}

func alter(m wamp.Message) []wamp.Message {
	altered, _ := wamp.Decode(wamp.JSON, bytes.Replace(wamp.Append(nil, wamp.JSON, m), []byte("ACME"), []byte("ACNE"), 1), 10)
	return faithful(altered)
}

func TestEveryViolationFailsTheRun(t *testing.T) {
	faults := map[string]fault{
		"lost":     func(wamp.Message) []wamp.Message { return nil },
		"repeated": func(m wamp.Message) []wamp.Message { return []wamp.Message{m, m} },
		"altered":  alter,
	}
	for name, f := range faults {
		for _, c := range []struct {
			workload string
			kind     wamp.Type
		}{
			{"calls", wamp.TypeInvocation}, {"calls --serializer mixed", wamp.TypeResult}, {"events", wamp.TypeEvent},
			{"latency", wamp.TypeResult}, {"rate", wamp.TypeResult}, {"joins", wamp.TypeEvent},
		} {
			t.Run(name+" "+c.kind.String()+" in "+c.workload, func(t *testing.T) {
				t.Parallel()
				args := c.workload + " --url " + startRelay(t, once(c.kind, f))
				if name == "lost" && (c.workload == "latency" || c.workload == "joins") {
					args += " --patience 4s" // only waiting reveals a lost message that nothing follows
				} else if name == "lost" {
					args += " --duration 1m" // ended by the message that follows
				}
				_, err := runBriefly(t, args)
				if !errors.Is(err, payload.ErrViolation) {
					t.Errorf("the run ended with %v", err)
				}
			})
		}
	}
}

func TestReorderingFailsTheRun(t *testing.T) {
	var held []wamp.Message
	swap := func(m wamp.Message) []wamp.Message {
		if result, ok := m.(*wamp.Result); ok && result.Request == 1 && held == nil {
			held = faithful(m)
			return nil
		} else if ok && result.Request == 2 {
			return append(faithful(m), held...)
		}
		return faithful(m)
	}
	if _, err := runBriefly(t, "calls --url "+startRelay(t, swap)); !errors.Is(err, payload.ErrViolation) {
		t.Errorf("the run ended with %v", err)
	}
}

func TestBadOptionsAreNamed(t *testing.T) {
	for args, want := range map[string]string{
		"cals": `no workload "cals"`, "--payload 10": "--payload 10", "--serializer xml": "--serializer", "--scale up": "--scale",
		"--rounds 0": "above zero", "--pid 1": "need --url", "--url ws://127.0.0.1:1 --tls": "do not apply",
	} {
		if _, err := parseOptions(strings.Fields(args), io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v, want %q", args, err, want)
		}
	}
}

func TestQuantilesAreWithinOnePercent(t *testing.T) {
	h := new(histogram)
	if _, ok := h.quantile(0.5); ok {
		t.Error("an empty histogram has a median")
	}
	for n := range time.Duration(100_000) {
		h.add((n+1)*time.Microsecond, 2)
	}
	for _, q := range []float64{0.00001, 0.5, 0.99, 1} {
		if got, _ := h.quantile(q); math.Abs(got.Seconds()/(q*0.1)-1) > 0.01 {
			t.Errorf("quantile %v is %v", q, got)
		}
	}
}

func TestRatiosAreOfMedians(t *testing.T) {
	got := new(report).add(comparison{sides: make([]side, 2)}, [][]sample{
		{{cpuPerUnit: 90}, {cpuPerUnit: 1}, {cpuPerUnit: 3}},
		{{cpuPerUnit: 8}, {cpuPerUnit: 4}},
	})
	if got.Ratio[cpuPerUnit] != 0.5 {
		t.Errorf("got %+v", got)
	}
}

func TestEveryWorkloadRunsOnTheRealServers(t *testing.T) {
	if testing.Short() {
		t.Skip("it builds both servers")
	}
	opts, err := parseOptions(nil, io.Discard)
	if err != nil {
		t.Fatal(err)
	}
	builder := &lab{options: opts, dir: t.TempDir(), progress: io.Discard}
	if err := errors.Join(builder.buildPatchbay(t.Context()), builder.buildNATS(t.Context())); err != nil {
		t.Fatal(err)
	}
	// Each of the cluster's tables starts with an election, so two stand for them all.
	var single []string
	for _, w := range workloads() {
		if w.name != "cluster" {
			single = append(single, w.name)
		}
	}
	for _, args := range []string{strings.Join(single, " "), "calls cluster --match calls", "calls gateway --tls --serializer mixed --payload 20000 --procs 1"} {
		out, err := runBriefly(t, args+" --json --binary "+opts.Binary+" --nats-binary "+opts.NATSBinary)
		var got report
		if err := errors.Join(err, json.Unmarshal([]byte(out), &got)); err != nil {
			t.Fatalf("%s: %v", args, err)
		}
		for name, reason := range got.Skipped {
			if t.Logf("%s skipped: %s", name, reason); os.Getenv("CI") != "" {
				t.Fail()
			}
		}
		if !slices.ContainsFunc(got.Results, func(r result) bool { return r.Name == "calls" }) {
			t.Errorf("%s did not measure calls", args)
		}
		for _, r := range got.Results {
			if runtime.GOOS == "linux" && (r.Ratio[resident] <= 0 || !strings.HasSuffix(r.Name, "idle") && r.Ratio[cpuPerUnit] <= 0) {
				t.Errorf("%s lacks a ratio: %v", r.Name, r.Ratio)
			}
		}
	}
}
