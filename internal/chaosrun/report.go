package chaosrun

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/patchbay-router/patchbay/internal/chaosrun/ledger"
)

// Progress is how far a run has got.
type Progress struct {
	Elapsed           time.Duration
	Injected, Planned int
	ledger.Summary
}

func (p Progress) String() string {
	total := p.Total()
	return fmt.Sprintf("%6v  faults %d/%d  calls %d  events %d  violations %d",
		p.Elapsed.Truncate(time.Second), p.Injected, p.Planned, total.Calls, total.Received, p.Broken())
}

// Report is the outcome of a run.
type Report struct {
	Seed              uint64
	Nodes             int
	Began             time.Time
	Elapsed           time.Duration
	Injected, Planned int
	Recoveries        []Recovery
	Resources         []Resource
	ledger.Summary
}

// Recovery is how long the router took to get over one kind of fault.
type Recovery struct {
	Fault                string
	Count                int
	Median, P99, Longest time.Duration
}

func summarise(recoveries map[string][]time.Duration) (all []Recovery) {
	for _, name := range slices.Sorted(maps.Keys(recoveries)) {
		times := slices.Sorted(slices.Values(recoveries[name]))
		count := len(times)
		all = append(all, Recovery{name, count, times[count/2], times[count*99/100], times[count-1]})
	}
	return all
}

// String is the report as it is printed.
func (r *Report) String() string {
	var text strings.Builder
	out := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintf(out, "Seed %d, nodes %d, %v, %d of %d faults injected\n", r.Seed, r.Nodes, r.Elapsed.Round(time.Second), r.Injected, r.Planned)

	fmt.Fprintln(out, "\nFACE\tSESSIONS\tCALLS\tRESULTS\tERRORS\tCALLER ENDED\tSERVED\tPUBLISHED\tRECEIVED")
	traffic := func(name string, t ledger.Traffic) {
		fmt.Fprintf(out, "%s\t%d\t%d\t%d\t%d\t%d\t%d\t%d\t%d\n", name, t.Sessions, t.Calls, t.Results, t.Errors, t.Abandoned, t.Served, t.Published, t.Received)
	}
	for _, name := range slices.Sorted(maps.Keys(r.Faces)) {
		traffic(name, r.Faces[name])
	}
	traffic("all", r.Total())

	fmt.Fprintln(out, "\nFAULT\tRECOVERIES\tMEDIAN MS\tP99 MS\tLONGEST MS")
	for _, recovery := range r.Recoveries {
		fmt.Fprintf(out, "%s\t%d\t%.1f\t%.1f\t%.1f\n", recovery.Fault, recovery.Count,
			recovery.Median.Seconds()*1000, recovery.P99.Seconds()*1000, recovery.Longest.Seconds()*1000)
	}

	fmt.Fprintln(out, "\nNODE\tRESOURCE\tBEFORE\tAFTER\tALLOWED")
	for _, resource := range r.Resources {
		fmt.Fprintf(out, "%s\t%s\t%d\t%d\t%d\n", resource.Node, resource.Name, resource.Before, resource.After, resource.Before+resource.Allowance)
	}

	fmt.Fprintln(out, "\nVIOLATION\tCOUNT")
	for _, kind := range ledger.Kinds {
		fmt.Fprintf(out, "%s\t%d\n", kind, r.Violations[kind])
	}
	out.Flush()
	if len(r.Examples) > 0 {
		text.WriteString("\nThe first of each kind:\n")
	}
	for _, v := range r.Examples {
		fmt.Fprintf(&text, "%s %7.3fs  %s: %s\n", v.At.Format("15:04:05.000"), v.At.Sub(r.Began).Seconds(), v.Kind, strings.Join(strings.Fields(v.Detail), " "))
	}
	return text.String()
}
