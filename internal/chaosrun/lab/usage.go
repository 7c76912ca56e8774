package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
)

// Metrics are a node's Prometheus samples, by name and labels.
type Metrics map[string]float64

// Sum adds up the samples of a name, whatever their labels.
func (m Metrics) Sum(name string) (sum int) {
	for sample, value := range m {
		if sample == name || strings.HasPrefix(sample, name+"{") {
			sum += int(value)
		}
	}
	return sum
}

// Metrics scrapes the node.
func (n *Node) Metrics(ctx context.Context) (Metrics, error) {
	const maxSize = 16 << 20
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, n.Admin().URL+"/metrics", nil)
	if err != nil {
		return nil, err
	}
	response, err := n.http.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(io.LimitReader(response.Body, maxSize))
	if err != nil || response.StatusCode != http.StatusOK {
		return nil, errors.Join(err, fmt.Errorf("/metrics answered %s", response.Status))
	}
	metrics := Metrics{}
	for line := range strings.Lines(string(text)) {
		if n.lab.HoldsSecret(line) {
			n.lab.options.Disclosed("the metrics of " + n.Name)
		}
		space := strings.LastIndexByte(line, ' ')
		if value, err := strconv.ParseFloat(strings.TrimSpace(line[space+1:]), 64); err == nil && space > 0 {
			metrics[line[:space]] = value
		}
	}
	return metrics, nil
}

// Usage is what a node holds on to.
type Usage struct {
	Goroutines, Descriptors, Sessions, Routes, Calls, HeapKiB int
}

// Usage has the node collect its garbage, and measures what is left.
func (n *Node) Usage(ctx context.Context) (Usage, error) {
	if err := n.Admin().Collect(ctx); err != nil {
		return Usage{}, err
	}
	m, err := n.Metrics(ctx)
	if err != nil {
		return Usage{}, err
	}
	if m[`patchbay_realm_responsive{realm="`+Realm+`"}`] != 1 {
		return Usage{}, errors.New("the realm does not answer")
	}
	return Usage{
		Goroutines: m.Sum("go_goroutines"), Descriptors: m.Sum("process_open_fds"),
		Sessions: max(m.Sum("patchbay_sessions"), m.Sum("patchbay_realm_sessions")),
		Routes:   m.Sum("patchbay_realm_subscriptions") + m.Sum("patchbay_realm_registrations"),
		Calls:    m.Sum("patchbay_calls_in_flight") + m.Sum("patchbay_gateway_calls_pending"),
		HeapKiB:  m.Sum("go_memstats_heap_alloc_bytes") >> 10,
	}, nil
}
