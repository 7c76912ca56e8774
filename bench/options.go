package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/patchbay-router/patchbay/bench/internal/payload"
)

const (
	// maxPayload is what nats-server accepts by default.
	maxPayload = 1 << 20
	// windowBytes bounds what may be on its way to one reader, well below both servers' limits.
	windowBytes = 4 << 20
)

// options are the command line. The exported ones are repeated in the JSON report.
type options struct {
	Payload    int           `json:"payload_bytes"`
	Serializer string        `json:"serializer"`
	TLS        bool          `json:"tls"`
	Scale      []string      `json:"scale"`
	Procs      int           `json:"server_procs"`
	Duration   time.Duration `json:"duration_ns"`
	Warmup     time.Duration `json:"warmup_ns"`
	Settle     time.Duration `json:"settle_ns"`
	Rounds     int           `json:"rounds"`
	Sessions   int           `json:"sessions"`
	Patterns   int           `json:"patterns"`
	Rate       int           `json:"rate"`
	Window     int           `json:"window"`

	Patience   time.Duration `json:"-"`
	Binary     string        `json:"-"`
	NATSBinary string        `json:"-"`
	RPCBinary  string        `json:"-"`
	Config     []string      `json:"-"`
	Match      string        `json:"-"`
	Only       string        `json:"-"`
	URL        string        `json:"-"`
	Realm      string        `json:"-"`
	CACert     string        `json:"-"`
	PID        int           `json:"-"`
	JSON       bool          `json:"-"`

	workloads []workload
}

func parseOptions(args []string, stderr io.Writer) (*options, error) {
	o := new(options)
	flags := pflag.NewFlagSet("bench", pflag.ContinueOnError)
	flags.SortFlags = false
	flags.IntVar(&o.Payload, "payload", 120, "payload size in `bytes`, as JSON")
	flags.StringVar(&o.Serializer, "serializer", "json", "json, msgpack, cbor or mixed")
	flags.BoolVar(&o.TLS, "tls", false, "connect over TLS")
	flags.StringSliceVar(&o.Scale, "scale", nil, "ten times the sessions, topics, subscribers or inflight; a list, or all")
	flags.IntVar(&o.Procs, "procs", 0, "the servers' GOMAXPROCS and nginx's workers (default every core)")
	flags.DurationVar(&o.Duration, "duration", 3*time.Second, "time measured in each round")
	flags.DurationVar(&o.Warmup, "warmup", time.Second, "time under load before each measurement")
	flags.IntVar(&o.Rounds, "rounds", 5, "rounds for each server")
	flags.IntVar(&o.Sessions, "sessions", 10_000, "sessions in idle and joins")
	flags.DurationVar(&o.Settle, "settle", 5*time.Second, "time idle waits before it reads memory")
	flags.IntVar(&o.Patterns, "patterns", 100_000, "patterns present in patterns")
	flags.IntVar(&o.Rate, "rate", 10_000, "calls offered each second in rate")
	flags.IntVar(&o.Window, "window", 512, "events a publisher may be ahead of its slowest subscriber")
	flags.DurationVar(&o.Patience, "patience", time.Minute, "time after which a missing answer or delivery fails the run")
	flags.StringVar(&o.Binary, "binary", "", "a built patchbay (default: build this checkout)")
	flags.StringVar(&o.NATSBinary, "nats-binary", "", "a built nats-server (default: build the module in go.mod)")
	flags.StringVar(&o.RPCBinary, "rpcserver", "", "a built bench/internal/rpcserver (default: build it)")
	flags.StringArrayVar(&o.Config, "set", nil, "a `key=value` line to add to Patchbay's configuration; may be repeated")
	flags.StringVar(&o.Match, "match", "", "run only the tables whose name holds this text")
	flags.StringVar(&o.Only, "only", "", "patchbay or nats: leave the other out, for profiling")
	flags.StringVar(&o.URL, "url", "", "measure the running WAMP router at this ws:// or wss:// URL")
	flags.StringVar(&o.Realm, "realm", "realm1", "the realm to join")
	flags.IntVar(&o.PID, "pid", 0, "with --url, the router's process id, for CPU and memory")
	flags.StringVar(&o.CACert, "cacert", "", "with --url, a PEM `file` of certificates to trust")
	flags.BoolVar(&o.JSON, "json", false, "print JSON, with every round")
	flags.Usage = func() {
		fmt.Fprint(stderr, "Usage: go run ./bench [flags] [workload... | all]\n\nWorkloads (default: the first four):\n")
		for _, w := range workloads() {
			fmt.Fprintf(stderr, "  %-10s %s\n", w.name, w.about)
		}
		fmt.Fprint(stderr, "\nFlags:\n", flags.FlagUsages())
	}
	if err := flags.Parse(args); errors.Is(err, pflag.ErrHelp) {
		return nil, flag.ErrHelp
	} else if err != nil {
		return nil, err
	}
	return o, errors.Join(o.validate(), o.selectWorkloads(flags.Args()))
}

