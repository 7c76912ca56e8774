// Package ledger is a chaos run's verifier. Clients tell it what they sent and
// received, faults tell it what they may break, and it finds the broken promises.
package ledger

import (
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"
)

// Kind is a way to break a promise.
type Kind string

// The kinds of violation.
const (
	Lost          Kind = "calls lost"
	AnsweredTwice Kind = "calls answered twice"
	RanTwice      Kind = "calls run twice"
	Unexplained   Kind = "errors without a fault"
	Corrupted     Kind = "wrong payloads"
	Gap           Kind = "gaps"
	Repeated      Kind = "events repeated"
	Reordered     Kind = "reorderings"
	Disconnected  Kind = "bystanders disconnected"
	NotRecovered  Kind = "failed recoveries"
	Crashed       Kind = "crashes not injected"
	Leak          Kind = "leaks"
	Disclosed     Kind = "secrets disclosed"
	Untested      Kind = "faces without traffic"
)

// Kinds lists them in the order of a report.
var Kinds = []Kind{
	Lost, AnsweredTwice, RanTwice, Unexplained, Corrupted, Gap, Repeated, Reordered,
	Disconnected, NotRecovered, Crashed, Leak, Disclosed, Untested,
}

// examplesPerKind bounds the violations that are kept in full. All are counted.
const examplesPerKind = 10

// Violation is one broken promise.
type Violation struct {
	Kind   Kind
	At     time.Time
	Detail string
}

// Traffic counts what the clients of one face did.
type Traffic struct {
	Sessions int
	// Each of Calls has a result, has an error, ended with its caller, or is open or lost.
	Calls, Results, Errors, Abandoned int
	Served, Published, Received       int
}

// Summary is the state of a ledger.
type Summary struct {
	Faces      map[string]Traffic
	Violations map[Kind]int
	// Examples holds the first few violations of each kind, oldest first.
	Examples []Violation
}

// Ledger is safe for concurrent use, as are its sessions and outages.
type Ledger struct {
	patience time.Duration

	mu       sync.Mutex
	sessions []*Session // by serial number, from 1
	// recent holds the live sessions, and those whose events may still be on their way.
	recent     []*Session
	outages    []*Outage
	faces      map[string]*Traffic
	violations map[Kind]int
	examples   []Violation
}

// New makes a ledger in which an answer or event is lost once it is later than patience.
func New(patience time.Duration) *Ledger {
	return &Ledger{patience: patience, faces: map[string]*Traffic{}, violations: map[Kind]int{}}
}

// Report records a violation that was found elsewhere.
func (l *Ledger) Report(kind Kind, format string, args ...any) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.report(kind, format, args...)
}

func (l *Ledger) report(kind Kind, format string, args ...any) {
	if l.violations[kind]++; l.violations[kind] <= examplesPerKind {
		l.examples = append(l.examples, Violation{kind, time.Now(), fmt.Sprintf(format, args...)})
	}
}

// Sweep reports what is overdue, and returns whether nothing more is awaited.
func (l *Ledger) Sweep() (settled bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now, settled := time.Now(), true
	for _, s := range l.recent {
		if s.live() {
			answered, delivered := s.sweepRequests(now), s.sweepEvents(now)
			settled = settled && answered && delivered
		}
	}
	forgotten := func(end time.Time) bool { return !end.IsZero() && now.Sub(end) > 3*l.patience }
	l.recent = slices.DeleteFunc(l.recent, func(s *Session) bool { return forgotten(s.ended) })
	l.outages = slices.DeleteFunc(l.outages, func(o *Outage) bool { return forgotten(o.ended) })
	return settled
}

// Summary returns the counts so far.
func (l *Ledger) Summary() Summary {
	l.mu.Lock()
	defer l.mu.Unlock()
	summary := Summary{Faces: map[string]Traffic{}, Violations: maps.Clone(l.violations), Examples: slices.Clone(l.examples)}
	for name, traffic := range l.faces {
		summary.Faces[name] = *traffic
	}
	return summary
}

// Total adds up the faces.
func (s Summary) Total() (total Traffic) {
	for _, t := range s.Faces {
		total = Traffic{
			total.Sessions + t.Sessions, total.Calls + t.Calls, total.Results + t.Results, total.Errors + t.Errors,
			total.Abandoned + t.Abandoned, total.Served + t.Served, total.Published + t.Published, total.Received + t.Received,
		}
	}
	return total
}

// Broken is the number of violations.
func (s Summary) Broken() (count int) {
	for _, n := range s.Violations {
		count += n
	}
	return count
}
