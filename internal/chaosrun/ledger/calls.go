package ledger

import (
	"math/big"
	"slices"
	"time"
)

// Request is something that must be answered exactly once.
type Request struct {
	// What describes it in a violation.
	What string
	// Call says that the result must echo the request.
	Call bool
	// Steps is the number of progressive results that come before the result.
	Steps int
	// Event is the number of the event that the answer acknowledges, if any.
	Event uint64
	// Needs are the parts whose outage excuses an error.
	Needs []Part
	// Invites are the errors that the request itself may cause, such as a timeout.
	Invites []string
}

type openRequest struct {
	Request
	sent  time.Time
	steps int
}

// Stamp is how a payload names the call or event that it belongs to.
type Stamp struct {
	Session int
	Number  uint64
}

// Answer is a result or an error.
type Answer struct {
	// Error is a URI, or the nearest that the face has. It is empty for a result.
	Error, Text string
	Echo        Stamp
	// Step numbers a progressive result from 1, and is 0 for the end of a call.
	Step int
}

func has(set *big.Int, n uint64) bool { return set.Bit(int(n)) == 1 }
func add(set *big.Int, n uint64)      { set.SetBit(set, int(n), 1) }

// Ask records a request before it is sent, and returns its number.
func (s *Session) Ask(request Request) uint64 {
	s.ledger.mu.Lock()
	defer s.ledger.mu.Unlock()
	if s.lastRequest++; s.live() {
		s.open[s.lastRequest] = &openRequest{Request: request, sent: time.Now()}
		if request.Call {
			s.traffic.Calls++
		}
	}
	return s.lastRequest
}

// Waiting is the number of open requests.
func (s *Session) Waiting() int {
	s.ledger.mu.Lock()
	defer s.ledger.mu.Unlock()
	return len(s.open)
}

// Answer records what came back for a request.
func (s *Session) Answer(number uint64, answer Answer) {
	l := s.ledger
	l.mu.Lock()
	defer l.mu.Unlock()
	request := s.open[number]
	switch {
	case !s.live():
	case number == 0 || number > s.lastRequest:
		l.report(Corrupted, "%v got an answer to request %d, which it never made: %s %s", s, number, answer.Error, answer.Text)
	case has(&s.lost, number): // late, and reported already
	case request == nil:
		l.report(AnsweredTwice, "%v got a further answer to request %d %s", s, number, answer.Error)
	case answer.Error != "":
		delete(s.open, number)
		s.failed(number, request, answer)
	default:
		s.succeeded(number, request, answer)
	}
}

func (s *Session) failed(number uint64, request *openRequest, answer Answer) {
	l := s.ledger
	if request.Call {
		s.traffic.Errors++
	}
	if !s.doomed && !slices.Contains(request.Invites, answer.Error) &&
		!l.broken(request.sent, s.client.Home) && !l.broken(request.sent, request.Needs...) {
		l.report(Unexplained, "%v: request %d (%s) failed after %v: %s %s",
			s, number, request.What, time.Since(request.sent).Round(time.Millisecond), answer.Error, answer.Text)
	}
}

func (s *Session) succeeded(number uint64, request *openRequest, answer Answer) {
	l := s.ledger
	if request.Call && answer.Echo != (Stamp{s.Serial, number}) {
		l.report(Corrupted, "%v: request %d (%s) got the result of %+v", s, number, request.What, answer.Echo)
	}
	if answer.Step > 0 {
		if answer.Step <= request.steps {
			l.report(Reordered, "%v: request %d got progressive result %d after %d", s, number, answer.Step, request.steps)
		} else if answer.Step > request.steps+1 {
			l.report(Gap, "%v: request %d got progressive result %d after %d", s, number, answer.Step, request.steps)
		}
		request.steps = max(request.steps, answer.Step)
		return
	}
	if request.steps < request.Steps {
		l.report(Gap, "%v: request %d ended after %d of %d progressive results", s, number, request.steps, request.Steps)
	}
	delete(s.open, number)
	if s.acknowledged = max(s.acknowledged, request.Event); request.Call {
		s.traffic.Results++
	}
}

// Run records that an upstream service carried out a call.
func (l *Ledger) Run(call Stamp) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.run(call)
}

func (l *Ledger) run(call Stamp) (caller *Session) {
	switch caller = l.session(call.Session); {
	case caller == nil || call.Number > caller.lastRequest:
		l.report(Corrupted, "call %+v was run, but never made", call)
	case has(&caller.ran, call.Number):
		l.report(RanTwice, "request %d of %v was run again", call.Number, caller)
	default:
		add(&caller.ran, call.Number)
		return caller
	}
	return nil
}

// Serve records an invocation. The ordered calls of one caller must arrive as they were made.
func (s *Session) Serve(call Stamp, ordered bool) {
	l := s.ledger
	l.mu.Lock()
	defer l.mu.Unlock()
	s.traffic.Served++
	caller := l.run(call)
	if caller == nil || !ordered || !s.live() {
		return
	}
	if last := s.lastServed[caller]; call.Number < last {
		l.report(Reordered, "%v got call %d of %v after call %d", s, call.Number, caller, last)
	} else {
		s.lastServed[caller] = call.Number
	}
}

func (s *Session) sweepRequests(now time.Time) (settled bool) {
	for number, request := range s.open {
		if now.Sub(request.sent) > s.ledger.patience {
			s.ledger.report(Lost, "%v: request %d (%s) had no answer within %v; a callee got it: %v",
				s, number, request.What, s.ledger.patience, has(&s.ran, number))
			add(&s.lost, number)
			delete(s.open, number)
		}
	}
	return len(s.open) == 0
}
