package ledger

import (
	"slices"
	"time"
)

// Part names something that a fault can break, such as a procedure or a node's sessions.
type Part string

// Outage is a time in which whatever needs certain parts may fail.
type Outage struct {
	ledger *Ledger
	parts  []Part
	ended  time.Time
}

// Break begins an outage. It comes before the fault that it excuses.
func (l *Ledger) Break(parts ...Part) *Outage {
	l.mu.Lock()
	defer l.mu.Unlock()
	o := &Outage{ledger: l, parts: parts}
	l.outages = append(l.outages, o)
	return o
}

// End says that the parts work again: nothing begun from now on is excused.
func (o *Outage) End() {
	o.ledger.mu.Lock()
	defer o.ledger.mu.Unlock()
	if o.ended.IsZero() {
		o.ended = time.Now()
	}
}

// Broken reports whether any of the parts has had an outage since a recent time.
func (l *Ledger) Broken(since time.Time, parts ...Part) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.broken(since, parts...)
}

func (l *Ledger) broken(since time.Time, parts ...Part) bool {
	return slices.ContainsFunc(l.outages, func(o *Outage) bool {
		return (o.ended.IsZero() || !o.ended.Before(since)) &&
			slices.ContainsFunc(parts, func(part Part) bool { return slices.Contains(o.parts, part) })
	})
}