func (o *options) validate() error {
	for _, dimension := range o.Scale {
		if !slices.Contains([]string{"sessions", "topics", "subscribers", "inflight", "all"}, dimension) {
			return fmt.Errorf("--scale %q: want sessions, topics, subscribers, inflight or all", dimension)
		}
	}
	switch {
	case o.Payload < payload.MinSize || o.Payload > maxPayload:
		return fmt.Errorf("--payload %d: want %d to %d", o.Payload, payload.MinSize, maxPayload)
	case !slices.Contains([]string{"json", "msgpack", "cbor", "mixed"}, o.Serializer):
		return fmt.Errorf("--serializer %q: want json, msgpack, cbor or mixed", o.Serializer)
	case !slices.Contains([]string{"", "patchbay", "nats"}, o.Only):
		return fmt.Errorf("--only %q: want patchbay or nats", o.Only)
	case min(o.Rounds, o.Sessions, o.Patterns, o.Rate, o.Window) < 1 || min(o.Duration, o.Patience) <= 0:
		return errors.New("--rounds, --sessions, --patterns, --rate, --window, --duration and --patience must be above zero")
	case min(o.Procs, o.PID) < 0 || min(o.Warmup, o.Settle) < 0:
		return errors.New("--procs, --pid, --warmup and --settle cannot be negative")
	case o.URL == "" && (o.PID != 0 || o.CACert != ""):
		return errors.New("--pid and --cacert need --url")
	case o.URL != "" && (o.TLS || o.Procs != 0 || o.Binary+o.NATSBinary+o.Only != "" || o.Config != nil):
		return errors.New("--url starts no server, so --tls, --procs, --binary, --nats-binary, --set and --only do not apply")
	}
	return nil
}

func (o *options) selectWorkloads(names []string) error {
	all := workloads()
	if len(names) == 0 {
		o.workloads = all[:4]
	}
	for _, name := range strings.FieldsFunc(strings.Join(names, ","), func(r rune) bool { return r == ',' }) {
		at := slices.IndexFunc(all, func(w workload) bool { return w.name == name })
		switch {
		case name == "all":
			o.workloads = append(o.workloads, all...)
		case at >= 0:
			o.workloads = append(o.workloads, all[at])
		default:
			return fmt.Errorf("no workload %q: --help lists them", name)
		}
	}
	return nil
}

// scaled returns count, or ten times it if --scale names the dimension.
func (o *options) scaled(dimension string, count int) int {
	if slices.Contains(o.Scale, dimension) || slices.Contains(o.Scale, "all") {
		return 10 * count
	}
	return count
}

// fitWindow lowers the messages in flight from each of several senders to one reader, so that
// large payloads do not turn it into a slow consumer.
func (o *options) fitWindow(messages, senders int) int {
	return max(1, min(messages, windowBytes/senders/o.Payload))
}

func (o *options) formats() []payload.Format {
	if o.Serializer == "mixed" {
		return []payload.Format{payload.JSON, payload.MessagePack, payload.CBOR}
	}
	return []payload.Format{payload.Format(o.Serializer)}
}
