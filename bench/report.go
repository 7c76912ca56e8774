package main

import (
	"encoding/json"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strconv"
	"strings"
)

type report struct {
	Machine string            `json:"machine"`
	Options *options          `json:"options"`
	Results []result          `json:"results"`
	Skipped map[string]string `json:"skipped"`
}

type result struct {
	Name  string       `json:"name"`
	Unit  string       `json:"unit"`
	Sides []sideResult `json:"sides"`
	// Ratio is the first side's median over the second's.
	Ratio sample `json:"ratio,omitempty"`
}

type sideResult struct {
	Name   string   `json:"name"`
	Median sample   `json:"median"`
	Rounds []sample `json:"rounds"`
}

func newReport(opts *options) *report {
	machine := fmt.Sprintf("%s/%s, %d cores, %s", runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), runtime.Version())
	return &report{Machine: machine, Options: opts, Skipped: map[string]string{}}
}

func (r *report) add(c comparison, samples [][]sample) result {
	added := result{Name: c.name, Unit: c.unit, Ratio: sample{}}
	for i, rounds := range samples {
		added.Sides = append(added.Sides, sideResult{c.sides[i].name, medians(rounds), rounds})
	}
	if len(added.Sides) == 2 {
		for name, subject := range added.Sides[0].Median {
			if baseline := added.Sides[1].Median[name]; baseline > 0 {
				added.Ratio[name] = subject / baseline
			}
		}
	}
	r.Results = append(r.Results, added)
	return added
}

func medians(rounds []sample) sample {
	series := map[metric][]float64{}
	for _, round := range rounds {
		for name, value := range round {
			series[name] = append(series[name], value)
		}
	}
	middle := sample{}
	for name, values := range series {
		slices.Sort(values)
		middle[name] = (values[(len(values)-1)/2] + values[len(values)/2]) / 2
	}
	return middle
}

func (r *report) printJSON(w io.Writer) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(r)
}

func (r *report) printHeading(w io.Writer) {
	o := r.Options
	fmt.Fprintf(w, "%s\nMedians of %d rounds of %s; %d-byte payload, %s", r.Machine, o.Rounds, o.Duration, o.Payload, o.Serializer)
	if o.TLS {
		fmt.Fprint(w, ", TLS")
	}
	if o.Procs > 0 {
		fmt.Fprintf(w, "; servers on %d of the cores", o.Procs)
	}
	if len(o.Scale) > 0 {
		fmt.Fprint(w, "; ten times: ", strings.Join(o.Scale, ", "))
	}
	fmt.Fprintln(w)
}

func (r result) print(w io.Writer) {
	const label, column = "%-32s", " %12s"
	fmt.Fprintf(w, "\n"+label, r.Name)
	for _, side := range r.Sides {
		fmt.Fprintf(w, column, side.Name)
	}
	if len(r.Ratio) > 0 {
		fmt.Fprintf(w, column+"   %s", "ratio", "by round")
	}
	for _, row := range []struct {
		metric
		label string
	}{
		{throughput, "throughput, per second"},
		{cpuPerUnit, "server CPU per " + r.Unit + ", µs"},
		{clientCPU, "client CPU per " + r.Unit + ", µs"},
		{latencyP50, "latency p50, µs"},
		{latencyP99, "latency p99, µs"},
		{latencyP999, "latency p99.9, µs"},
		{resident, "resident memory, MiB"},
		{memoryPerSession, "resident per session, KiB"},
	} {
		if _, measured := r.Sides[0].Median[row.metric]; !measured {
			continue
		}
		fmt.Fprintf(w, "\n"+label, "  "+row.label)
		for _, side := range r.Sides {
			fmt.Fprintf(w, column, figure(side.Median[row.metric]))
		}
		if ratio, ok := r.Ratio[row.metric]; ok {
			fmt.Fprintf(w, " %12.2f   %s", ratio, r.spread(row.metric))
		}
	}
	fmt.Fprintln(w)
}

// spread is the range of a ratio over the rounds, which shows how far to trust it.
func (r result) spread(name metric) string {
	var ratios []float64
	for i, round := range r.Sides[0].Rounds {
		ratios = append(ratios, round[name]/r.Sides[1].Rounds[i][name])
	}
	return fmt.Sprintf("%.2f-%.2f", slices.Min(ratios), slices.Max(ratios))
}

// figure keeps at least three significant digits.
func figure(value float64) string {
	decimals := 0
	for limit := 100.0; value < limit && decimals < 3; limit /= 10 {
		decimals++
	}
	return strconv.FormatFloat(value, 'f', decimals, 64)
}
