package lab

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
)

// Metrics are a node's gauges and counters, summed by name and by name/label value.
type Metrics map[string]int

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
	if n.lab.HoldsSecret(string(text)) {
		n.lab.options.Disclosed("the metrics of " + n.Name)
	}
	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(bytes.NewReader(text))
	metrics := Metrics{}
	for name, family := range families {
		for _, sample := range family.GetMetric() {
			value := int(sample.GetGauge().GetValue() + sample.GetCounter().GetValue())
			metrics[name] += value
			for _, label := range sample.GetLabel() {
				metrics[name+"/"+label.GetValue()] += value
			}
		}
	}
	return metrics, err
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
	if m["patchbay_realm_responsive/"+Realm] != 1 {
		return Usage{}, errors.New("the realm does not answer")
	}
	return Usage{
		Goroutines: m["go_goroutines"], Descriptors: m["process_open_fds"],
		Sessions: max(m["patchbay_sessions"], m["patchbay_realm_sessions"]),
		Routes:   m["patchbay_realm_subscriptions"] + m["patchbay_realm_registrations"],
		Calls:    m["patchbay_calls_in_flight"] + m["patchbay_gateway_calls_pending"],
		HeapKiB:  m["go_memstats_heap_alloc_bytes"] >> 10,
	}, nil
}
